"""Distilling: a portable function, within the policy, that copies another model's effects on a site's rows."""

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import clip_extremes
from tedma_flwr.disclosure.policy import Policy, most_parameters
from tedma_flwr.estimation.additive import fit_additive
from tedma_flwr.estimation.basis import Basis
from tedma_flwr.estimation.boosting import DEPTH, Booster
from tedma_flwr.estimation.learners.arm_trees import Bins
from tedma_flwr.estimation.sample import Sample, assign_folds
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.terms import Terms
from tedma_flwr.portable.trees import Trees

_NEGLIGIBLE = 1e-3


def distil(sample: Sample, effects: Floats, policy: Policy, rng: np.random.Generator) -> EffectFunction:
    """Additive terms, then boosted trees. Those stop when they no longer carry over to other rows.

    What the other model has learnt by heart about single patients is thereby left behind.
    """
    X, ones, wanted = sample.X, np.ones(len(sample)), clip_extremes(effects)
    level, budget = float(wanted.mean()), most_parameters(policy, len(sample))
    if effects.var() <= 1e-12 * sample.average_variance:
        return EffectFunction(Terms.flat(level), Trees.join([]), fidelity=1.0)
    minimums, leaves = sample.minimums(policy), sample.minimums(policy, leaves=True)
    (terms,) = fit_additive(Basis.of(X, sample.widths, minimums), X, wanted - level, [ones], minimums, budget)
    terms = terms.scaled(1.0, plus=level)
    booster = Booster(X, Bins.of(X, sample.widths, minimums), leaves, wanted - terms.predict(X), ones)
    most = (budget - terms.parameters) // 2**DEPTH if booster.residual.var() > _NEGLIGIBLE * wanted.var() else 0
    rounds, _ = booster.cross_validate(assign_folds(sample.treated, rng), most)
    trees = booster.fit(rounds)
    missed = np.mean((effects - terms.predict(X) - trees.predict(X)) ** 2) / effects.var()
    return EffectFunction(terms, trees, fidelity=round(max(0.0, 1 - float(missed)), 2))
