"""Cost-complexity pruning with the penalty chosen by cross-validation, for any measure of a leaf's cost."""

from collections.abc import Sequence

import numpy as np

from tedma_flwr.base.compute import compiled
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.portable.trees import Trees

_PENALTIES = 130  # ten for each power of ten: one split's gain can dwarf all the others


def splits_to_keep(tree: Trees, cost: Floats, folds: Sequence[tuple[Trees, Floats, Floats]]) -> Bools:
    """Which splits of `tree` survive. `cost` is each node's, were it a leaf.

    Each fold gives its own tree, with its nodes' costs on the training rows and on the held-out rows.
    """
    leaves = tree.is_leaf
    largest = cost[0] - _prune(tree.left, leaves, cost, cost, 0.0)[1]
    if largest <= 0:
        return np.zeros(len(cost), bool)
    penalties = np.geomspace(1.01 * largest, 1e-13 * largest, _PENALTIES)
    held_out = np.array(
        [
            sum(_prune(part.left, part.is_leaf, fit, test, penalty)[1] for part, fit, test in folds)
            for penalty in penalties
        ]
    )
    best = np.argmin(held_out)  # of equals, the smallest tree
    return _prune(tree.left, leaves, cost, cost, penalties[best])[0]


@compiled
def _prune(left: Ints, is_leaf: Bools, cost: Floats, other_cost: Floats, penalty: float) -> tuple[Bools, float]:
    """The splits of the subtree with least `cost + penalty * leaves`, and that subtree's `other_cost`."""
    best, other, keep = cost.copy(), other_cost.copy(), np.zeros(len(cost), np.bool_)
    for node in range(len(cost) - 1, -1, -1):
        if not is_leaf[node]:
            split = best[left[node]] + best[left[node] + 1] + penalty
            if split < best[node]:
                best[node], other[node], keep[node] = split, other[left[node]] + other[left[node] + 1], True
    return keep, other[0]
