"""The default learner: an R-learner, additive first, with boosted trees where they help out of sample."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from tedma_flwr.disclosure.policy import Policy, most_parameters
from tedma_flwr.estimation.additive import fit_additive
from tedma_flwr.estimation.basis import Basis
from tedma_flwr.estimation.boosting import DEPTH, Booster
from tedma_flwr.estimation.learners.arm_trees import Bins
from tedma_flwr.estimation.sample import Sample, assign_folds
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.trees import Trees

_HANDICAP = 3.0  # in log odds, since the trees' held-out loss is the best of many rounds
_LEAST_SHARE = 0.25


def fit_auto(sample: Sample, policy: Policy, rng: np.random.Generator) -> EffectFunction:
    """Aims at little bias: averaging over sites removes variance, but not a bias that they all share.

    Trees are tried twice: on what the additive part leaves, and in its place. A sharp step is much easier to find
    before smooth terms have blurred it. The two fits are mixed by their held-out R-loss.
    """
    X, arm, residual = sample.X, sample.treatment_residual, sample.outcome_residual
    budget, fold = most_parameters(policy, len(sample)), assign_folds(sample.treated, rng)
    minimums, leaves = sample.minimums(policy), sample.minimums(policy, leaves=True)
    (terms,) = fit_additive(Basis.of(X, sample.widths, minimums), X, residual, [arm], minimums, budget)
    level = float(arm @ residual / (arm @ arm))
    after = Booster(X, Bins.of(X, sample.widths, minimums), leaves, residual - arm * terms.predict(X), arm)
    instead = replace(after, residual=residual - arm * level)
    (rounds_after, added), (rounds_instead, alone) = after.cross_validate(fold), instead.cross_validate(fold)

    smooth_loss, tree_loss = sample.r_loss(sample.pilot + added).sum(), sample.r_loss(level + alone).sum()
    noise = max(smooth_loss / len(sample), sample.average_variance)
    share = float(expit((smooth_loss - tree_loss) / (4 * noise) - _HANDICAP)) if rounds_instead else 0.0
    most_trees = (budget - terms.parameters) // 2**DEPTH
    if share < _LEAST_SHARE or rounds_instead > most_trees:
        share, rounds_instead = 0.0, 0
    trees = [
        instead.fit(rounds_instead).scaled(share),
        after.fit(min(rounds_after, most_trees - rounds_instead)).scaled(1 - share),
    ]
    return EffectFunction(terms.scaled(1 - share, plus=share * level), Trees.join(trees))
