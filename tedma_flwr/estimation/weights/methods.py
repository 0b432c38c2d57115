"""What a method is, and the methods, listed once: the default, and the paper's Algorithm 1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

import numpy as np
from sklearn.base import clone

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import coarsened
from tedma_flwr.estimation.evidence.site_estimates import SiteEstimates
from tedma_flwr.estimation.inference.across_sites import target_columns
from tedma_flwr.estimation.model.pooling import Network
from tedma_flwr.estimation.model.support import Ranges
from tedma_flwr.estimation.sample import FOLDS, Sample
from tedma_flwr.estimation.weights.blends import Blend, GatedWeights, LeafMeans, LeafWeights
from tedma_flwr.estimation.weights.estimators import EnsembleForest, EnsembleTree
from tedma_flwr.estimation.weights.gated import grow_gated
from tedma_flwr.estimation.weights.grid_trees import GridTrees

MethodName: TypeAlias = Literal["auto", "forest", "tree"]
Method: TypeAlias = MethodName | EnsembleForest | EnsembleTree

_MOST_SUBJECTS = 400  # the pooled effects have no noise, so more patients would show the trees nothing new
_WIDENINGS, _TRIAL_TREES = (1.0, 3.0, 10.0, 100.0), 50
_MOST_SIZES = 10  # no donor counts as larger than this many usual sites


@dataclass(frozen=True)
class Ingredients:
    """What a method may use. `effects` is the target's rows by donors; `fit_local` fits the target's own learner."""

    sample: Sample
    network: Network
    effects: Floats
    sizes: Floats
    ranges: Ranges
    local: SiteEstimates
    fit_local: Callable[[Sample], SiteEstimates]
    is_check: bool


@dataclass(frozen=True)
class Blended:
    """A blend, the target's own estimate within it, and the gain due to each encoded column and, last, the site."""

    blend: Blend
    target: SiteEstimates
    gains: Floats


class Blender(Protocol):
    """Learns whom to borrow from."""

    @property
    def takes_flagged_donors(self) -> bool:
        """Whether it is left to the trees to cut off a donor whose effects look wrong."""

    def __call__(self, given: Ingredients, rng: np.random.Generator) -> Blended:
        """The fitted blend."""


@dataclass(frozen=True)
class GatedTrees:
    """The default."""

    takes_flagged_donors: bool = False

    def __call__(self, given: Ingredients, rng: np.random.Generator) -> Blended:
        """Grow gated trees on the sites' pooled effects."""
        sample, network = given.sample, given.network
        rows, pooled = rng.permutation(len(sample))[:_MOST_SUBJECTS], network.pooled
        columns = target_columns(network.design, sample.X[rows])
        differences = columns @ (pooled.means - pooled.means[0]).T - network.explained
        # The median absolute deviation, since the heavy tail would open the gate to every site.
        variance = (1.4826 * np.median(np.abs(columns @ (pooled.draws[:200] - pooled.means[0]).T), axis=1)) ** 2
        X = np.zeros((len(rows), 0)) if given.is_check else coarsened(sample.X, sample.widths)[rows]
        trees, gains = grow_gated(X, differences, variance, network.precision, rng)
        return Blended(GatedWeights(trees, given.ranges), given.local, gains)


@dataclass(frozen=True)
class PapersAlgorithm:
    """One half of the target's rows train its model, and the other half make the grid."""

    ensemble: EnsembleForest | EnsembleTree
    takes_flagged_donors: bool = True

    def __call__(self, given: Ingredients, rng: np.random.Generator) -> Blended:
        """Fit a copy of the ensemble to the sites' own estimates."""
        sample, ensemble, design = given.sample, clone(self.ensemble), given.network.design
        if ensemble.random_state is None:
            ensemble.random_state = int(rng.integers(2**31))
        in_grid = sample.sampling.folds(sample.treated, rng, 2) == 1
        training, X = sample.take(~in_grid), sample.X[in_grid]
        half = given.fit_local(training)
        predictions = np.column_stack([half.predict(X, design.on(X)), given.effects[in_grid]])
        sizes = np.append(len(sample), given.sizes)
        sizes[1:] = sizes[1:].clip(max=_MOST_SIZES * np.median(sizes))
        coarse = coarsened(sample.X, sample.widths)[in_grid] if X.shape[1] else np.zeros((len(X), 1))
        unit = np.sqrt(training.average_variance)
        noise, at_x = _best_use(ensemble, coarse, predictions, sizes, unit, sample.take(in_grid))
        ensemble.fit(coarse, predictions, noise=noise, sizes=sizes, site=0)
        trees, gains = ensemble.grid_trees_, ensemble.feature_importances_
        if not X.shape[1]:  # the stand-in column was never split, and the site takes its place
            trees, gains = trees.without_covariates(), gains[1:]
        if (own_share := _own_share(given, trees, half, rng)) or at_x:
            return Blended(LeafWeights(trees, own_share), given.local, gains)
        return Blended(LeafMeans(trees), half, gains)


