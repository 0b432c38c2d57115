"""A sample of times to an event. On the working scale, its residuals are the scores of its own partial likelihood."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.coarse import robust_range
from tedma_flwr.estimation.outcomes.response import Source
from tedma_flwr.estimation.outcomes.time_to_event.risk_sets import EDGES, IN_PERIOD, TO_HORIZON, LogRank, RiskSets
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.follow_up import PERIOD_EDGES, period_contrasts

_FEW_AT_RISK = 5  # a piece with fewer leans on the hazard of the others


@dataclass(frozen=True, kw_only=True)
class TimedSample(Sample):
    """`recorded` is the event's flag, and `outcome` is corrected for censoring. `time` is in horizons.

    `log_hazard` is each patient's, relative to the others', as fitted on the columns of `design`. The scores are taken
    around the log hazard ratio `anchor`.
    """

    time: Floats
    design: Floats
    log_hazard: Floats
    anchor: float = 0.0

    @classmethod
    def fitted(cls, plain: Sample, time: Floats, design: Floats, family: Ints, priors: Floats) -> Self:
        """Anchored at the site's own likeliest ratio. The `design` starts with a constant."""
        columns, sets = design[:, 1:], RiskSets.of(time, plain.recorded > 0)
        # The arm is fitted alongside, so that a confounder does not take up its effect.
        with_arm = np.column_stack([columns, plain.treated - plain.treated.mean()])
        *slopes, anchor = sets.regress(with_arm, np.append(family[1:], 0), priors)
        parts = {part.name: getattr(plain, part.name) for part in fields(plain)}
        parts["events"] = plain.kind.events(sets.event.sum(axis=1, dtype=float))
        sample = cls(**parts, time=time, design=columns, log_hazard=columns @ np.array(slopes), anchor=anchor)
        step = sample.log_rank.step(anchor)
        return sample if abs(step) < 0.2 else replace(sample, anchor=anchor + step)

    def take(self, rows: Bools | Ints) -> Self:
        """Some of the rows."""
        own = {"time": self.time[rows], "design": self.design[rows], "log_hazard": self.log_hazard[rows]}
        return replace(super().take(rows), **own)  # type: ignore[arg-type]

    def anchored(self, anchor: float) -> Self:
        """With the scores taken around that log hazard ratio."""
        return replace(self, anchor=anchor)

    def in_format_2(self) -> Self:
        """Format 2 has no anchor, and so takes the scores around no effect."""
        return super().in_format_2().anchored(0.0)

    @cached_property
    def risk_sets(self) -> RiskSets:
        """Who was at risk in each piece of time."""
        return RiskSets.of(self.time, self.recorded > 0)

    @cached_property
    def log_rank(self) -> LogRank:
        """The scores at the anchor."""
        return LogRank.at(self.anchor, self.risk_sets, self.treated, self.propensity, self.log_hazard, self.design)

    @cached_property
    def source(self) -> Source:
        """With the anchor and the tilt."""
        if not self.tells_of_the_effect:
            return super().source
        tilt = float(np.clip(self.log_rank.tilt, 0.002, 0.998))
        return replace(super().source, anchor=self.anchor, tilt=tilt)

    @cached_property
    def mean_outcome(self) -> float:
        """The risk by the horizon, over both arms."""
        if self.assumed:
            return super().mean_outcome
        return float(np.clip(-np.expm1(-self.hazards[:-1].sum()), 0.5 / (len(self) + 1), 1 - 0.5 / (len(self) + 1)))

    @cached_property
    def hazards(self) -> Floats:
        """The hazard of both arms together, summed within each period."""
        events, at_risk, lengths = self.risk_sets.event.sum(axis=0), self.risk_sets.at_risk.sum(axis=0), np.diff(EDGES)
        overall = events[:TO_HORIZON].sum() / max((at_risk * lengths)[:TO_HORIZON].sum(), 1e-9)
        trust = (at_risk / _FEW_AT_RISK).clip(max=1)
        own = -np.log1p(-events / (at_risk + 0.5))
        return np.asarray((trust * own + (1 - trust) * overall * lengths) @ IN_PERIOD)

    @cached_property
    def residual_scale(self) -> Floats:
        """About the events for each patient."""
        return np.full(len(self), self.log_rank.slope / self.treatment_information)

    @cached_property
    def working_residual(self) -> Floats:
        """Such that its regression on the treatment's residual is the anchor, plus one step of Newton's method."""
        multiplier = self.treatment_residual
        if not self.tells_of_the_effect:
            return np.zeros(len(self))
        return np.asarray(self.log_rank.score.sum(axis=1) / multiplier / self.residual_scale + multiplier * self.anchor)

    @cached_property
    def working_variance(self) -> float:
        """Of the log hazard ratio."""
        if not self.tells_of_the_effect:
            return 1 / (self.treatment_information * self.mean_outcome)
        return float(self.log_rank.variance.sum() / self.log_rank.slope**2)

    @property
    def working_to_outcome(self) -> float:
        """About how large an effect, in the outcome's units, a log hazard ratio of 1 is."""
        return self.kind.unit_effect(self.mean_outcome)

    @cached_property
    def prognosis(self) -> Floats:
        """The log relative hazard, with what its shrinkage left out. A level of one patient is fitted without bound."""
        fitted = self.log_hazard.clip(*robust_range(np.sort(self.log_hazard))) if len(self) > 1 else self.log_hazard
        return fitted + self.log_rank.residual * len(self) / max(self.log_rank.events, 1.0)

    @cached_property
    def reach(self) -> Floats:
        """The share of each period for which the average patient was followed."""
        at_risk = (np.minimum(self.time[:, None], PERIOD_EDGES[1:]) - PERIOD_EDGES[:-1]).clip(0)
        return np.asarray(at_risk.mean(axis=0) / np.diff(PERIOD_EDGES))

    @property
    def period_events(self) -> Floats:
        """How many events each period has."""
        return np.asarray(self.risk_sets.event.sum(axis=0) @ IN_PERIOD)

    def period_scores(self, reached: Bools) -> Floats:
        """For the contrasts among the periods `reached`: how the log hazard ratio differs between them."""
        scores, variance = self.log_rank.score.sum(axis=0), self.log_rank.variance
        beyond_average = scores - scores.sum() * variance / variance.sum()
        return np.asarray(beyond_average @ period_contrasts(variance * reached) / self.log_rank.slope)
