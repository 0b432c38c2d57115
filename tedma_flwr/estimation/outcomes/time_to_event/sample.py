"""A sample of times to an event. On the working scale, its residuals are the scores of its own partial likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.adjustment.nuisance import plain_design
from tedma_flwr.estimation.outcomes.anchored import AnchoredSample
from tedma_flwr.estimation.outcomes.kind import CrossFit
from tedma_flwr.estimation.outcomes.log_rank import Residuals
from tedma_flwr.estimation.outcomes.number import PlainNumber
from tedma_flwr.estimation.outcomes.time_to_event.censoring import corrected_outcome, last_followed
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.estimation.outcomes.time_to_event.risk_sets import (
    EDGES,
    IN_PERIOD,
    TO_HORIZON,
    RiskSets,
    relative_hazard,
)
from tedma_flwr.estimation.outcomes.time_to_event.spells import Spells
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.follow_up import PERIOD_EDGES, period_contrasts

if TYPE_CHECKING:
    from tedma_flwr.estimation.adjustment.preparation import Observed

_FEW_AT_RISK = 5  # a piece with fewer leans on the hazard of the others


@dataclass(frozen=True, kw_only=True)
class TimedSample(AnchoredSample):
    """`recorded` is the event's flag, and `outcome` is corrected for censoring. Times are in horizons."""

    @classmethod
    def fitted(cls, kind: TimeToEvent, observed: "Observed", cross_fit: CrossFit) -> Self:
        """Anchored at the site's own likeliest ratio."""
        time, event, treated = observed.follow_up["time"], observed.recorded > 0, observed.treated
        design, family, priors = plain_design(observed.X, observed.widths)
        plain = cross_fit(
            corrected_outcome(time, event, treated, design, family, priors, kind, observed.sampling), PlainNumber()
        )
        sets = RiskSets.of(time, event, observed.sampling)
        log_rate, anchor = cls.regressed(sets, treated, design, family, priors)
        events = kind.events(sets.event.sum(axis=1, dtype=float))
        sample = cls.extending(plain, events=events, design=design[:, 1:], log_rate=log_rate, anchor=anchor)
        return sample.at_likeliest_ratio()

    @staticmethod
    def regressed(sets: RiskSets, treated: Bools, design: Floats, family: Ints, priors: Floats) -> tuple[Floats, float]:
        """Each row's log relative hazard, and the arm's, fitted alongside so that no confounder takes it up."""
        with_arm = np.column_stack([design[:, 1:], treated - treated.mean()])
        *slopes, anchor = sets.regress(with_arm, np.append(family[1:], 0), priors)
        return design[:, 1:] @ np.array(slopes), anchor

    @classmethod
    def blank(cls, plain: Sample) -> Self:
        """Everybody is followed to the horizon, and nobody has the event."""
        nothing = np.zeros(len(plain))
        unfitted = {"design": np.zeros((len(plain), 0)), "log_rate": nothing}
        return cls.extending(plain, recorded=nothing, follow_up={"time": nothing + 1}, **unfitted)

    @property
    def time(self) -> Floats:
        """To the event, or to the end of follow-up."""
        return self.follow_up["time"]

    @cached_property
    def spells(self) -> Spells:
        """When each patient was observed, and how that ended."""
        return Spells.of(self.recorded, self.follow_up)

    @property
    def clipped_away(self) -> Floats:
        """No time is clipped."""
        return np.zeros(len(self))

    @property
    def has_outcome_to_learn(self) -> bool:
        """Not if an arm's follow-up ends before the horizon."""
        return last_followed(self.time, self.spells.has_ended, self.treated) >= 1

    @property
    def events_that_tell(self) -> float:
        """Those up to the horizon."""
        return float(np.sum(self.recorded[self.time <= 1]))

    @property
    def over_time(self) -> tuple[Floats, Floats] | None:
        """None if the rows have no event."""
        return (self.reach, self.period_scores(self.reach > 0)) if self.tells_of_the_effect else None

    @property
    def timing(self) -> tuple[Floats, float]:
        """Each period's share of the hazard up to the horizon, and the events behind those."""
        return self.hazards[:-1] / max(self.hazards[:-1].sum(), 1e-100), float(self.period_events[:-1].sum())

    @cached_property
    def risk_sets(self) -> RiskSets:
        """Who was at risk in each piece of time."""
        return RiskSets.of(self.time, self.recorded > 0, self.sampling)

    def residuals(self) -> Residuals:
        """In the pieces that have events."""
        has_events = np.asarray(self.risk_sets.event.any(axis=0))
        sets = self.risk_sets.take(slice(None), has_events)
        hazard = relative_hazard(self.log_rate) * np.exp(self.anchor * self.treated)
        score, _, weight = sets.residuals(hazard, sets.levels(hazard))
        return Residuals(score, weight, weight, IN_PERIOD[has_events])

    @cached_property
    def mean_outcome(self) -> float:
        """The risk by the horizon, over both arms."""
        if self.assumed:
            return super().mean_outcome
        return float(np.clip(-np.expm1(-self.hazards[:-1].sum()), self.half_a_patient, 1 - self.half_a_patient))

    @cached_property
    def hazards(self) -> Floats:
        """The hazard of both arms together, summed within each period."""
        sets, lengths = self.risk_sets, np.diff(EDGES)
        events, at_risk = sets.total(sets.event), sets.total(sets.at_risk)
        overall = events[:TO_HORIZON].sum() / max((at_risk * lengths)[:TO_HORIZON].sum(), 1e-9)
        trust = (at_risk / _FEW_AT_RISK).clip(max=1)
        own = -np.log1p(-events / (at_risk + 0.5))
        return np.asarray((trust * own + (1 - trust) * overall * lengths) @ IN_PERIOD)

    @cached_property
    def reach(self) -> Floats:
        """The share of each period for which the average patient was followed."""
        at_risk = (np.minimum(self.time[:, None], PERIOD_EDGES[1:]) - PERIOD_EDGES[:-1]).clip(0)
        return np.asarray(self.sampling.weighted(at_risk).mean(axis=0) / np.diff(PERIOD_EDGES))

    @property
    def period_events(self) -> Floats:
        """How many events each period has."""
        return np.asarray(self.risk_sets.total(self.risk_sets.event) @ IN_PERIOD)

    def period_scores(self, reached: Bools) -> Floats:
        """For the contrasts among the periods `reached`: how the log hazard ratio differs between them."""
        scores, variance = self.log_rank.score.sum(axis=0), self.log_rank.variance
        beyond_average = scores - scores.sum() * variance / variance.sum()
        return np.asarray(beyond_average @ period_contrasts(variance * reached) / self.log_rank.slope)
