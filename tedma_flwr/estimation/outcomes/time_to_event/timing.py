"""The target's baseline hazard over time, which turns hazard ratios into differences in risk or in mean time.

With H the hazard of both arms together, cumulated over a period p, S the survival that it gives, and r the period's
hazard difference over that hazard (nearly its log hazard ratio):

    risk difference = sum over p of S(horizon) H_p r_p
    RMST difference = - sum over p of r_p * integral of S(t) H_p(t) dt
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.outcomes.time_to_event.hazards import Exposure
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.portable.archive import ArrayReader
from tedma_flwr.portable.follow_up import PERIOD_EDGES, PERIODS, period_contrasts

EDGES = np.array([0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 3 / 16, 1 / 4, 3 / 8, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 1, 2])
"""Finer than the periods, and finest at the start, where the hazard often changes fast."""
_IN_PERIOD = (np.searchsorted(PERIOD_EDGES, EDGES[1:])[:, None] - 1 == np.arange(PERIODS)).astype(float)
_PRIOR_EVENTS = 0.5  # for each piece, at the overall rate, so that one with no event still has a hazard
_LEAST_SHARE = 0.02


@dataclass(frozen=True)
class Timing:
    """The usual patient's hazard in each piece of EDGES; and for each period, the target's events and `reach`."""

    rates: Floats
    events: Floats
    reach: Floats

    @classmethod
    def of(cls, exposure: Exposure, relative_hazard: Floats) -> Self:
        """From the target's time at risk in each piece."""
        events, at_risk = exposure.events.sum(axis=0), relative_hazard @ exposure.time
        overall = max(events.sum(), 1.0) / at_risk.sum()
        reach = exposure.time.mean(axis=0) @ _IN_PERIOD / np.diff(PERIOD_EDGES)
        return cls((events + _PRIOR_EVENTS) / (at_risk + _PRIOR_EVENTS / overall), events @ _IN_PERIOD, reach)

    def shares(self, reach: Floats) -> Floats:
        """Of the information in each period, at a site whose follow-up has that reach."""
        expected = reach * (self.rates * np.diff(EDGES) @ _IN_PERIOD)
        return np.asarray(expected / expected.sum())

    @property
    def contrasts(self) -> Floats:
        """Periods by coefficients: how each one's log hazard ratio departs from the average."""
        return period_contrasts(self.shares(self.reach).clip(_LEAST_SHARE))

    def risk(self, relative_hazard: Floats) -> Floats:
        """By the horizon."""
        return np.asarray(-np.expm1(-relative_hazard * (self.rates * np.diff(EDGES))[:-1].sum())).clip(1e-6)

    def weights(self, relative_hazard: Floats, kind: TimeToEvent) -> Floats:
        """Rows by periods: the effect that a log hazard ratio of 1 in that period has."""
        pieces = (self.rates * np.diff(EDGES))[:-1, None] * _IN_PERIOD[:-1]
        if kind.is_risk:
            return np.outer(relative_hazard * np.exp(-relative_hazard * pieces.sum()), pieces.sum(axis=0))
        so_far = np.cumsum(pieces, axis=0) - pieces / 2  # at the middle of each piece
        time_alive = np.exp(-np.outer(relative_hazard, so_far.sum(axis=1))) * np.diff(EDGES)[:-1]
        return np.asarray(-kind.horizon * relative_hazard[:, None] * (time_alive @ so_far))

    @classmethod
    def read(cls, reader: ArrayReader) -> Self:
        """A validated baseline."""
        rates, reach = reader.floats("rates", len(EDGES) - 1, least=1e-30), reader.floats("reach", PERIODS, least=0)
        return cls(rates, reader.floats("events", PERIODS, least=0), reach)
