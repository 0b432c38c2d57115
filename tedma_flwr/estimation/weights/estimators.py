"""The paper's ensemble tree and forest, as scikit-learn style estimators over any sites' predictions."""

from collections.abc import Hashable
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from tedma_flwr.base.errors import InputError, listing
from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.weights.grid import Grid, nearest_distance
from tedma_flwr.estimation.weights.grid_growing import EVERY_SITE
from tedma_flwr.estimation.weights.grid_trees import GridTrees

_NO_DEPTH_LIMIT = 2**31


class _Ensemble(BaseEstimator):
    gate: float
    weight_by_size: bool
    min_samples_leaf: int
    max_depth: int | None
    random_state: int | None
    n_jobs: int | None

    def fit(
        self,
        X: ArrayLike,
        predictions: ArrayLike,
        *,
        noise: float | None = None,
        sizes: ArrayLike | None = None,
        site: Hashable | None = None,
    ) -> Self:
        """Grow trees on the grid of subjects by sites.

        Args:
            X: The subjects' covariates, as numbers. NaN is a missing value.
            predictions: A column for each site. A DataFrame's column names become the sites' names.
            noise: The unit of the gate, such as the standard error of the target's average effect. By default it
                is a third of the typical distance from a site's predictions to those of the site nearest it, or of
                the typical spread of a site's predictions if that is less.
            sizes: Each site's number of rows, for `weight_by_size`.
            site: Grow only what predictions for this one site need, which is faster and smaller.

        Returns:
            The estimator itself.

        Raises:
            InputError: If a setting is out of range, or the arrays do not agree.
        """
        self.check_settings()
        covariates = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", ensure_min_samples=2)
        grid = check_array(predictions, dtype=np.float64, input_name="predictions")
        if len(grid) != len(covariates):
            raise InputError(f"X has {len(covariates)} rows and predictions has {len(grid)}. Give one row a subject.")
        self.sites_: list[Hashable] = list(getattr(predictions, "columns", range(grid.shape[1])))
        if len(set(self.sites_)) < len(self.sites_):
            raise InputError("Two columns of predictions have the same name. Give each site its own.")
        if noise is None:  # where no two sites are alike, the nearest one says nothing of noise; hence the cap
            noise = min(nearest_distance(grid), float(np.median(grid.std(axis=0)))) / 3
        self.noise_ = _number("noise", noise, 0)
        self._focus = EVERY_SITE
        if site is not None:
            self._focus = self._position(site)
        depth = _NO_DEPTH_LIMIT if self.max_depth is None else self.max_depth
        weight, gap = self._site_weight(sizes), self.gate * self.noise_
        self.grid_trees_, gains = self._grow(
            Grid(covariates, grid, weight, gap, self.min_samples_leaf, depth, self._focus)
        )
        self.feature_importances_: Floats = gains / (gains.sum() or 1.0)
        return self

    def predict(self, X: ArrayLike, site: Hashable | None = None) -> Floats:
        """The mean of the leaves that hold (x, site). `site` is a name or position; by default, the first site."""
        return self._evaluate(X, site, weights=False)[0]

    def site_weights(self, X: ArrayLike, site: Hashable | None = None) -> Floats:
        """Each site's share of the leaves that hold (x, site): a column for each of `sites_`. Rows sum to 1."""
        return self._evaluate(X, site, weights=True)[1]

    def check_settings(self) -> None:
        """Raise an error that names the first setting out of range."""
        _number("gate", self.gate, 0)
        _number("min_samples_leaf", self.min_samples_leaf, 1, Integral)
        if self.max_depth is not None:
            _number("max_depth", self.max_depth, 0, Integral)

    def _grow(self, grid: Grid) -> tuple[GridTrees, Floats]:
        raise NotImplementedError

    def _evaluate(self, X: ArrayLike, site: Hashable | None, weights: bool) -> tuple[Floats, Floats]:
        check_is_fitted(self, "grid_trees_")
        rows = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", reset=False)
        position = max(self._focus, 0) if site is None else self._position(site)
        return self.grid_trees_.evaluate(rows, position, weights, self.n_jobs)

    def _position(self, site: Hashable) -> int:
        named_by_numbers = any(isinstance(name, Integral) for name in self.sites_)
        if site in self.sites_:
            position = self.sites_.index(site)
        elif isinstance(site, Integral) and not named_by_numbers and 0 <= int(site) < len(self.sites_):
            position = int(site)
        else:
            raise InputError(f"There is no site {site!r}. Choose from {listing(self.sites_)}.")
        if self._focus not in (EVERY_SITE, position):
            raise InputError(f"The trees were grown for site {self.sites_[self._focus]!r} alone. Fit without site=.")
        return position

    def _site_weight(self, sizes: ArrayLike | None) -> Floats:
        if not self.weight_by_size:
            return np.ones(len(self.sites_))
        counts = np.asarray([] if sizes is None else sizes, dtype=np.float64)
        if counts.shape != (len(self.sites_),) or not np.all(np.isfinite(counts) & (counts > 0)):
            raise InputError(
                f"weight_by_size needs sizes=, a positive number for each of the {len(self.sites_)} sites."
            )
        return np.asarray(counts / counts.mean())


