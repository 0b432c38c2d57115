"""Doubt for the few patients on whom the target's own rows contradict the network.

A group that is too small to leave any site looks ordinary in every donor's model, and the donors then outvote the
target. So each end of each covariate is searched for such a group, and there the interval reaches to its own rows.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Bools, Floats
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.archive import ArrayReader

_LARGEST_GROUP, _LEAST_IN_ARM = 0.12, 3  # a larger share of the rows would show in the donors' terms
_CUTS_APART, _MARGIN = 4, 4.0  # chance passes 2 log(4 columns) + 4 in about 1 network in 10, for a few rows
_MOST_GROUPS = 3
_SHARE_OF_DRAWS = 0.25  # enough for a 95% interval to reach 1.3 standard errors past the group's own estimate


@dataclass(frozen=True)
class Dissent:
    """Groups by column, sign and cut: those with `sign * value >= cut`. Draws by groups: what their effect may add."""

    groups: Floats
    draws: Floats

    @classmethod
    def of(cls, sample: Sample, pooled: Floats, shape: Floats, draws: int, rng: np.random.Generator) -> Self:
        """`pooled` is the network's working effect on the target's rows, and `shape` their relative variance."""
        bar = 2 * math.log(_CUTS_APART * max(sample.X.shape[1], 1)) + _MARGIN
        found = [] if sample.assumed else [each for each in _best_ends(sample, pooled, shape) if each[0] > bar]
        table = np.array(sorted(found, reverse=True)[:_MOST_GROUPS]).reshape(-1, 6)
        is_followed = rng.random((draws, len(table))) < _SHARE_OF_DRAWS
        return cls(table[:, 3:], is_followed * rng.normal(table[:, 1], table[:, 2], is_followed.shape))

    def holds(self, X: Floats) -> Bools:
        """Rows by groups."""
        column, sign, cut = self.groups.T
        return np.asarray(X[:, column.astype(np.int64)] * sign >= cut)

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return vars(self)

    @classmethod
    def read(cls, reader: ArrayReader, encoded: int, draws: int) -> Self:
        """Validated groups over that many encoded columns."""
        groups = reader.floats("groups", None, 3)
        reader.require(len(groups) <= _MOST_GROUPS and bool(np.isin(groups[:, 0], range(encoded)).all()), "bad groups")
        return cls(groups, reader.floats("draws", draws, len(groups)))


def _best_ends(sample: Sample, pooled: Floats, shape: Floats) -> Iterator[tuple[float, ...]]:
    """For each end of each column: the chi-square, size and error of its most unexplained group, and that group.

    A smooth model follows such a group a part of the way. So the chi-square is of the group's distance from the
    network's effect kept within its central range, or from that effect itself if that is larger.
    """
    multiplier, most = sample.treatment_residual, int(_LARGEST_GROUP * len(sample))
    pull = multiplier * (sample.working_residual - multiplier * pooled)
    squared = sample.influence**2
    noise = squared / squared.sum() * shape.clip(0.2) * sample.working_variance * sample.treatment_information**2
    followed = multiplier**2 * (pooled - pooled.clip(*np.quantile(pooled, [_LARGEST_GROUP, 1 - _LARGEST_GROUP])))
    parts = np.column_stack([pull, multiplier**2, noise, pull**2, followed, sample.treated, ~sample.treated])
    for column, values in enumerate(sample.X.T):
        for sign in (1.0, -1.0):
            end = np.argsort(-sign * values, kind="stable")[: most + 1]
            total, weight, expected, squares, part_way, *arms = np.cumsum(parts[end[:-1]], axis=0).T
            is_group = (np.minimum(*arms) >= _LEAST_IN_ARM) & (sign * np.diff(values[end]) < 0)
            if is_group.any():
                # One wild outcome must not make a group, so the scatter within it counts if that is larger.
                variance = np.maximum(expected, squares - total**2 / (arms[0] + arms[1])) * sample.design_effect
                chi_square = is_group * np.maximum(total**2, (total + part_way) ** 2) / variance
                at = int(np.argmax(chi_square))
                step, error = total[at] / weight[at], math.sqrt(variance[at]) / weight[at]
                yield chi_square[at], step, error, column, sign, sign * values[end[at : at + 2]].mean()
