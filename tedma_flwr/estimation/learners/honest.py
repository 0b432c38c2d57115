"""Giving a tree its leaf effects from rows that had no say in its splits."""

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.groups import GroupMinimums
from tedma_flwr.estimation.learners.arm_trees import SUM, TREATED, WEIGHT
from tedma_flwr.portable.trees import Trees


def estimate_leaves(tree: Trees, X: Floats, amounts: Floats, fresh: Bools, minimums: GroupMinimums) -> Trees:
    """The tree with the weighted difference between arms in each leaf, on the `fresh` rows.

    Leaves are merged if those rows fall short of the minimums, or if a few heavy weights would make up most of an arm.
    A tree left with no split chose nothing, so it may use every row.
    """
    weights = [WEIGHT, TREATED + WEIGHT]
    tallied = tree.node_sums(X[fresh], np.column_stack([amounts, amounts[:, weights] ** 2, minimums.kinds.T])[fresh])
    sums, squares, counts = np.split(tallied, [2 * TREATED, 2 * TREATED + 2], axis=1)
    is_even = np.all(sums[:, weights] ** 2 >= squares * minimums.min_arm / 2, axis=1)
    tree, kept = tree.merged(is_even & np.all(counts >= minimums.least, axis=1))
    sums = sums[kept] if len(kept) > 1 else amounts.sum(axis=0, keepdims=True)
    return tree.with_leaves(sums[:, TREATED + SUM] / sums[:, TREATED + WEIGHT] - sums[:, SUM] / sums[:, WEIGHT])
