"""The target's patients that a summary describes, and what its policy allows to be said of each group of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.groups import GroupMinimums
from tedma_flwr.disclosure.payload.checks import refusal_for
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.disclosure.rows import SiteRows
from tedma_flwr.disclosure.summary.rounding import least_count


@dataclass(frozen=True)
class FollowedArm:
    """For a time to an event: each patient's `entry` and `time`, in horizons, and whether it ended in the `event`."""

    time: Floats
    event: Bools
    entry: Floats


@dataclass(frozen=True)
class Cohort:
    """All that the rules need beyond the summary itself. None of it is written anywhere.

    Attributes:
        rows: The rows that were analysed.
        policy: The target's.
        pseudo_outcomes: For each row, the value whose mean is the doubly robust effect.
        columns: For those rows, a number under (covariate, None), and 1 or 0 under (covariate, level).
        level_counts: Each (covariate, level)'s patients, with those who were left out for no overlap.
        left_out: For each group that had only one arm, its words and its count of patients.
        groups: Under a key of the summary, the rows behind each of its entries, in their order.
        largest_effect: What an effect cannot exceed.
        outcome_bounds: Between what a mean outcome lies.
        parts: How many comparisons share the control arm, and so one leak budget.
        follow_up: For a time to an event, the arms of all those comparisons.
        competing: The same patients, with the competing events as their event.
    """

    rows: SiteRows
    policy: Policy
    pseudo_outcomes: Floats
    columns: Mapping[tuple[str, str | None], Floats]
    level_counts: Mapping[tuple[str, str], int]
    left_out: Mapping[str, int]
    groups: Mapping[str, Sequence[Bools]]
    largest_effect: float
    outcome_bounds: tuple[float, float]
    parts: int
    follow_up: Sequence[FollowedArm]
    competing: "Cohort | None" = field(default=None, kw_only=True)

    @property
    def least_count(self) -> int:
        """The smallest count that is shown."""
        return least_count(self.policy.min_arm)

    @property
    def least_in_a_mean(self) -> int:
        """A mean times its rows is a count of events, so that count must be large enough to show."""
        return max(self.least_count, self.policy.min_events)

    @property
    def least_in_a_step(self) -> int:
        """The events in each arm behind a step of a survival curve. The curves then take half of the budget at most."""
        return max(self.least_in_a_mean, 2 * self.policy.patients_per_number * self.parts)

    @property
    def arms(self) -> tuple[Bools, Bools]:
        """The treated rows, and the others."""
        return self.rows.treated, ~self.rows.treated

    @property
    def numbers(self) -> float:
        """This comparison's part of the leak budget, which counts the rows or, if they are fewer, the events."""
        patients = self.rows.effective_size if (events := self.rows.effective_events) is None else events
        return patients / self.policy.patients_per_number / self.parts

    @property
    def allows_findings(self) -> bool:
        """Whether anything at all may be said of these patients' outcomes."""
        rows = self.rows
        return refusal_for(rows.treated, rows.events, self.policy, sends=False, sampling=rows.sampling) is None

    def allows_effect(self, group: Bools | np.bool_ = np.True_) -> bool:
        """Whether a group, by default all rows, meets what the policy asks of a model that leaves."""
        return self._minimums.allows(group)

    def allows_effects_within(self, group: Bools) -> bool:
        """Whether both a group and the rest do, since the whole gives away the one with the other."""
        return self.allows_effect(group) and self.allows_effect(~group)

    def allows_mean(self, group: Bools) -> bool:
        """Whether a group's mean outcome may be shown."""
        return self._events_in(group) >= self.least_in_a_mean

    @cached_property
    def allows_own_effects(self) -> bool:
        """Whether figures from the target's rows alone may be shown. Their errors tell of each arm's events."""
        return self.allows_effect() and self.has_events_in_each_arm(np.ones(len(self.rows), bool))

    def has_events_in_each_arm(self, group: Bools) -> bool:
        """Whether each arm of a group has the events, and the non-events, that the policy asks for."""
        return all(self._events_in(arm & group) >= self.policy.min_events for arm in self.arms)

    @cached_property
    def allows_means(self) -> bool:
        """Whether any mean outcome may be shown. With the effect, one mean gives both arms'."""
        return self.allows_effect() and all(map(self.allows_mean, self.arms))

    def share_of_mean(self, group: Bools) -> float:
        """The most that one patient adds to a group's mean outcome."""
        return max(self._largest_part(self.rows.outcome, group), self._two_events / self.rows.sampling.size(group))

    def share_of_effect(self, group: Bools) -> float:
        """The most that one patient adds to a group's doubly robust effect."""
        smaller_arm = min(self.rows.sampling.size(arm & group) for arm in self.arms)
        return max(self._largest_part(self.pseudo_outcomes, group), self._two_events / smaller_arm)

    @cached_property
    def share_of_average(self) -> float:
        """The same for all rows."""
        return self.share_of_effect(np.ones(len(self.rows), bool))

    @cached_property
    def few_valued(self) -> set[str]:
        """The number covariates with two or three values, such as 0 and 1, which are judged as categories are."""
        return {name for (name, level), values in self.columns.items() if level is None and len(np.unique(values)) <= 3}

    @cached_property
    def _minimums(self) -> GroupMinimums:
        return self.rows.minimums(self.policy)

    @cached_property
    def _two_events(self) -> float:
        """Where the outcome has two values, a step of one patient would still give the exact count."""
        events = self.rows.events
        return 2 * float(np.ptp(self.rows.outcome)) if events and events.is_two_valued else 0.0

    def _largest_part(self, values: Floats, group: Bools) -> float:
        sampling = self.rows.sampling.take(group)
        return float(np.abs(sampling.weighted(sampling.centred(values[group]))).max() / np.count_nonzero(group))

    def _events_in(self, group: Bools) -> int:
        """The rows without the group's commonest outcome: the events or the non-events, or the costs among zeros."""
        commonest = int(np.unique(self.rows.recorded[group], return_counts=True)[1].max(initial=0))
        return int(group.sum()) - commonest * (commonest > 1)


@dataclass(frozen=True)
class CaseMixCohort(Cohort):
    """For a comparison in which the target has no outcomes. Of its `rows`, only the covariates are real.

    Arms borrow from each other, so its figures also need the cohort of any `others` in which the target has outcomes.
    """

    others: Sequence[Cohort]

    @property
    def numbers(self) -> float:
        """With no outcome behind them, the donors' figures cost the target's patients nothing."""
        return min((each.numbers for each in self.others), default=math.inf)

    @property
    def allows_findings(self) -> bool:
        """An average over fewer patients would tell their covariates."""
        return len(self.rows) >= self.policy.min_arm

    def allows_effect(self, group: Bools | np.bool_ = np.True_) -> bool:
        """Whether the group has patients enough to be named."""
        is_large = np.count_nonzero(group) >= self.least_count if np.ndim(group) else True
        return bool(is_large) and all(each.allows_effect() for each in self.others)

    @cached_property
    def allows_own_effects(self) -> bool:
        """It has none to withhold."""
        return self.allows_effect()

    @cached_property
    def allows_means(self) -> bool:
        """Its baseline is the donors'."""
        return self.allows_effect()
