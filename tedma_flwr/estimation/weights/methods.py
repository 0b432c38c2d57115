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
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.estimation.weights.blends import Blend, GatedWeights, LeafMeans
from tedma_flwr.estimation.weights.estimators import EnsembleForest, EnsembleTree
from tedma_flwr.estimation.weights.gated import grow_gated

MethodName: TypeAlias = Literal["auto", "forest", "tree"]
Method: TypeAlias = MethodName | EnsembleForest | EnsembleTree

_MOST_SUBJECTS = 400  # the pooled effects have no noise, so more patients would show the trees nothing new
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
        differences = columns @ (pooled.means - pooled.means[0]).T
        # The median absolute deviation, since the heavy tail would open the gate to every site.
        variance = (1.4826 * np.median(np.abs(columns @ (pooled.draws[:200] - pooled.means[0]).T), axis=1)) ** 2
        X = coarsened(sample.X, sample.widths)[rows]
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
        ensemble.fit(coarse, predictions, noise=np.sqrt(training.average_variance), sizes=sizes, site=0)
        trees, gains = ensemble.grid_trees_, ensemble.feature_importances_
        if not X.shape[1]:  # the stand-in column was never split, and the site takes its place
            trees, gains = trees.without_covariates(), gains[1:]
        return Blended(LeafMeans(trees), half, gains)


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
