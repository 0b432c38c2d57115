"""The methods by name, and the paper's Algorithm 1."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from sklearn.base import clone

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import coarsened
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.ensemble.anchored import fit_anchored
from tedma_flwr.estimation.ensemble.blends import Blend, LeafBlend, LocalBlend
from tedma_flwr.estimation.ensemble.estimators import EnsembleForest, EnsembleTree
from tedma_flwr.estimation.ensemble.panel import Claims, DonorEffects
from tedma_flwr.estimation.learners.choice import Learner, fit_portable
from tedma_flwr.estimation.sample import Sample, assign_folds
from tedma_flwr.portable.model import PortableModel

MethodName: TypeAlias = Literal["auto", "forest", "tree"]
Method: TypeAlias = MethodName | EnsembleForest | EnsembleTree

_PAPER = {"forest": EnsembleForest, "tree": EnsembleTree}


@dataclass(frozen=True)
class Blended:
    """A blend, the target's own model within it, and the gain due to each encoded column and, last, the site."""

    blend: Blend
    own: PortableModel
    gains: Floats


def check_method(method: Method) -> None:
    """Raise an error unless `method` is a known name or a well-configured ensemble."""
    if isinstance(method, EnsembleForest | EnsembleTree):
        method.check_settings()
    elif not isinstance(method, str) or method not in ("auto", *_PAPER):
        raise InputError(f"There is no method {str(method)[:60]!r}. {suggestion(str(method), ('auto', *_PAPER))}")


def fit_blend(
    method: Method,
    sample: Sample,
    own: PortableModel,
    panel: DonorEffects,
    claims: Claims,
    learner: Learner,
    policy: Policy,
    rng: np.random.Generator,
) -> Blended:
    """Learn whom to borrow from. `own` is the target's model of all the sample's rows."""
    if not len(claims.size):
        return Blended(LocalBlend(), own, np.zeros(sample.X.shape[1] + 1))
    if method == "auto":
        blend, gains = fit_anchored(sample, own.function.predict(sample.X), panel, claims, learner, policy, rng)
        return Blended(blend, own, gains)

    # Algorithm 1: one half of the target's rows train its model, and the other half make the grid.
    ensemble = _PAPER[method]() if isinstance(method, str) else clone(method)
    if ensemble.random_state is None:
        ensemble.random_state = int(rng.integers(2**31))
    in_grid = assign_folds(sample.treated, rng, 2) == 1
    half = fit_portable(sample.take(~in_grid), learner, policy, rng)
    predictions = np.column_stack([half.function.predict(sample.X[in_grid]), panel.effects[in_grid]])
    X, sizes = coarsened(sample.X, sample.widths)[in_grid], np.append(len(sample), claims.size)
    ensemble.fit(X, predictions, noise=np.sqrt(half.variance), sizes=sizes, site=0)
    return Blended(LeafBlend(ensemble.grid_trees_), half, ensemble.feature_importances_)
