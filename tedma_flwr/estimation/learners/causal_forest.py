"""EconML's causal forest, made portable.

Leaves that are large enough to leave the site flatten a strong effect. So the forest is grown on what the default
learner leaves, and added to that.

EconML chooses the splits. Its own leaves hold each arm's moments, sometimes of a single patient, so they stay
behind: each leaf is estimated anew, as a difference between arms, on the rows that its tree did not see.
The forest then has more leaves than the site has rows, enough to solve for every outcome, so it is distilled.
"""

from typing import Any

import numpy as np

from tedma_flwr.base.types import Ints
from tedma_flwr.disclosure.payload.allowance import Allowance
from tedma_flwr.estimation.adjustment.search import SearchSpace
from tedma_flwr.estimation.learners.arm_trees import MISSING, Bins, tallies
from tedma_flwr.estimation.learners.distil import distil
from tedma_flwr.estimation.learners.honest import estimate_leaves
from tedma_flwr.estimation.learners.r_learner import clear_features, fit_r_learner
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.trees import LEAF, Trees, sibling_order

_TREES = 100
_MOST_LEAVES = 500


def fit_causal_forest(sample: Sample, allowance: Allowance, rng: np.random.Generator) -> EffectFunction:
    """The mean of honest trees on residualised outcomes, each split at coarse cuts only."""
    from econml.grf import CausalForest  # takes two seconds to import

    if not sample.X.shape[1]:
        return distil(np.full(len(sample), sample.aipw_scores.mean()), allowance)
    bins = Bins.of(allowance)
    middle = bins.counts // 2  # EconML takes no missing values, so they go with the middle bin
    codes = np.where(bins.codes == MISSING, middle, bins.codes).astype(float)
    space, multiplier = SearchSpace.within(allowance), sample.treatment_residual
    clear = clear_features(space, allowance, sample.outcome_residual, multiplier)
    start = fit_r_learner(sample, allowance, rng).predict(sample.X)
    residual = sample.outcome_residual - multiplier * start
    rarer_arm = min(sample.treated.mean(), 1 - sample.treated.mean())
    forest = CausalForest(
        n_estimators=_TREES,
        min_samples_leaf=max(round(1.2 * allowance.leaves.min_arm / rarer_arm), len(sample) // (2 * _MOST_LEAVES)),
        max_samples=0.5,
        honest=False,
        inference=False,
        n_jobs=1,
        random_state=int(rng.integers(2**31)),
    )
    # Standardised and rounded, so that EconML sees the same numbers in any unit of the outcome.
    forest.fit(codes, sample.treatment_residual, (residual / (residual.std() or 1.0)).round(6))

    amounts = tallies(sample.treated, sample.inverse_propensity, residual)
    trees = []
    for grown, seen in zip(forest.estimators_, forest.get_subsample_inds(), strict=True):
        fresh = np.ones(len(sample), bool)
        fresh[seen] = False
        trees.append(estimate_leaves(_splits_of(grown.tree_, bins, middle), sample.X, amounts, fresh, allowance.groups))
    return distil(start + Trees.join(trees).predict(sample.X) / _TREES, allowance, clear)


def _splits_of(grown: Any, bins: Bins, middle: Ints) -> Trees:
    """An EconML tree on bin numbers as a tree on the covariates, with siblings side by side."""
    order, left = sibling_order(grown)
    splits = np.array(left) > 0
    column = np.where(splits, grown.feature[order], LEAF).astype(np.int64)
    cut = np.where(splits, grown.threshold[order], 0).astype(np.int64)
    threshold, missing_left = bins.cuts[column, cut], middle[column] <= cut
    return Trees(np.zeros(1, np.int64), column, threshold, missing_left, np.array(left), np.zeros(len(order)))
