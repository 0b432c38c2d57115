"""The target's hazard over time, which turns hazard ratios into each arm's survival curve.

A patient's hazard in piece t is exp(baseline +- effect / 2) * hazards[arm, draw, t], so the baseline is the log of the
hazard cumulated up to the horizon, midway between the arms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from tedma_flwr.base.types import Arrays, Floats
from tedma_flwr.estimation.outcomes.course import Course, OwnLevel
from tedma_flwr.estimation.outcomes.time_to_event.risk_sets import EDGES, IN_PERIOD, TO_HORIZON
from tedma_flwr.portable.archive import ArrayReader
from tedma_flwr.portable.evidence import Evidence
from tedma_flwr.portable.follow_up import PERIOD_EDGES, PERIODS, period_contrasts

if TYPE_CHECKING:
    from tedma_flwr.estimation.outcomes.kind import OutcomeKind
    from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
    from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
    from tedma_flwr.estimation.sample import Sample

_LENGTHS, _IN_PERIOD = np.diff(EDGES)[:TO_HORIZON], IN_PERIOD[:TO_HORIZON]
# The shape of the target's hazard starts from so many events' worth of a constant one, or of the donors'.
_EVENTS_IF_CONSTANT, _EVENTS_IF_DONORS = 3.0, 20.0
_LEAST_SHARE = 0.02
_LOG_HAZARDS = np.linspace(-12, 7, 191)  # at which the time lost is tabulated; interpolation errs by under 0.2%


@dataclass(frozen=True)
class Timeline(Course):
    """The course of a time to an event.

    Attributes:
        hazards: Arms by draws by pieces, the treated arm first.
        dates: When the usual event of each piece comes.
        contrasts: Periods by coefficients: how each period's log hazard ratio departs from the average.
        usual: Each period's rough share of the hazard.
        events: How many events, real or assumed, stand behind each piece's hazard.
        tilt: The treated arm's share of those.
    """

    hazards: Floats
    dates: Floats
    contrasts: Floats
    usual: Floats
    events: Floats
    tilt: Floats

    @classmethod
    def expected(cls, sample: "TimedSample", donors: Sequence[Evidence]) -> Self:
        """Before the target's events are fitted. They only help to choose the contrasts."""
        sent = [(each.baseline.timing, each.size * each.baseline.mean) for each in donors if each.baseline]
        told = [(timing, min(events, 200.0)) for timing, events in sent if len(timing)]
        in_donors = sum((events * timing for timing, events in told), np.zeros(PERIODS - 1)).clip(0)
        weight = min(float(in_donors.sum()) / 4, _EVENTS_IF_DONORS)
        by_period = _EVENTS_IF_CONSTANT * np.diff(PERIOD_EDGES)[:-1] + weight * in_donors / (in_donors.sum() or 1.0)
        events = _IN_PERIOD[:, :-1] @ (by_period / np.diff(PERIOD_EDGES)[:-1]) * _LENGTHS
        own = np.sum(sample.risk_sets.event) * sample.hazards / (sample.hazards.sum() or 1.0)
        usual = np.append(by_period, by_period[-1]) + own
        usual /= usual.sum()
        followed = usual * (sample.reach + 0.05)
        contrasts = period_contrasts((followed / followed.sum()).clip(_LEAST_SHARE))
        hazards, dates = np.tile(events / events.sum(), (2, 1, 1)), EDGES[:TO_HORIZON] + _LENGTHS / 2
        return cls(hazards, dates, contrasts, usual, events, np.full(TO_HORIZON, 0.5))

    @property
    def periods(self) -> int:
        """How many coefficients say how the hazard ratio changes over time."""
        return PERIODS - 1

    def arms(self, kind: "OutcomeKind", baseline: Floats, effect: Floats) -> tuple[Floats, Floats]:
        """Each arm's risk by the horizon, or its mean time by the kind's measure."""
        if kind.is_risk:
            return self.risks(baseline, effect)
        one, zero = self.times_lost(baseline, effect)
        return cast("TimeToEvent", kind).of_time_lost(one), cast("TimeToEvent", kind).of_time_lost(zero)

    def risks(self, baseline: Floats, effect: Floats) -> tuple[Floats, Floats]:
        """By the horizon."""
        one, zero = (
            -np.expm1(-np.exp((baseline + half * effect).clip(-40, 10)) * hazards.sum(axis=1))
            for half, hazards in zip((0.5, -0.5), self.hazards, strict=True)
        )
        return one, zero

    def times_lost(self, baseline: Floats, effect: Floats) -> tuple[Floats, Floats]:
        """The mean share of the time up to the horizon that comes after the event."""
        lost, draws = [], np.arange(self.hazards.shape[1]) * len(_LOG_HAZARDS)
        for half, table in zip((0.5, -0.5), self._times_lost, strict=True):
            place = (baseline + half * effect - _LOG_HAZARDS[0]) / (_LOG_HAZARDS[1] - _LOG_HAZARDS[0])
            place = place.clip(0, len(_LOG_HAZARDS) - 1.001)
            cell = np.nan_to_num(place).astype(np.int64)
            below = table[cell + draws]
            lost.append(below + (place - cell) * (table[cell + draws + 1] - below))
        return lost[0], lost[1]

    @cached_property
    def _times_lost(self) -> Floats:
        """For each arm, the table of one draw after another."""
        gaps, cumulative = np.diff(self.dates, append=1.0), np.cumsum(self.hazards, axis=2)
        table = np.stack([-np.expm1(-relative * cumulative) @ gaps for relative in np.exp(_LOG_HAZARDS)], axis=2)
        return table.reshape(2, -1)

    def own_level(self, sample: "Sample", linear: Floats) -> OwnLevel:
        """Each piece's hazard is fitted, leaning on the expected shape. Their sum is as sure as a Poisson count."""
        timed: TimedSample = sample  # type: ignore[assignment]
        sets, hazard = timed.risk_sets.take(slice(None), slice(TO_HORIZON)), np.exp(linear.clip(-30, 8))
        shape = self.hazards[0, 0]
        # The prior is for the shape alone, so it is scaled to the rows' own level.
        level = (sets.total(sets.event).sum() + 0.5) / max(hazard @ sets.weighted(sets.at_risk) @ shape, 1e-9)
        for _ in range(2):
            levels = sets.levels(hazard, self.events, self.events / (level * shape))
            level = float(levels.sum())
        score, _, weight = map(sets.weighted, sets.residuals(hazard, levels))
        alike = sample.sampling.effect_of_clusters(score.sum(axis=1) - score.sum() / len(score))
        told, by_piece = float(weight.sum()), weight.sum(axis=0)
        events = max(told + float(score.sum()), 0.0)

        def log_likelihood(shifts: Floats) -> Floats:
            return np.asarray((events * shifts - told * np.exp(shifts) / level) / alike)

        tilt = (sample.treated @ weight + self.events * sample.treated.mean()) / (by_piece + self.events)
        # Dates are rounded, and lean on the middle of their piece, so that none is a patient's.
        late = (timed.time[:, None] - self.dates).T * sets.event.T
        late = late.sum(axis=1) / (sets.event.sum(axis=0) + 2) / _LENGTHS
        dates = self.dates + np.round(8 * late) / 8 * _LENGTHS
        fitted = replace(
            self, hazards=np.tile(levels / level, (2, 1, 1)), dates=dates, events=by_piece + self.events, tilt=tilt
        )
        return OwnLevel(log_likelihood, weight.sum(axis=1) + 1e-12, fitted)

    def drawn(self, effect: Floats, changes: Floats, rng: np.random.Generator | None = None) -> Self:
        """Whatever the hazard ratio in a piece, the events that are expected of both arms in it stay as they were."""
        half = (changes @ self.contrasts.T @ _IN_PERIOD.T).clip(-8, 8) / 2
        overall, off = self.events @ self.tilt / self.events.sum(), effect.clip(-8, 8)[:, None] / 2
        shape = self.hazards[0, 0] * (overall * np.exp(off) + (1 - overall) * np.exp(-off))
        shape /= self.tilt * np.exp(off + half) + (1 - self.tilt) * np.exp(-off - half)
        if rng is not None:
            events = rng.gamma(self.events, size=shape.shape)
            shape *= events / self.events * self.events.sum() / events.sum(axis=1, keepdims=True)
        return replace(self, hazards=shape * np.exp([half, -half]))

    def take(self, draws: slice) -> Self:
        """Some of the draws."""
        return replace(self, hazards=self.hazards[:, draws])

    def period_rows(self, reach: Floats | None, kind: "OutcomeKind") -> tuple[Floats, Floats]:
        """A site whose follow-up ends early says nothing of the later periods. A function has no `reach`."""
        if reach is None:  # it is of the study's measure, to which an early event matters more if that is a time
            middles = (PERIOD_EDGES[1:] + PERIOD_EDGES[:-1]) / 2
            share = self.usual * (middles < 1) * (1.0 if kind.is_risk else 1 - middles)
            return share @ self.contrasts / share.sum(), np.zeros((0, self.periods))
        share = self.usual * reach / (self.usual @ reach)
        return share @ self.contrasts, period_contrasts(share).T * share @ self.contrasts

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return {"hazards": self.hazards, "dates": self.dates}

    @classmethod
    def read(cls, reader: ArrayReader, draws: int) -> Self:
        """A validated timeline, with only what predicting needs."""
        hazards, unused = reader.floats("hazards", 2, draws, TO_HORIZON, least=0), np.zeros(0)
        return cls(hazards, reader.floats("dates", TO_HORIZON, least=0), unused, unused, unused, unused)
