"""A site's own limits on what may leave it, and what they ask of a group of rows."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from tedma_flwr.base.settings import Settings
from tedma_flwr.base.types import Bools, Floats, Ints


@dataclass(frozen=True)
class Quorum:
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


class Policy(Settings):
    """What may leave a site. The site sets it, and no message can change it. docs/privacy.md states every rule.

    Attributes:
        min_arm: The least rows in each arm, for the site and for every leaf, level and hinge of its model.
        min_events: For a yes/no outcome, the least events and non-events in each of those.
        rows_per_parameter: A model has at most one coefficient or leaf for this many rows.
        allow_pickle: Send an EconML learner as it is. The payload may then hold patients' rows.

    >>> Policy(min_arm=20).min_events
    3
    """

    min_arm: Annotated[int, Field(ge=3, le=10**6)] = 10
    min_events: Annotated[int, Field(ge=1, le=10**6)] = 3
    rows_per_parameter: Annotated[int, Field(ge=1, le=10**6)] = 3
    allow_pickle: bool = False


def most_parameters(policy: Policy, rows: int) -> int:
    """How many coefficients and leaves a model of that many rows may have."""
    return max(1, rows // policy.rows_per_parameter)


def quorum_of(policy: Policy, treated: Bools, outcome: Floats | None = None, leaves: bool = False) -> Quorum:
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
    return Quorum(np.array([kind for kind, _ in kinds]), tuple(least for _, least in kinds))
