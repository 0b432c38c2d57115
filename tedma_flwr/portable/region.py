"""Groups of patients that one or two conditions on the covariates describe."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.portable.trees import LEAF, Trees


class Condition(NamedTuple):
    """A column is `above` the cut, or else at most the cut. A missing value meets it only `if_missing`."""

    column: int
    cut: float
    above: bool
    if_missing: bool = False

    def holds(self, X: Floats) -> Bools:
        """For each row."""
        values = X[:, self.column]
        return np.where(np.isnan(values), self.if_missing, (values > self.cut) == self.above)

    def negated(self) -> "Condition":
        """The condition that the other rows meet."""
        return Condition(self.column, self.cut, not self.above, not self.if_missing)


@dataclass(frozen=True)
class Region:
    """The rows that meet all the conditions."""

    conditions: tuple[Condition, ...]

    def holds(self, X: Floats) -> Bools:
        """For each row."""
        inside = np.ones(len(X), bool)
        for condition in self.conditions:
            inside &= condition.holds(X)
        return inside

    def as_tree(self, value: float) -> Trees:
        """A tree with that value inside the region, and 0 elsewhere."""
        count = 2 * len(self.conditions) + 1
        column, left = np.full(count, LEAF), np.zeros(count, np.int64)
        threshold, missing_left, values = np.zeros(count), np.zeros(count, bool), np.zeros(count)
        node = 0
        for depth, condition in enumerate(self.conditions):
            column[node], threshold[node], left[node] = condition.column, condition.cut, 2 * depth + 1
            missing_left[node] = condition.if_missing != condition.above
            node = left[node] + condition.above
        values[node] = value
        return Trees(np.zeros(1, np.int64), column, threshold, missing_left, left, values)
