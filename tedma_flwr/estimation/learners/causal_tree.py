"""Athey and Imbens' honest causal tree (PNAS 2016), weighted by inverse propensity.

It is grown on the outcome less its cross-fitted baseline, which leaves the effect as it is and removes noise.
"""

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.payload.allowance import CLEAR_TERM_COST, Allowance
from tedma_flwr.estimation.learners.arm_trees import COUNT, TREATED, Bins, grow, honest_score, tallies
from tedma_flwr.estimation.learners.honest import estimate_leaves
from tedma_flwr.estimation.learners.pruning import splits_to_keep
from tedma_flwr.estimation.sample import FOLDS, Sample
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.terms import Terms
from tedma_flwr.portable.trees import Trees

_DEPTH = 20


def fit_causal_tree(sample: Sample, allowance: Allowance, rng: np.random.Generator) -> EffectFunction:
    """Half of the rows choose and prune the splits; the other half estimate the leaves."""
    bins = Bins.of(allowance)
    min_arm = allowance.leaves.min_arm  # a leaf takes this many from each arm of each half
    amounts = tallies(sample.treated, sample.inverse_propensity, sample.outcome_residual)
    fresh = sample.sampling.folds(sample.treated, rng, 2) == 1
    rows = np.flatnonzero(~fresh)
    tree, sums = grow(bins, rows, amounts, min_arm, _DEPTH)
    if len(sums) > 1:
        fold, folds = sample.sampling.take(rows).folds(sample.treated[rows], rng, FOLDS), []
        for number in range(FOLDS):
            grown, fold_sums = grow(bins, rows[fold != number], amounts, min_arm, _DEPTH)
            held_out = rows[fold == number]
            held_out_sums = grown.node_sums(sample.X[held_out], amounts[held_out])
            folds.append((grown, _costs(grown, fold_sums, fresh.sum()), _costs(grown, held_out_sums, fresh.sum())))
        tree, _ = tree.cut(splits_to_keep(tree, _costs(tree, sums, fresh.sum()), folds))
    # Nodes are numbered level by level, so the budget goes to the splits nearest the root.
    tree, _ = tree.cut(np.cumsum(~tree.is_leaf) <= allowance.most_terms(CLEAR_TERM_COST))
    return EffectFunction(Terms.flat(), estimate_leaves(tree, sample.X, amounts, fresh, allowance.leaves))


def _costs(tree: Trees, sums: Floats, estimating_rows: int) -> Floats:
    """The honest criterion as a cost. A node with too few rows to be judged takes its share of its parent's."""
    rows = sums[:, COUNT] + sums[:, TREATED + COUNT]
    per_row = np.zeros(len(sums))
    for node, is_leaf in enumerate(tree.is_leaf):
        if min(sums[node, COUNT], sums[node, TREATED + COUNT]) >= 2:
            per_row[node] = -honest_score(sums[node], 1 + rows[0] / estimating_rows) / rows[node]
        if not is_leaf:
            per_row[tree.left[node] : tree.left[node] + 2] = per_row[node]
    return per_row * rows
