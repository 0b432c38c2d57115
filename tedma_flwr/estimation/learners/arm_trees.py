"""Growing one tree on binned covariates, with a least number of rows from each arm in every leaf.

No library's trees count the arms, which is why this is written out.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tedma_flwr.base.compute import compiled
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.payload.allowance import MOST_CUTS, Allowance
from tedma_flwr.portable.trees import LEAF, Trees

_PENALTY = 2.0  # as many rows will estimate the leaves as choose them
MISSING = MOST_CUTS + 1
COUNT, WEIGHT, SUM, SQUARES = range(4)  # the tallies kept for the control arm; the treated arm's follow
TREATED = 4


@dataclass(frozen=True)
class Bins:
    """Each value's bin (the number of cuts below it, or MISSING) and each column's coarse cuts."""

    codes: NDArray[np.uint8]
    cuts: Floats
    counts: Ints

    @classmethod
    def of(cls, allowance: Allowance) -> Self:
        """Bins at the allowance's cuts. A level that is too rare has none, so no tree can name it."""
        X, counts = allowance.X, np.array(list(map(len, allowance.cuts)), np.int64)
        cuts = np.zeros((X.shape[1], MOST_CUTS))
        for column, allowed in enumerate(allowance.cuts):
            cuts[column, : len(allowed)] = allowed
        codes = np.empty(X.shape, np.uint8)
        for column, count in enumerate(counts):
            codes[:, column] = np.searchsorted(cuts[column, :count], X[:, column])
        codes[np.isnan(X)] = MISSING
        return cls(codes, cuts, counts)


def tallies(treated: Bools, weight: Floats, value: Floats) -> Floats:
    """For each row, what it adds to a node's count, weight, weighted sum and weighted squares, by arm."""
    amounts = np.column_stack([np.ones(len(value)), weight, weight * value, weight * value**2])
    return np.column_stack([amounts * ~treated[:, None], amounts * treated[:, None]])


def grow(bins: Bins, rows: Ints, amounts: Floats, min_arm: int, depth: int) -> tuple[Trees, Floats]:
    """A tree on `rows` that maximises `honest_score`, still without values, and each node's sums of the `tallies`."""
    column, cut, missing_left, left, sums = _grow(bins.codes, bins.counts, rows.copy(), amounts, min_arm, depth)
    threshold, splits = np.zeros(len(column)), column != LEAF
    threshold[splits] = bins.cuts[column[splits], cut[splits]]
    return Trees(np.zeros(1, np.int64), column, threshold, missing_left, left, np.zeros(len(left))), sums


@compiled
def honest_score(sums: Floats, penalty: float) -> float:
    """Athey and Imbens' criterion for a leaf: rows times squared effect, less `penalty` times its variance."""
    count = sums[COUNT] + sums[TREATED + COUNT]
    effect, variance = 0.0, 0.0
    for arm in (0, TREATED):
        mean = sums[arm + SUM] / sums[arm + WEIGHT]
        effect = mean - effect
        variance += max(sums[arm + SQUARES] / sums[arm + WEIGHT] - mean * mean, 0.0) / max(sums[arm + COUNT] - 1, 1.0)
    return float(count * (effect * effect - penalty * variance))


@compiled
def _best_split(
    codes: NDArray[np.uint8], counts: Ints, rows: Ints, amounts: Floats, total: Floats, min_arm: int
) -> tuple[int, int, bool]:
    histogram = np.zeros((codes.shape[1], MISSING + 1, 2 * TREATED))
    for row in rows:
        arm = TREATED if amounts[row, TREATED + COUNT] > 0 else 0
        for column in range(codes.shape[1]):
            for tally in range(arm, arm + TREATED):
                histogram[column, codes[row, column], tally] += amounts[row, tally]
    tolerance = 1e-9 * (total[SQUARES] + total[TREATED + SQUARES])  # ties go to the first, whatever the unit
    best = -np.inf  # the tree grows past splits of no gain, and is pruned afterwards
    found = (LEAF, 0, False)
    below, above = np.zeros(2 * TREATED), np.zeros(2 * TREATED)
    for column in range(codes.shape[1]):
        missing = histogram[column, MISSING]
        any_missing = missing[COUNT] + missing[TREATED + COUNT] > 0
        for missing_left in range(1 + any_missing):
            for tally in range(2 * TREATED):
                below[tally] = missing[tally] * missing_left
            for cut in range(counts[column]):
                for tally in range(2 * TREATED):
                    below[tally] += histogram[column, cut, tally]
                    above[tally] = total[tally] - below[tally]
                if min(below[COUNT], below[TREATED + COUNT], above[COUNT], above[TREATED + COUNT]) < min_arm:
                    continue
                score = honest_score(below, _PENALTY) + honest_score(above, _PENALTY)
                if score > best + tolerance:
                    larger_left = below[COUNT] + below[TREATED + COUNT] > above[COUNT] + above[TREATED + COUNT]
                    best, found = score, (column, cut, missing_left == 1 if any_missing else larger_left)
    return found


@compiled
def _grow(
    codes: NDArray[np.uint8], counts: Ints, rows: Ints, amounts: Floats, min_arm: int, depth: int
) -> tuple[Ints, Ints, Bools, Ints, Floats]:
    room = min(2 ** (depth + 1), len(rows) // min_arm + 1)
    column, cut, left = np.zeros(room, np.int64), np.zeros(room, np.int64), np.zeros(room, np.int64)
    start, stop, level = np.zeros(room, np.int64), np.zeros(room, np.int64), np.zeros(room, np.int64)
    missing_left, sums = np.zeros(room, np.bool_), np.zeros((room, 2 * TREATED))
    stop[0] = len(rows)
    node, nodes = 0, 1
    while node < nodes:
        members = rows[start[node] : stop[node]]
        for row in members:
            for tally in range(2 * TREATED):
                sums[node, tally] += amounts[row, tally]
        column[node] = LEAF
        if level[node] < depth and min(sums[node, COUNT], sums[node, TREATED + COUNT]) >= 2 * min_arm:
            split = _best_split(codes, counts, members, amounts, sums[node], min_arm)
            column[node], cut[node], missing_left[node] = split
        if column[node] != LEAF:
            middle = 0
            for place in range(len(members)):
                code = codes[members[place], column[node]]
                if code <= cut[node] or (code == MISSING and missing_left[node]):
                    members[place], members[middle] = members[middle], members[place]
                    middle += 1
            left[node] = nodes
            start[nodes], stop[nodes] = start[node], start[node] + middle
            start[nodes + 1], stop[nodes + 1] = start[node] + middle, stop[node]
            level[nodes] = level[nodes + 1] = level[node] + 1
            nodes += 2
        node += 1
    return column[:nodes], cut[:nodes], missing_left[:nodes], left[:nodes], sums[:nodes]
