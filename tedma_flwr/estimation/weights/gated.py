"""The default method's trees. They part the patients where the sites' differences from the target change, and in each
leaf a gate admits the sites whose pooled effect lies close to the target's.
"""

from typing import Any

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.weights.grid_trees import GridTrees
from tedma_flwr.portable.archive import LARGEST
from tedma_flwr.portable.trees import LEAF, Trees, sibling_order

GATE = 1.0  # in standard errors of the target's effect: a site nearer than that cannot be told from the target
_TREES, _DEPTH, _SMALLEST_LEAF = 16, 3, 0.1
_MOST_CONTRASTS = 8
_NO_SHARE = 1e-5  # of the precision: a target with no evidence, and no donor near it, borrows from all
_GATES = np.geomspace(GATE / 1.5, GATE * 1.5, _TREES)  # each tree has its own, so that no weight jumps at one value


def grow_gated(
    X: Floats, differences: Floats, variance: Floats, precision: Floats, rng: np.random.Generator
) -> tuple[GridTrees, Floats]:
    """The forest, and the squared differences that each column and, last, the site explain.

    `differences` is rows by sites: each site's effect less the target's, whose `variance` is given for each row.
    """
    share, unit = precision / precision.sum(), np.sqrt(variance.mean()) or 1.0
    weighted = (differences - differences.mean(axis=0)) * np.sqrt(share) / unit
    vectors, lengths, _ = np.linalg.svd(weighted, full_matrices=False)
    contrasts = (vectors * lengths)[:, :_MOST_CONTRASTS]
    contrasts = (contrasts * np.sign(contrasts[np.abs(contrasts).argmax(axis=0), range(contrasts.shape[1])])).round(5)
    # A split must explain a tenth of the target's variance, so where the sites are alike no tree need be grown.
    least_gain = 0.1 / contrasts.shape[1]
    can_split = X.shape[1] > 0 and contrasts.var(axis=0).mean() > least_gain
    gains = np.append(np.zeros(X.shape[1]), share @ differences.mean(axis=0) ** 2 / unit**2)
    trees, sets = [], []
    for gate in _GATES:
        rows, tree = rng.permutation(len(X))[: max(2, len(X) // 2)], _ROOT
        if can_split:
            grown = DecisionTreeRegressor(
                max_depth=_DEPTH,
                min_samples_leaf=_SMALLEST_LEAF,
                min_impurity_decrease=least_gain,
                random_state=int(rng.integers(2**31)),
            ).fit(X[rows], contrasts[rows])
            tree = _portable(grown.tree_)
            gains[:-1] += grown.tree_.compute_feature_importances(normalize=False) * contrasts.shape[1] / _TREES
        sums = tree.node_sums(X, np.column_stack([variance, differences**2]))
        trees.append(tree)
        admitted = sums[:, 1:] <= gate**2 * sums[:, :1]
        sets.append(admitted | (admitted @ share < _NO_SHARE)[:, None])
    every, site_set = np.unique(np.concatenate(sets), axis=0, return_inverse=True)
    return GridTrees(Trees.join(trees), site_set.astype(np.int64), every, share.clip(1e-12)), gains


def _portable(grown: Any) -> Trees:
    order, left = sibling_order(grown)
    splits = np.array(left) > 0
    column = np.where(splits, grown.feature[order], LEAF).astype(np.int64)
    threshold, missing_left = grown.threshold[order].clip(max=LARGEST), grown.missing_go_to_left[order] > 0
    return Trees(np.zeros(1, np.int64), column, threshold * splits, missing_left, np.array(left), np.zeros(len(order)))


_ROOT = Trees(
    np.zeros(1, np.int64), np.array([LEAF]), np.zeros(1), np.zeros(1, bool), np.zeros(1, np.int64), np.zeros(1)
)
