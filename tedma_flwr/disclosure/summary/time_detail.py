"""How much of the leak budget goes to a time to an event: the steps of its survival curves, and its periods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tedma_flwr.disclosure.summary.cohort import Cohort


@dataclass(frozen=True)
class TimeDetail:
    """The places of the curves' times that are `shown`, and the numbers that the hazard ratios by period take."""

    shown: Sequence[int] = ()
    period_numbers: int = 0
    has_competing: bool = False

    @classmethod
    def within(cls, survival: Mapping[str, Any] | None, cohort: Cohort) -> Self:
        """The curves take half of the budget at most, and the periods are shown if they fit in the rest."""
        has_competing = bool(survival and survival["competing"])
        if survival is None or not cohort.allows_means:
            return cls(has_competing=has_competing)
        shown = _merged_steps(survival["curves"]["times"], cohort) if survival["curves"] else []
        numbers = (len(survival["periods"]) - 1) * periods_stand(survival["periods"], cohort)
        return cls(shown, numbers * (1 + has_competing + 2 * len(shown) + numbers <= cohort.numbers), has_competing)

    @property
    def cost(self) -> int:
        """In numbers. A step of the curves has one for each of two arms."""
        return 2 * len(self.shown) + self.period_numbers + self.has_competing


def periods_stand(periods: Sequence[Mapping[str, Any]], cohort: Cohort) -> bool:
    """Whether each period has events enough for a ratio of its own. If one has not, the others would give it away."""
    if not periods or not cohort.follow_up:
        return True
    ends = np.array([period["end"] for period in periods]) / periods[-1]["end"]
    so_far = np.array([np.sum(arm.event & (arm.time <= ends[:, None]), axis=1) for arm in cohort.follow_up])
    # Each comparison's treated arm is followed by its control.
    events = np.diff(so_far, axis=1, prepend=0).reshape(-1, 2, len(ends))
    return bool(events.min() >= cohort.policy.min_events and events.sum(axis=1).min() >= cohort.least_in_a_mean)


def _merged_steps(times: Sequence[float], cohort: Cohort) -> list[int]:
    """Steps with events enough in every arm of the study, and patients enough at their end.

    All comparisons get the same steps: two grids for the control arm would give away the events between their times.
    """
    least = cohort.least_in_a_step
    moments = np.array(times)[:, None] / times[-1]
    events = np.array([np.sum(arm.event & (arm.time <= moments), axis=1) for arm in cohort.follow_up])
    still_free = [
        ((arm.time > moments) | ((arm.time == moments) & ~arm.event)) & (arm.entry < moments)
        for arm in cohort.follow_up
    ]
    standing = np.flatnonzero(np.min([each.sum(axis=1) for each in still_free], axis=0) >= cohort.least_count)
    shown: list[int] = []
    so_far = np.zeros(len(events))
    for at in standing.tolist():
        # The risk by the horizon is shown elsewhere, so the events after a step must be enough too.
        is_last, still_to_come = at == len(times) - 1, events[:, -1] - events[:, at]
        if np.all(events[:, at] - so_far >= least) and (is_last or np.all(still_to_come >= least)):
            shown.append(at)
            so_far = events[:, at]
    return shown
