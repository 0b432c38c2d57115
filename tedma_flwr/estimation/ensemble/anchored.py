"""The default method: anchor, gated forests and the local model, mixed by their held-out R-loss."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import coarsened
from tedma_flwr.disclosure.groups import group_minimums
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.basis import Basis
from tedma_flwr.estimation.ensemble.anchor import fit_anchor
from tedma_flwr.estimation.ensemble.blends import AnchoredBlend
from tedma_flwr.estimation.ensemble.grid import Grid, nearest_distance
from tedma_flwr.estimation.ensemble.panel import Claims, DonorEffects
from tedma_flwr.estimation.learners.choice import Learner
from tedma_flwr.estimation.sample import FOLDS, Sample, assign_folds

_GATES = (1.5, 3.0, 6.0)
_ANCHOR_PRIOR = 0.5
_STRANGE = 15.0  # squared distance between donors, in variances of an average effect, that doubles the local prior
_TEMPERATURE = 2.0
_TREES, _TRIAL_TREES = 100, 20
_MOST_SUBJECTS = 1000
_LEAVES = 8  # about as many regions of the covariates as one tree may weight differently


def fit_anchored(
    sample: Sample,
    local: Floats,
    panel: DonorEffects,
    claims: Claims,
    learner: Learner,
    policy: Policy,
    rng: np.random.Generator,
) -> tuple[AnchoredBlend, Floats]:
    """The blend, and the gain due to each column and the site. `local` is the target's own estimate."""
    basis = Basis.of(sample.X, sample.widths, group_minimums(policy, sample.treated))
    coarse = coarsened(sample.X, sample.widths)
    fold = assign_folds(sample.treated, rng)
    held_out = np.empty((len(sample), 2 + len(_GATES)))
    for number in range(FOLDS):
        fit, own = fold != number, fold == number
        part, X, own_panel = sample.take(fit), sample.X[own], panel.take(own)
        own_local = learner(part, policy, rng).predict(sample.X)
        blend, _ = _candidates(part, basis, coarse[fit], own_local[fit], panel.take(fit), claims, _TRIAL_TREES, rng)
        held_out[own, 0] = own_local[own]
        for candidate, mixture in enumerate(np.eye(held_out.shape[1])[1:], start=1):
            held_out[own, candidate] = blend.mixed(mixture).account(X, own_local[own], own_panel).effect
    distance = nearest_distance(panel.effects)
    mixture = _guard(sample, held_out, distance**2 / (sample.average_variance + np.median(claims.variance)))
    blend, gains = _candidates(sample, basis, coarse, local, panel, claims, _TREES, rng)
    return blend.mixed(mixture), gains


def _candidates(
    sample: Sample,
    basis: Basis,
    coarse: Floats,
    local: Floats,
    panel: DonorEffects,
    claims: Claims,
    trees: int,
    rng: np.random.Generator,
) -> tuple[AnchoredBlend, Floats]:
    form = fit_anchor(sample, basis, panel, claims, claims.share).anchor
    rows = rng.permutation(len(sample))[:_MOST_SUBJECTS]
    effects = panel.effects[rows]
    anchor = form.predict(sample.X[rows], effects)[:, 0]
    variance = np.append(sample.average_variance, claims.variance)
    precision = np.clip(np.median(variance) / variance, 1e-6, 1e6)
    # Less the anchor, so that splits go to where sites disagree and not to the shape that they share.
    differences = np.column_stack([anchor, effects]) - anchor[:, None]
    grid = Grid(coarse[rows], differences, precision, 0.0, max(5, len(rows) // (4 * _LEAVES)), 12, focus=0)
    forests, gains = [], np.zeros(sample.X.shape[1] + 1)
    for gate in _GATES:
        forest, gain = replace(grid, least_gap=gate * np.sqrt(sample.average_variance)).forest(trees, 0.5, True, rng, 1)
        forests.append(forest)
        gains += gain
    weights = _nearest_weights(np.column_stack([local[rows], effects]) - anchor[:, None], variance)
    return AnchoredBlend(form, weights, tuple(forests), np.zeros(0)), gains


def _nearest_weights(differences: Floats, variance: Floats) -> Floats:
    """Weights, none negative and summing to 1, whose average lies nearest the anchor. Equals share by precision."""
    cost = differences.T @ differences / len(differences) + np.diag(variance)
    root = np.linalg.cholesky(cost / cost.diagonal().min() + 1e-12 * np.diag(cost.diagonal() / cost.diagonal().min())).T
    weights = nnls(root, np.linalg.solve(root.T, np.ones(len(cost))), maxiter=30 * len(cost))[0]
    return np.asarray(weights / weights.sum())


def _guard(sample: Sample, held_out: Floats, strangeness: float) -> Floats:
    """Exponential weights on the candidates. The less the donors resemble each other, the more the local model's."""
    loss = np.array([sample.r_loss(effect).sum() for effect in held_out.T])
    noise = max(loss.min() / len(sample), sample.average_variance)
    prior = np.array([1 + strangeness / _STRANGE, _ANCHOR_PRIOR, *np.ones(len(_GATES))])
    weight = prior * np.exp(-(loss - loss.min()) / (2 * _TEMPERATURE * noise))
    return np.asarray(weight / weight.sum())
