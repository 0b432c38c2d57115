"""Giving a tree its leaf effects from rows that had no say in its splits."""

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.learners.growing import COUNT, SUM, TREATED, WEIGHT
from tedma_flwr.models.trees import Trees
from tedma_flwr.policy import Policy


def estimate_leaves(tree: Trees, X: Floats, amounts: Floats, fresh: Bools, policy: Policy) -> Trees:
    """The tree with the weighted difference between arms in each leaf, on the `fresh` rows.

    Leaves with too few of those rows are merged. A tree left with no split chose nothing, so it may use every row.
    """
    sums = tree.node_sums(X[fresh], amounts[fresh])
    stands = np.minimum(sums[:, COUNT], sums[:, TREATED + COUNT]) >= policy.min_arm
    tree, kept = tree.cut(stands[tree.left] & stands[np.minimum(tree.left + 1, len(stands) - 1)])
    sums = sums[kept] if len(kept) > 1 else amounts.sum(axis=0, keepdims=True)
    return tree.with_leaves(sums[:, TREATED + SUM] / sums[:, TREATED + WEIGHT] - sums[:, SUM] / sums[:, WEIGHT])
