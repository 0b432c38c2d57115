"""What a group of rows must hold before anything that leaves may describe it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.policy import Policy


@dataclass(frozen=True)
class GroupMinimums:
    """What a group must hold before a model may say anything of it: `least` rows of each of the `kinds`.

    `kinds` has a row for each kind, the treated and the control arm first, and a column for each of the site's rows.
    """

    kinds: Bools
    least: tuple[int, ...]

    @property
    def treated(self) -> Bools:
        """Each row's arm."""
        return np.asarray(self.kinds[0])

    @property
    def min_arm(self) -> int:
        """The least rows in each arm."""
        return self.least[0]

    def take(self, rows: Bools | Ints) -> Self:
        """The same demands on some of the rows."""
        return replace(self, kinds=self.kinds[:, rows])

    def allows(self, group: Bools | np.bool_ = np.True_) -> bool:
        """Whether a group, by default all rows, is one to stand on."""
        return all(np.count_nonzero(kind & group) >= least for kind, least in zip(self.kinds, self.least, strict=True))

    def allows_split(self, side: Bools) -> bool:
        """Whether both a group and the rest are: a model gives away the one with the other."""
        return self.allows(side) and self.allows(~side)

    def allows_pair(self, first: Bools, second: Bools) -> bool:
        """Whether all four groups that two splits make are."""
        return all(self.allows(one & other) for one in (first, ~first) for other in (second, ~second))


def group_minimums(
    policy: Policy, treated: Bools, outcome: Floats | None = None, leaves: bool = False
) -> GroupMinimums:
    """The policy's demands on the arms and, if given, on the outcomes. Those on `leaves` are stricter."""
    kinds = [(treated, policy.min_arm), (~treated, policy.min_arm)]
    if outcome is not None and len(outcome):
        values, counts = np.unique(outcome, return_counts=True)
        event = outcome != values[np.argmax(counts)]
        if len(values) == 2:
            # Where the outcome always follows the arm, an effect of 1 or -1 would give away every outcome.
            kinds += [(kind, policy.min_events) for kind in (event, ~event, event == treated, event != treated)]
            # A leaf's value can be solved for each arm's count of events, so no arm may be all of one kind.
            kinds += [(arm & side, 1) for arm in (treated, ~treated) for side in (event, ~event) if leaves]
        elif counts.max() > len(outcome) / 2:  # where most costs are zero, a leaf with one cost would show it
            kinds.append((event, policy.min_events))
    return GroupMinimums(np.array([kind for kind, _ in kinds]), tuple(least for _, least in kinds))
