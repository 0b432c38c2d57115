"""The making of one forwardable summary: what its rules share, and the reasons for what they withhold."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

from tedma_flwr.disclosure.summary.cohort import Cohort
from tedma_flwr.disclosure.summary.rounding import rounded_estimate, step_for
from tedma_flwr.disclosure.summary.time_detail import TimeDetail

Record: TypeAlias = Mapping[str, Any]
WITHHELD = dict.fromkeys(("estimate", "se", "low", "high"))

# A reason names the policy's limits, and never which arm or group fell short, or by how much.
REASONS = {
    "effect": "it needs {min_arm} patients in each arm, {min_events} events and non-events, and outcomes that the arm "
    "does not give away",
    "arms": "it needs {min_events} events and non-events in each arm",
    "mean": "it needs {least_in_a_mean} events and non-events in each arm and group",
    "steps": "a step needs {least_in_a_step} events in every arm, and {least_count} patients still followed",
    "periods": "each period needs {least_in_a_mean} events, and {min_events} in each arm",
    "both": "it would give away an arm's effect that is withheld",
    "near": "it differs from another subgroup by too few patients",
    "rest": "with the average, it would give away the effect in the few patients who are in no subgroup shown",
    "share": "one patient could move it by more than its standard error",
    "budget": "this site has too few patients or events for so much detail, which could point to one of them",
    "donor": "a donor's payload does not say that it met a leak budget",
    "small": "it describes fewer than {least_count} patients",
    "number": "it holds a number that no rule allows",
}
_NUMBER_COST = 1.5  # a slope, and bends that are shrunk to about half a number between them
# The largest k of p noisy slopes tell more than k taken blindly: about 1.3 k ln(p / k) numbers more.
_CHOICE_COST = 1.3


@dataclass(frozen=True)
class Redaction:
    """The exact `summary` and its `cohort`. `withheld` gathers a reason for each key that loses anything."""

    summary: Record
    cohort: Cohort
    withheld: dict[str, str] = field(default_factory=dict)

    def permits(self, key: str, **conditions: bool) -> bool:
        """Whether all conditions hold. If not, the first that fails is noted, by its name in REASONS, under `key`."""
        for name in (name for name, holds in conditions.items() if not holds):
            limits = {
                each: getattr(self.cohort, each) for each in ("least_count", "least_in_a_mean", "least_in_a_step")
            }
            self.withheld.setdefault(key, REASONS[name].format(**self.cohort.policy.model_dump(), **limits))
            return False
        return True

    def patients_share(self, se: float) -> float:
        """What one patient adds to an effect with that error. Borrowing shrinks it as it shrinks the variance."""
        own_se = self.summary["doubly_robust_effect"]["se"]
        if own_se is None:  # the target has no outcomes
            return 0.0
        return self.cohort.share_of_average * (min(1.0, se / own_se) ** 2 if own_se else 1.0)

    def step(self, se: float) -> float:
        """The step for an effect with that error, to which the target's patients contribute."""
        return step_for(se, self.patients_share(se))

    def step_of_one_site(self) -> float:
        """The step for a site's own estimate, which is about as sure as the target's."""
        return self.step(self.summary["local_average_effect"]["se"] or self.summary["average_effect"]["se"])

    def effect(self, figure: Record, step: float) -> dict[str, Any]:
        """The record with its estimate, error and interval rounded."""
        bound = self.cohort.largest_effect
        return {**figure, **rounded_estimate(figure, step, (-bound, bound))}

    def may_show_curve_of(self, site: str) -> bool:
        """Whether it is the target, or a donor whose payload met a leak budget."""
        return site in self._within_budget

    @cached_property
    def _within_budget(self) -> set[str]:
        return {self.summary["target"], *self.summary["within_leak_budget"]}

    @cached_property
    def detail_in_time(self) -> TimeDetail:
        """What is shown of a time to an event, beyond its average effect."""
        return TimeDetail.within(self.summary["survival"], self.cohort)

    @cached_property
    def subgroups_paid_for(self) -> dict[str, int]:
        """The numbers that each covariate's subgroups take, as far as the budget goes. Being named, they come first."""
        left, paid = self.cohort.numbers - 1 - self.detail_in_time.cost, {}
        for grouping in self.summary["subgroups"]:
            has_rest = self.summary["missing_values"][grouping["covariate"]] > 0
            if (cost := len(grouping["groups"]) - 1 + has_rest) <= left:
                paid[grouping["covariate"]], left = cost, left - cost
        return paid

    @cached_property
    def affordable(self) -> set[str]:
        """The covariates along which anything may be shown: the leading ones, as far as the leak budget goes.

        The target's own curve, the borrowed curve, the projection, the map and the tree all tell the same few numbers
        about a covariate, so it is paid for once. The average effect takes the first number. See `leak_budget`.
        """
        curves, terms = self.summary["curves"], self.summary["linear_projection"]["terms"]
        costs = {curve["covariate"]: _cost(curve) for curve in sorted(curves, key=lambda curve: not curve["evident"])}
        for name in dict.fromkeys(term["covariate"] for term in terms):
            costs[name] = max(costs.get(name, 0.0), sum(term["covariate"] == name for term in terms))
        budget = self.cohort.numbers - 1 - self.detail_in_time.cost - sum(self.subgroups_paid_for.values())
        names, evident = list(costs), sum(curve["evident"] for curve in curves)
        for count in range(len(names), 0, -1):
            by_chance, others = count - evident, len(self.summary["missing_values"]) - evident
            choice = _CHOICE_COST * by_chance * math.log(others / by_chance) if by_chance > 0 else 0.0
            if sum(costs[name] for name in names[:count]) + choice <= budget:
                return set(names[:count])
        return set()


def _cost(curve: Record) -> float:
    free = len(curve["values"]) - 1
    return free if isinstance(curve["values"][0], str) else min(free, _NUMBER_COST)
