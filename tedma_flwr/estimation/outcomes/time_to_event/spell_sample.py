"""A sample of times with late entry or competing events. Its outcome is what a model of each arm's hazard expects,
plus the patient's own influence on that figure:

    Y* = value(x, arm) + sum over pieces of  d value / d log hazard * score / E[information | x, arm]

With no covariates, each arm's mean is its Kaplan-Meier or Aalen-Johansen figure, but for the width of the pieces.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.estimation.adjustment.nuisance import plain_design
from tedma_flwr.estimation.outcomes.kind import CrossFit
from tedma_flwr.estimation.outcomes.number import PlainNumber
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.estimation.outcomes.time_to_event.risk_sets import (
    EDGES,
    IN_PERIOD,
    TO_HORIZON,
    RiskSets,
    relative_hazard,
)
from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
from tedma_flwr.estimation.outcomes.time_to_event.spells import LEAST_FOLLOWED, Spells
from tedma_flwr.portable.follow_up import PERIOD_EDGES

if TYPE_CHECKING:
    from tedma_flwr.estimation.adjustment.preparation import Observed

_LENGTHS = np.diff(EDGES)
_THIN = 1 / 3  # of the most who are ever at risk: among fewer, one event would count as many, and could be recognised
_STEADYING = 1.0  # patients' worth of the hazard that both arms lead one to expect, which an empty piece falls back on


@dataclass(frozen=True, kw_only=True)
class SpellSample(TimedSample):
    """With competing events, its hazards are those of the cumulative incidence: subdistribution hazards."""

    @classmethod
    def fitted(cls, kind: TimeToEvent, observed: "Observed", cross_fit: CrossFit) -> Self:
        """Anchored at the site's own likeliest ratio."""
        spells, treated = Spells.of(observed.recorded, observed.follow_up), observed.treated
        sets = spells.risk_sets(treated, to_horizon="competing" in observed.follow_up)
        design, family, priors = plain_design(observed.X, observed.widths)
        log_rate, anchor = cls.regressed(sets, treated, design, family, priors)
        hazard = relative_hazard(log_rate + anchor * treated)
        corrected = _corrected(kind, sets.take(slice(None), slice(TO_HORIZON)), spells.time, treated, hazard)
        events, plain = kind.events(sets.event.sum(axis=1, dtype=float)), cross_fit(corrected, PlainNumber())
        sample = cls.extending(plain, events=events, design=design[:, 1:], log_rate=log_rate, anchor=anchor)
        vars(sample)["risk_sets"] = sets
        return sample.at_likeliest_ratio()

    @cached_property
    def risk_sets(self) -> RiskSets:
        """After the horizon, a competing event moves the ratio too far for it to tell of the time before."""
        return self.spells.risk_sets(self.treated, to_horizon="competing" in self.follow_up)

    @property
    def has_outcome_to_learn(self) -> bool:
        """Nor if an arm has few patients at some time, whose events would then each count as many."""
        at_risk = [self.risk_sets.at_risk[arm, :TO_HORIZON].sum(axis=0) for arm in (self.treated, ~self.treated)]
        return super().has_outcome_to_learn and all(each[0] >= _THIN * each.max() for each in at_risk)

    @cached_property
    def hazards(self) -> Floats:
        """Were all observed from the start. Who is at risk changes with time, so that takes the model of the hazard."""
        hazard = relative_hazard(self.log_rate + self.anchor * self.treated)
        at_risk = hazard @ self.risk_sets.at_risk
        levels = _levels(self.risk_sets, hazard, (_THIN * at_risk.max() - at_risk).clip(hazard.mean()))
        free = [np.mean(np.exp(-hazard * each)) for each in np.cumsum(levels)]
        return np.asarray(np.diff(-np.log(np.maximum(free, 1e-9)), prepend=0.0) @ IN_PERIOD)

    @cached_property
    def reach(self) -> Floats:
        """Relative to the period in which it is most. Only where both arms are observed can they be compared."""
        one, zero = (
            self.risk_sets.at_risk[arm].sum(axis=0) / max(arm.sum(), 1) for arm in (self.treated, ~self.treated)
        )
        both = one * zero / (self.treated.mean() * one + (~self.treated).mean() * zero + 1e-100)
        reach = (both * _LENGTHS) @ IN_PERIOD / np.diff(PERIOD_EDGES)
        reach[0] += 1e-6
        return np.asarray(reach / reach.max())


def _levels(sets: RiskSets, hazard: Floats, steadying: Floats | float) -> Floats:
    """Each piece's baseline hazard, leaning on a constant one as far as so many patients would."""
    lengths = _LENGTHS[: sets.event.shape[1]]
    constant = sets.event[:, :TO_HORIZON].sum() / max((hazard @ sets.at_risk * lengths)[:TO_HORIZON].sum(), 1e-9)
    return sets.levels(hazard, steadying * constant * lengths, steadying)


def _corrected(kind: TimeToEvent, sets: RiskSets, time: Floats, treated: Bools, hazard: Floats) -> Floats:
    """Each patient's Y*, from the pieces up to the horizon."""
    both, corrected = _levels(sets, hazard, _STEADYING * hazard.mean()), np.empty(len(time))
    middles = EDGES[:TO_HORIZON] + _LENGTHS[:TO_HORIZON] / 2
    dates = (time @ sets.event + 1e-3 * middles) / (sets.event.sum(axis=0) + 1e-3)
    # What each piece's share of patients with the event adds to the measure.
    counts = np.arange(TO_HORIZON) == TO_HORIZON - 1 if kind.is_risk else np.diff(dates, append=1.0)
    for arm in (treated, ~treated):
        own, steadying = sets.take(arm), _STEADYING * hazard[arm].mean()
        levels = own.levels(hazard[arm], steadying * both, steadying).clip(1e-12)
        score, _, weight = own.residuals(hazard[arm], levels)
        within = np.outer(hazard[arm], levels).clip(max=10)
        free = np.exp(-np.cumsum(within, axis=1))
        # The chance of being observed, among those who are free of the event.
        unit = within**2 / np.expm1(within) * np.exp(within)
        chance = weight.sum(axis=0) / np.maximum(np.sum(free * unit, axis=0), 1e-100)
        chance = chance.clip(LEAST_FOLLOWED * max(chance.max(), 1.0))
        later = np.cumsum((free * counts)[:, ::-1], axis=1)[:, ::-1] / np.maximum(free, 1e-100)
        corrected[arm] = (1 - free) @ counts + np.sum(later * within * score / unit / chance, axis=1)
    return corrected if kind.is_risk else kind.of_time_lost(corrected)