def _best_use(
    ensemble: EnsembleForest | EnsembleTree, X: Floats, predictions: Floats, sizes: Floats, noise: float, rows: Sample
) -> tuple[float, bool]:
    """The gate's unit, and whether to take the sites' estimates at x in place of the leaves' means.

    They are `noise` and no, unless another choice fits the grid's own `rows` better by a standard error.

    Where the effect varies much, the half-model errs by far more than the `noise` of its average, and would cut the
    target off from donors like it. And leaves of a few hundred subjects flatten what the sites found. No prediction
    in the grid has seen the outcomes of its rows, so they can judge both.
    """
    trial, losses = clone(ensemble), {}
    if isinstance(trial, EnsembleForest):
        trial.n_estimators = min(trial.n_estimators, _TRIAL_TREES)
    for unit in noise * np.array(_WIDENINGS):
        trees = trial.fit(X, predictions, noise=unit, sizes=sizes, site=0).grid_trees_
        means, weights = trees.evaluate(X, 0, weights=True)
        losses[unit, False] = rows.r_loss(means)
        losses[unit, True] = rows.r_loss(np.sum(weights * predictions, axis=1))
    return max(losses, key=lambda use: _sure_gain(rows, losses[noise, False], losses[use], errors=1))


def _own_share(given: Ingredients, trees: GridTrees, half: SiteEstimates, rng: np.random.Generator) -> float:
    """The share, by stacking, that the target's own learner keeps if its rows clearly know better than the blend.

    Donors may all lack something that their policies keep in, and that half of the target's rows do not show.
    """
    sample, X, design = given.sample, given.sample.X, given.network.design
    weights = trees.evaluate(X, 0, weights=True)[1]
    from_donors = np.sum(weights[:, 1:] * given.effects, axis=1)
    blend = from_donors + weights[:, 0] * half.predict(X, design.on(X))[:, 0]
    if _sure_gain(sample, sample.r_loss(blend), sample.r_loss(sample.pilot), errors=2) <= 0:
        return 0.0
    fold, own = sample.sampling.folds(sample.treated, rng, FOLDS), np.empty(len(sample))
    for out in (fold == number for number in np.unique(fold)):
        own[out] = given.fit_local(sample.take(~out)).predict(X[out], design.on(X[out]))[:, 0]
    blend = from_donors + weights[:, 0] * own
    apart, left = sample.treatment_residual * (own - blend), sample.outcome_residual - sample.treatment_residual * blend
    return float(np.clip(apart @ left / (apart @ apart or 1.0), 0, 1))


def _sure_gain(rows: Sample, before: Floats, after: Floats, errors: float) -> float:
    """The fall in the rows' total loss, less so many standard errors, in no unit."""
    gain = (before - after) / (before.mean() or 1.0)
    return round(float(gain.sum()) - errors * rows.sampling.error_of_sum(gain - gain.mean()), 6)


METHODS: dict[str, Blender] = {
    "auto": GatedTrees(),
    "forest": PapersAlgorithm(EnsembleForest()),
    "tree": PapersAlgorithm(EnsembleTree()),
}


def find_method(method: Method) -> Blender:
    """The method that a user chose. Raises an InputError unless it is a known name or a well-configured ensemble."""
    if isinstance(method, EnsembleForest | EnsembleTree):
        method.check_settings()
        return PapersAlgorithm(method)
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"There is no method {str(method)[:60]!r}. {suggestion(str(method), METHODS)}")
    return METHODS[method]