class EnsembleForest(_Ensemble):
    """A forest over covariates and sites that learns which sites predict alike, and for whom.

    Args:
        n_estimators: The number of trees.
        gate: Sites are split apart only where the groups' means differ by more than `gate * noise` (see `fit`).
            In a node with a quarter of the subjects the bar is twice as high, as a standard error would be.
        weight_by_size: Weight each site's cells by its number of rows.
        min_samples_leaf: The least number of subjects that choose a leaf.
        max_depth: The greatest depth, or None.
        max_samples: The share of subjects drawn for each tree, up to 2,000 of them.
        honest: Let one half of a tree's subjects choose the splits and the other half fill the leaves.
        random_state: The seed.
        n_jobs: Threads; None for all cores. The result does not depend on it.

    Attributes:
        sites_: The sites' names or positions.
        noise_: The unit of the gate.
        feature_importances_: The share of the fall in squared error due to each covariate and, last, the site.

    >>> X = np.linspace(-1, 1, 200).reshape(-1, 1)
    >>> predictions = np.column_stack([X, X + 0.01, X - 5])  # the third site differs
    >>> forest = EnsembleForest(n_estimators=50, random_state=0).fit(X, predictions, noise=0.1)
    >>> forest.site_weights([[0.5]], site=0).round(2).tolist()
    [[0.5, 0.5, 0.0]]
    """

    def __init__(
        self,
        n_estimators: int = 2000,
        *,
        gate: float = 4.0,
        weight_by_size: bool = False,
        min_samples_leaf: int = 3,
        max_depth: int | None = None,
        max_samples: float = 0.8,
        honest: bool = True,
        random_state: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.gate = gate
        self.weight_by_size = weight_by_size
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth
        self.max_samples = max_samples
        self.honest = honest
        self.random_state = random_state
        self.n_jobs = n_jobs

    def check_settings(self) -> None:
        """Raise an error that names the first setting out of range."""
        super().check_settings()
        _number("n_estimators", self.n_estimators, 1, Integral)
        if not 0 < _number("max_samples", self.max_samples, 0) <= 1:
            raise InputError(f"max_samples is {self.max_samples!r}. Give a share above 0 and at most 1.")

    def _grow(self, grid: Grid) -> tuple[GridTrees, Floats]:
        rng = np.random.default_rng(self.random_state)
        return grid.forest(self.n_estimators, self.max_samples, self.honest, rng, self.n_jobs)


class EnsembleTree(_Ensemble):
    """One tree over covariates and sites, pruned by cross-validation over subjects.

    `cv` is the number of folds, or None for no pruning. The other settings and the attributes are `EnsembleForest`'s.

    >>> X = np.linspace(-1, 1, 200).reshape(-1, 1)
    >>> predictions = np.column_stack([X > 0, X > 0, 5 + 0 * X])
    >>> EnsembleTree(random_state=0).fit(X, predictions).predict([[-0.5], [0.5]], site=1).round(6).tolist()
    [0.0, 1.0]
    """

    def __init__(
        self,
        *,
        cv: int | None = 5,
        gate: float = 4.0,
        weight_by_size: bool = False,
        min_samples_leaf: int = 5,
        max_depth: int | None = None,
        random_state: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.cv = cv
        self.gate = gate
        self.weight_by_size = weight_by_size
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth
        self.random_state = random_state
        self.n_jobs = n_jobs

    def check_settings(self) -> None:
        """Raise an error that names the first setting out of range."""
        super().check_settings()
        if self.cv is not None:
            _number("cv", self.cv, 2, Integral)

    def _grow(self, grid: Grid) -> tuple[GridTrees, Floats]:
        return grid.tree(self.cv or 0, np.random.default_rng(self.random_state), self.n_jobs)


def _number(name: str, value: Any, least: int, kind: type = Real) -> float:
    if not isinstance(value, kind) or isinstance(value, bool) or not least <= value < np.inf:  # type: ignore[operator]
        raise InputError(f"{name} is {value!r}. Give a {'whole ' * (kind is Integral)}number from {least} up.")
    return float(value)  # type: ignore[arg-type]
