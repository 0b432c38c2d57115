"""Cross-fitting a site's propensity and baseline outcome."""

from typing import Any, TypeAlias

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from tedma_flwr.base.outliers import is_wild
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.coarse import clip_extremes, medians_of
from tedma_flwr.disclosure.groups import group_minimums
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.additive import fit_additive
from tedma_flwr.estimation.basis import Basis
from tedma_flwr.estimation.boosting import Booster
from tedma_flwr.estimation.learners.arm_trees import Bins
from tedma_flwr.estimation.sample import FOLDS, Sample, assign_folds

Propensity: TypeAlias = Any
"""A known chance, None to estimate it, or a scikit-learn classifier to estimate it with."""

CLIP = 0.025
_NUISANCE_POLICY = Policy(min_arm=3)  # these fits never leave the site, so they need only be stable


def cross_fit(
    X: Floats,
    widths: tuple[int, ...],
    treated: Bools,
    recorded: Floats,
    propensity: Propensity,
    rng: np.random.Generator,
) -> Sample:
    """The rows with their propensity and baseline, each predicted from the other folds."""
    outcome = clip_extremes(recorded)
    fold = assign_folds(treated, rng)
    minimums = group_minimums(_NUISANCE_POLICY, treated)
    basis = Basis.of(X, widths, minimums)
    if isinstance(propensity, float):
        chance = np.full(len(X), propensity)
    elif propensity is None:
        chance = np.clip(_logistic_propensity(basis, X, treated, fold), CLIP, 1 - CLIP)
    else:
        classifier = _seeded(propensity, int(rng.integers(2**31)))
        chance = np.clip(_held_out_chance(classifier, _filled(X), treated, fold), CLIP, 1 - CLIP)

    # Fitting the effect alongside keeps a large effect from being noise to the baseline.
    ones, arm = np.ones(len(X)), treated - chance
    baseline, pilot = np.empty(len(X)), np.empty(len(X))
    for number in range(FOLDS):
        fit, own = fold != number, fold == number
        level = outcome[fit].mean()
        mean, effect = fit_additive(basis, X[fit], outcome[fit] - level, [ones[fit], arm[fit]], minimums.take(fit))
        baseline[own], pilot[own] = level + mean.predict(X[own]), effect.predict(X[own])
    booster = Booster(X, Bins.of(X, widths, minimums), minimums, outcome - baseline - arm * pilot, ones)
    return Sample(X, widths, treated, recorded, outcome, chance, baseline + booster.cross_validate(fold)[1], pilot)


def poor_overlap(sample: Sample) -> float:
    """The share of rows that were almost sure of their arm."""
    return float(np.mean(np.minimum(sample.propensity, 1 - sample.propensity) < 2 * CLIP))


def _logistic_propensity(basis: Basis, X: Floats, treated: Bools, fold: Ints) -> Floats:
    """The best, by held-out likelihood, of the share treated and a few ridge logistic regressions."""
    design = basis.design(X)
    candidates = [np.array([treated[fold != number].mean() for number in range(FOLDS)])[fold]]
    if design.shape[1]:
        for hinges, strength in ((0.0, 0.01), (0.0, 0.1), (0.0, 2.0), (0.5, 0.3)):
            model = LogisticRegression(C=strength, solver="newton-cholesky")
            candidates.append(_held_out_chance(model, design * np.where(basis.is_hinge, hinges, 1.0), treated, fold))
    return max(candidates, key=lambda chance: np.log(np.where(treated, chance, 1 - chance).clip(CLIP)).sum())


def _held_out_chance(classifier: Any, features: Floats, treated: Bools, fold: Ints) -> Floats:
    chance = np.empty(len(treated))
    for number in range(FOLDS):
        fit, own = fold != number, fold == number
        chance[own] = clone(classifier).fit(features[fit], treated[fit].astype(int)).predict_proba(features[own])[:, 1]
    return chance


def _seeded(classifier: Any, seed: int) -> Any:
    unset = [name for name, value in classifier.get_params().items() if name.endswith("random_state") and value is None]
    return clone(classifier).set_params(**dict.fromkeys(unset, seed))


def _filled(X: Floats) -> Floats:
    """X with medians for missing and wild numbers, then marks for the missing, since most classifiers refuse NaN."""
    missing = np.isnan(X)
    wild = np.column_stack([is_wild(values) for values in X.T])
    return np.column_stack([np.where(missing | wild, medians_of(X), X), missing[:, missing.any(axis=0)]])
