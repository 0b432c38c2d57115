"""A sum of binary trees as flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tedma_flwr.base.compute import compiled
from tedma_flwr.base.types import Arrays, Bools, Floats, Ints
from tedma_flwr.portable.archive import ArrayReader

LEAF = -1


@dataclass(frozen=True)
class Trees:
    """Nodes of any number of trees. A row goes to node `left` if `x <= threshold`, else to `left + 1`.

    Children always come after their parent. `column` is LEAF at a leaf.
    """

    roots: Ints
    column: Ints
    threshold: Floats
    missing_left: Bools
    left: Ints
    value: Floats

    @classmethod
    def join(cls, parts: Sequence["Trees"]) -> "Trees":
        """The sum of several sets of trees, or of none."""
        starts = np.cumsum([0, *(len(part.column) for part in parts)])
        shifted = list(zip(parts, starts[:-1], strict=True))
        no_ints, no_floats = np.zeros(0, np.int64), np.zeros(0)
        return Trees(
            np.concatenate([no_ints, *(part.roots + start for part, start in shifted)]),
            np.concatenate([no_ints, *(part.column for part in parts)]),
            np.concatenate([no_floats, *(part.threshold for part in parts)]),
            np.concatenate([np.zeros(0, bool), *(part.missing_left for part in parts)]),
            np.concatenate([no_ints, *(np.where(part.is_leaf, 0, part.left + start) for part, start in shifted)]),
            np.concatenate([no_floats, *(part.value for part in parts)]),
        )

    @property
    def is_leaf(self) -> Bools:
        """Which nodes are leaves."""
        return np.equal(self.column, LEAF)

    def predict(self, X: Floats) -> Floats:
        """The sum of the trees' leaf values at each row."""
        return _sum_leaves(self.roots, self.column, self.threshold, self.missing_left, self.left, self.value, _rows(X))

    def node_sums(self, X: Floats, amounts: Floats) -> Floats:
        """For each node, the sums of the columns of `amounts` over the rows that pass through it."""
        return _sum_paths(
            self.roots, self.column, self.threshold, self.missing_left, self.left, _rows(X), _rows(amounts)
        )

    def cut(self, keep_split: Bools) -> tuple[Self, Ints]:
        """The trees with every other split made a leaf, and the former number of each node that remains."""
        splits = keep_split & ~self.is_leaf
        kept = np.flatnonzero(_reachable(self.roots, self.left, splits))
        splits = splits[kept]
        trees = type(self)(
            np.searchsorted(kept, self.roots),
            np.where(splits, self.column[kept], LEAF),
            np.where(splits, self.threshold[kept], 0.0),
            splits & self.missing_left[kept],
            np.where(splits, np.searchsorted(kept, self.left[kept]), 0),
            self.value[kept],
        )
        return trees, kept

    def merged(self, stands: Bools) -> tuple[Self, Ints]:
        """As `cut`, keeping the splits both of whose children stand."""
        return self.cut(stands[self.left] & stands[np.minimum(self.left + 1, len(stands) - 1)])

    def scaled(self, factor: float) -> Self:
        """The function times a factor."""
        return replace(self, value=self.value * factor)

    def with_leaves(self, value: Floats) -> Self:
        """The same trees with new values at the leaves, and none at inner nodes."""
        return replace(self, value=np.where(self.is_leaf, value, 0.0))

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return dict(vars(self))

    @classmethod
    def read(cls, reader: ArrayReader, columns: int, most_steps: int) -> Self:
        """Validated trees over `columns` encoded columns: no index out of range, no cycle, no shared node.

        No row may pass more than `most_steps` nodes in all of them.
        """
        column = reader.indices("column", None, least=LEAF, below=columns)
        count = len(column)
        roots, left = reader.indices("roots", None, below=count), reader.indices("left", count, below=count)
        splits = np.flatnonzero(column != LEAF)
        entered = np.sort(np.concatenate([roots, left[splits], left[splits] + 1]))
        reader.require(
            bool(np.all(left[splits] > splits)) and np.array_equal(entered, np.arange(count)),
            "left does not form trees",
        )
        reader.require(_steps(roots, left, column) <= most_steps, f"left has over {most_steps:,} steps for a row")
        threshold, value = reader.floats("threshold", count), reader.floats("value", count)
        return cls(roots, column, threshold, reader.flags("missing_left", count), left, value)


def sibling_order(grown: Any) -> tuple[list[int], list[int]]:
    """A scikit-learn style tree's nodes with siblings side by side, and the place of each one's left child."""
    order, left = [0], []
    for node in order:
        left.append(len(order) if grown.children_left[node] >= 0 else 0)
        if left[-1]:
            order += [grown.children_left[node], grown.children_right[node]]
    return order, left


def _rows(X: Floats) -> Floats:
    return np.ascontiguousarray(X, dtype=np.float64)


@compiled
def goes_left(x: float, threshold: float, missing_left: bool) -> bool:
    """The one rule by which every tree here sends a value to a child."""
    return x <= threshold or (missing_left and x != x)


@compiled
def _sum_leaves(
    roots: Ints, column: Ints, threshold: Floats, missing_left: Bools, left: Ints, value: Floats, X: Floats
) -> Floats:
    total = np.zeros(len(X))
    for root in roots:
        for row in range(len(X)):
            node = root
            while column[node] != LEAF:
                node = left[node] + (not goes_left(X[row, column[node]], threshold[node], missing_left[node]))
            total[row] += value[node]
    return total


@compiled
def _sum_paths(
    roots: Ints, column: Ints, threshold: Floats, missing_left: Bools, left: Ints, X: Floats, amounts: Floats
) -> Floats:
    sums = np.zeros((len(column), amounts.shape[1]))
    for root in roots:
        for row in range(len(X)):
            node = root
            while True:
                for amount in range(amounts.shape[1]):
                    sums[node, amount] += amounts[row, amount]
                if column[node] == LEAF:
                    break
                node = left[node] + (not goes_left(X[row, column[node]], threshold[node], missing_left[node]))
    return sums


@compiled
def _steps(roots: Ints, left: Ints, column: Ints) -> int:
    height = np.ones(len(left), np.int64)
    for node in range(len(left) - 1, -1, -1):
        if column[node] != LEAF:
            height[node] += max(height[left[node]], height[left[node] + 1])
    return int(height[roots].sum())


@compiled
def _reachable(roots: Ints, left: Ints, splits: Bools) -> Bools:
    reached = np.zeros(len(left), np.bool_)
    for root in roots:
        reached[root] = True
    for node in range(len(left)):
        if reached[node] and splits[node]:
            reached[left[node]] = reached[left[node] + 1] = True
    return reached
