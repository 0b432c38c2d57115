"""What a group of rows must hold before anything that leaves may describe it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tedma_flwr.base.blocks import blocks, evenly
from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.portable.reference import Number, Reference
from tedma_flwr.portable.terms import Ramps

LEAST_CLUSTERS, LEAST_CLUSTERS_IN_ARM = 3, 2  # with fewer, a figure would be one ward's or one family's own
_AMPLY = 10


@dataclass(frozen=True)
class Events:
    """The rows whose outcome sets them apart, which the policy counts as well as all rows.

    Where the outcome has only two values, the other rows are as telling, and are counted too.
    """

    rows: Bools
    is_two_valued: bool

    def take(self, rows: Bools | Ints) -> Self:
        """For some of the rows."""
        return replace(self, rows=self.rows[rows])

    @property
    def count(self) -> int:
        """The events or, if they count too and are fewer, the non-events."""
        events = int(self.rows.sum())
        return min(events, len(self.rows) - events) if self.is_two_valued else events

    def size(self, sampling: Sampling) -> float:
        """The effective `count`."""
        return min(sampling.size(self.rows), sampling.size(~self.rows) if self.is_two_valued else np.inf)


@dataclass(frozen=True)
class GroupMinimums:
    """What a group must hold: `least` rows of each of the `kinds`.

    `kinds` has a row for each kind, the treated and the control arm first, and a column for each of the site's rows.
    With weights, it is their effective size that must reach the least. With clusters, a group must span several.
    """

    kinds: Bools
    least: tuple[int, ...]
    sampling: Sampling = SIMPLE

    @property
    def treated(self) -> Bools:
        """Each row's arm."""
        return np.asarray(self.kinds[0])

    @property
    def min_arm(self) -> int:
        """The least rows in each arm."""
        return self.least[0]

    def take(self, rows: Bools | Ints | slice) -> Self:
        """The same demands on some of the rows."""
        return replace(self, kinds=self.kinds[:, rows], sampling=self.sampling.take(rows))

    def allows(self, group: Bools | np.bool_ = np.True_) -> bool:
        """Whether a group, by default all rows, is large enough."""
        sizes = (self.sampling.size(kind & group) for kind in self.kinds)
        is_large = all(size >= least for size, least in zip(sizes, self.least, strict=True))
        return is_large and self.spans_clusters(group)

    def spans_clusters(self, group: Bools | np.bool_ = np.True_) -> bool:
        """Whether a group lies in enough clusters, if there are any."""
        if (cluster := self.sampling.cluster) is None:
            return True
        held = np.array([np.bincount(cluster, arm & group) > 0 for arm in self.kinds[:2]])
        return bool(held.sum(axis=1).min() >= LEAST_CLUSTERS_IN_ARM and held.any(axis=0).sum() >= LEAST_CLUSTERS)

    def allows_each(self, groups: Bools) -> Bools:
        """Whether each column's group is."""
        if not self.sampling.is_simple:
            return np.array([self.allows(group) for group in groups.T], bool)
        return np.asarray(np.all(self.kinds @ groups.astype(float) >= np.array(self.least)[:, None], axis=0))

    def allows_split(self, side: Bools) -> bool:
        """Whether both a group and the rest are: a model gives away the one with the other."""
        return self.allows(side) and self.allows(~side)

    def allows_pair(self, first: Bools, second: Bools) -> bool:
        """Whether all four groups that two splits make are."""
        return all(self.allows(one & other) for one in (first, ~first) for other in (second, ~second))

    def allows_ramps(self, ramps: Ramps, X: Floats, reference: Reference) -> Bools:
        """Whether each ramp parts the rows into groups that are large enough, on both sides of each of its knots.

        At a registry most ramps do so many times over on some of the rows, and only the others need all counted.
        """
        allowed, some = np.zeros(len(ramps), bool), evenly(len(X), len(ramps))
        if some.step > 1 and self.sampling.weight is None:  # an effective size can fall as rows are added
            amply = replace(self.take(some), least=tuple(_AMPLY * each for each in self.least))
            allowed = amply._allows_ramps(ramps, X[some], reference)
        doubtful = np.flatnonzero(~allowed)
        for block in blocks(len(doubtful), len(X)):
            allowed[doubtful[block]] = self._allows_ramps(ramps.take(doubtful[block]), X, reference)
        return allowed

    def _allows_ramps(self, ramps: Ramps, X: Floats, reference: Reference) -> Bools:
        side, values = ramp_sides(ramps, X), X[:, ramps.column]
        allowed = self.allows_each(side) & self.allows_each(~side)
        ends = np.tile([0.0, 1.0], (X.shape[1], 1))
        for covariate, span in reference:
            if isinstance(covariate, Number):
                ends[span[0]] = covariate.low, covariate.high
        for knot, end in zip((ramps.low, ramps.high), ends[ramps.column].T, strict=True):
            is_knot = (knot != end) & (ramps.low < ramps.high)
            allowed &= ~is_knot | (self.allows_each(values <= knot) & self.allows_each(values > knot))
        return allowed


def ramp_sides(ramps: Ramps, X: Floats) -> Bools:
    """Rows by ramps: the rows that each ramp sets apart. They lie above its median or, if those are more, below it."""
    values = ramps.values(X)
    median = np.partition(values, len(values) // 2, axis=0)[len(values) // 2]
    above, below = values > median, values < median
    return np.asarray(np.where(above.sum(axis=0) >= below.sum(axis=0), above, below))


def group_minimums(
    policy: Policy, treated: Bools, events: Events | None = None, leaves: bool = False, sampling: Sampling = SIMPLE
) -> GroupMinimums:
    """The policy's demands on the arms and, if given, on the events. Those on a tree's `leaves` are stricter."""
    kinds = [(treated, policy.min_arm), (~treated, policy.min_arm)]
    if events is not None:
        event = events.rows
        kinds.append((event, policy.min_events))
        if events.is_two_valued:
            # Where the outcome always follows the arm, an effect of 1 or -1 would give away every outcome.
            kinds += [(kind, policy.min_events) for kind in (~event, event == treated, event != treated)]
            # A leaf's value can be solved for each arm's count of events, so no arm may be all of one kind.
            kinds += [(arm & side, 1) for arm in (treated, ~treated) for side in (event, ~event) if leaves]
    return GroupMinimums(np.array([kind for kind, _ in kinds]), tuple(least for _, least in kinds), sampling)
