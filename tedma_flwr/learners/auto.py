"""The default learner: an R-learner, additive first, with boosted trees where they help out of sample."""

import numpy as np

from tedma_flwr.learners.additive import fit_additive
from tedma_flwr.learners.basis import Basis
from tedma_flwr.learners.boosting import DEPTH, Booster
from tedma_flwr.learners.growing import Bins
from tedma_flwr.learners.sample import Sample, assign_folds
from tedma_flwr.models.portable import EffectFunction
from tedma_flwr.policy import ROWS_PER_PARAMETER, Policy


def fit_auto(sample: Sample, policy: Policy, rng: np.random.Generator) -> EffectFunction:
    """Aims at little bias: averaging over sites removes variance, but not a bias that they all share."""
    X, treated, arm = sample.X, sample.treated, sample.treatment_residual
    budget = len(sample) // ROWS_PER_PARAMETER
    basis = Basis.of(X, sample.widths, treated, policy)
    (terms,) = fit_additive(basis, X, treated, sample.outcome_residual, [arm], policy, budget)

    left_over = sample.outcome_residual - arm * terms.predict(X)
    booster = Booster(X, Bins.of(X, sample.widths, treated, policy), treated, left_over, arm, policy.min_arm)
    rounds, _ = booster.cross_validate(assign_folds(treated, rng))
    return EffectFunction(terms, booster.fit(min(rounds, (budget - terms.parameters) // 2**DEPTH)))
