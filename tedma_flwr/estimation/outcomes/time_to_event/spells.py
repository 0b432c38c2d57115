"""When each patient was under observation, where some enter late or can have a competing event.

A patient is at risk after their entry and up to their time. One who has a competing event can no longer have the event,
and counts in its cumulative incidence as such. So they stay at risk, as in Fine and Gray's model, with the weight

    K(t) / K(their time),    K(t) = patients observed at t / share free of any event just before t

which is the chance that they would still have been observed. With that, all else is as for a plain time.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.outcomes.kind import ByRole
from tedma_flwr.estimation.outcomes.time_to_event.risk_sets import EDGES, TO_HORIZON, RiskSets

LEAST_FOLLOWED = 0.05  # a smaller chance of being observed would give one patient too much weight
_SPARE = EDGES[:-1, None] + np.outer(np.diff(EDGES), (np.arange(4) + 0.5) / 4)
"""Moments that stand in for the events of a piece that has none."""


@dataclass(frozen=True)
class Spells:
    """Times are in horizons. `entry` is below 0 for those observed from the start, and always below `time`."""

    entry: Floats
    time: Floats
    event: Bools
    competing: Bools

    @classmethod
    def of(cls, recorded: Floats, follow_up: ByRole) -> Self:
        """A patient whose time is their entry was observed for that one moment."""
        time, nothing = follow_up["time"], np.zeros(len(recorded))
        entry = follow_up.get("entry", nothing)
        entry = np.where(entry > 0, np.minimum(entry, np.nextafter(time, -1)), -1.0)
        return cls(entry, time, recorded > 0, follow_up.get("competing", nothing) > 0)

    def take(self, rows: Bools) -> Self:
        """Some of the patients."""
        return type(self)(*(each[rows] for each in vars(self).values()))

    def observed(self, moments: Floats, weight: Floats | None = None) -> Floats:
        """How many patients, or how much of their `weight`, are under observation at each moment."""
        weight = np.ones(len(self.time)) if weight is None else weight
        return (_before(self.entry, weight, moments) - _before(self.time, weight, moments)).clip(0)

    def incidence(self, weight: Floats, moments: Floats) -> Floats:
        """The share with the event by each moment, as Aalen and Johansen estimate it, or Kaplan and Meier."""
        distinct, place = np.unique(self.time, return_inverse=True)
        at_risk = np.maximum(self.observed(distinct, weight), 1e-100)
        events, ended = (np.bincount(place, weight * each) / at_risk for each in (self.event, self.has_ended))
        free = np.append(1.0, np.cumprod((1 - ended).clip(0))[:-1])
        return np.asarray(
            np.append(0.0, np.cumsum(free * events))[np.searchsorted(distinct, moments, "right")].clip(0, 1)
        )

    def risk_sets(self, treated: Bools, to_horizon: bool) -> RiskSets:
        """Who enters or leaves within a piece was at risk for the share of its hazard that they were there for."""
        pieces = np.arange(len(EDGES) - 1)
        is_counted = self.event & (self.time <= EDGES[TO_HORIZON if to_horizon else -1])
        moments, place = np.unique(np.append(self.time[is_counted], _SPARE), return_inverse=True)
        events, piece = np.bincount(place[: is_counted.sum()], minlength=len(moments)), _piece_of(moments)
        arms = [(arm & self.competing, *self.take(arm)._chances(moments)) for arm in (treated, ~treated)]
        at_risk = self.observed(moments)
        for rows, chance, at_their_time in arms:
            at_risk += chance * _before(self.time[rows], 1 / at_their_time, moments)
        share = events / np.maximum(at_risk, 1) + 1e-12 * (events == 0)
        share /= np.bincount(piece, share)[piece]

        def shares_after(start: Floats, weight: Floats | float = 1.0) -> Floats:
            so_far = np.append(0.0, np.cumsum(share * weight))
            ends = so_far[np.searchsorted(piece, np.append(-1, pieces), "right")]
            return np.asarray(
                ends[1:] - so_far[np.searchsorted(moments, start, "right"), None].clip(ends[:-1], ends[1:])
            )

        is_last = (_piece_of(self.time)[:, None] == pieces) & is_counted[:, None]
        shares = (shares_after(self.entry) - shares_after(self.time) * ~is_last).clip(0)
        for rows, chance, at_their_time in arms:
            shares[rows] += shares_after(self.time[rows], chance) / at_their_time[:, None]
        return RiskSets(shares * (pieces < TO_HORIZON) if to_horizon else shares, is_last)

    @property
    def has_ended(self) -> Bools:
        """Who had an event of any kind."""
        return self.event | self.competing

    def _chances(self, moments: Floats) -> tuple[Floats, Floats]:
        """K, up to a factor: at each moment, and at the time of each competing event."""
        distinct, ended = np.unique(self.time[self.has_ended], return_counts=True)
        # One patient who is alone at risk must not take the share who are free to 0.
        free = np.append(1.0, np.cumprod(1 - ended / np.maximum(self.observed(distinct), ended + 1)))
        chance, at_their_time = (
            self.observed(each) / free[np.searchsorted(distinct, each)] for each in (moments, self.time[self.competing])
        )
        return chance, at_their_time.clip(LEAST_FOLLOWED * chance[moments <= 1].max())


def _before(times: Floats, weight: Floats, moments: Floats) -> Floats:
    """The weight of the times before each moment."""
    order = np.argsort(times, kind="stable")
    return np.asarray(np.append(0.0, np.cumsum(weight[order]))[np.searchsorted(times[order], moments)])


def _piece_of(times: Floats) -> Ints:
    return np.asarray(np.searchsorted(EDGES[1:], times))
