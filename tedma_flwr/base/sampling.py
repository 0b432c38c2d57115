"""How a site's rows were drawn, and so how they add up and how far a sum over them can be trusted.

A weight changes a sum. Least squares takes it in by multiplying each row with the weight's root, which is called
whitening. A cluster changes no sum, but adds to its variance. A design effect is the factor by which a variance grows.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints

_STAND_INS = 4000  # at least: rounding the weights to whole rows then errs by under 1% of a standard deviation
_MOST_ALIKE = 0.95  # a correlation of 1, as that of the arm in a cluster trial, would leave no noise within a cluster


@dataclass(frozen=True)
class Sampling:
    """Each row's `weight`, with a mean of 1, and its `cluster`, from 0. With neither, the rows are a simple sample."""

    weight: Floats | None = None
    cluster: Ints | None = None

    @classmethod
    def of(cls, weight: Floats | None, cluster: Ints | None) -> Self:
        """From positive weights in any unit, and any numbers for the clusters."""
        return cls(
            weight if weight is None or not len(weight) else weight / np.sort(weight).mean(),  # in any order alike
            None if cluster is None else np.unique(cluster, return_inverse=True)[1],
        )

    @property
    def is_simple(self) -> bool:
        """Whether all rows count alike, and are independent."""
        return self.weight is None and self.cluster is None

    @property
    def columns(self) -> list[Floats | Ints]:
        """Those that it has."""
        return [each for each in (self.weight, self.cluster) if each is not None]

    def take(self, rows: Bools | Ints | slice) -> Self:
        """For some of the rows."""
        return self.of(
            None if self.weight is None else self.weight[rows], None if self.cluster is None else self.cluster[rows]
        )

    def weighted(self, values: Floats) -> Floats:
        """Each row, times its weight."""
        return values if self.weight is None else (values.T * self.weight).T

    def whitened(self, values: Floats) -> Floats:
        """Each row, times the root of its weight."""
        return values if self.weight is None else (values.T * np.sqrt(self.weight)).T

    def mean(self, values: Floats | Bools) -> float:
        """In the population that the rows stand for."""
        return float(np.average(values, weights=self.weight))

    def centred(self, values: Floats) -> Floats:
        """Each column, less its mean."""
        return np.asarray(values - self.weighted(values).mean(axis=0))

    def size(self, among: Bools) -> float:
        """Kish's effective size: as many rows of equal weight would give as precise a mean as these."""
        return float(np.count_nonzero(among)) if self.weight is None else _effective_count(self.weight[among])

    def stand_ins(self, X: Floats) -> Floats:
        """Rows of equal weight for the same population: each is repeated in proportion to its weight."""
        if self.weight is None:
            return X
        count = max(len(X), _STAND_INS)
        return X[np.searchsorted(np.cumsum(self.weight), (np.arange(count) + 0.5) * len(X) / count)]

    def capped(self, rows: float) -> Floats | None:
        """The weights, cut so that no row has more than one part in `rows` of a mean's variance."""
        if self.weight is None or len(self.weight) <= rows:
            return self.weight
        squares = np.sort(self.weight**2)[::-1]
        cut = np.arange(int(np.ceil(rows)))
        caps = (squares.sum() - np.append(0, np.cumsum(squares))[cut]) / (rows - cut)
        return self.weight.clip(max=float(np.sqrt(caps[np.argmax(caps >= squares[cut] * (1 - 1e-9))])))

    def effect_of_weights(self, residual: Floats) -> float:
        """The design effect of the weights on a mean with these residuals. Below 1 if the noisy rows weigh little."""
        if self.weight is None:
            return 1.0
        squares = self.weight * (residual**2 + 1e-200)
        return float(self.weight @ squares / squares.sum())

    def worth(self, residual: Floats) -> Floats:
        """The weights, scaled so that a model's own variances are right for a mean with these residuals."""
        return self.weighted(np.ones(len(residual))) / self.effect_of_weights(residual)

    def clusters(self, among: Bools | slice = slice(None)) -> float:
        """How many clusters of equal weight some rows are worth. With no clusters, infinitely many."""
        if self.cluster is None:
            return np.inf
        return _effective_count(np.bincount(self.cluster[among], None if self.weight is None else self.weight[among]))

    def freedom(self, treated: Bools | None = None) -> float:
        """The most degrees of freedom that the clusters leave for a mean, or for the difference of two arms."""
        freedom = self.clusters() - 1
        if treated is not None:
            freedom = min(freedom, 2 * min(self.clusters(treated), self.clusters(~treated)) - 2)
        return max(freedom, 1.0)

    def effect_of_clusters(self, parts: Floats) -> float:
        """Their design effect on the sum of these weighted `parts`, which add up to 0: the ratio of two sandwiches.

        It is never taken to be below 1, which few clusters would often show by chance.
        """
        if self.cluster is None or not parts.any() or (count := self.clusters()) < 1.5:
            return 1.0
        return max(1.0, float(np.sum(np.bincount(self.cluster, parts) ** 2) / (parts @ parts)) * count / (count - 1))

    def effects_along(self, columns: Floats, scale: Floats, overall: float) -> Floats:
        """The clusters' design effect on a sum times each column, if that on the plain sum is `overall`.

        This is Moulton's factor: `overall` for a column that is constant within clusters, and about 1 for one that
        varies freely. `scale` is about how large each row's part in the plain sum is.
        """
        if self.cluster is None or overall == 1:
            return np.ones(columns.shape[1])
        cluster = self.cluster

        def pairs(values: Floats) -> float:
            return float(np.sum(np.bincount(cluster, values) ** 2) / (values @ values + 1e-200)) - 1

        alike = (overall - 1) / max(pairs(scale), overall - 1)
        return np.array([1 + alike * max(pairs(scale * column), 0.0) for column in columns.T])

    def variance_of_mean(self, values: Floats) -> float:
        """By the sandwich."""
        parts = self.weighted(self.centred(values))
        return float(parts @ parts) / len(values) / max(len(values) - 1, 1) * self.effect_of_clusters(parts)

    def effect_on_mean(self, residual: Floats) -> float:
        """That of weights and clusters together."""
        return self.effect_of_weights(residual) * self.effect_of_clusters(self.weighted(self.centred(residual)))

    def error_of_sum(self, parts: Floats) -> float:
        """The standard error of a sum of weighted `parts` that add up to 0."""
        return float(np.linalg.norm(parts) * np.sqrt(self.effect_of_clusters(parts)))

    def decorrelated(self, design: Floats, response: Floats, *residuals: Floats) -> tuple[Floats, Floats]:
        """A regression's rows, made independent if any two of a cluster are as alike as in the most alike `residuals`.

        Without this, a covariate of whole clusters would be fitted as if each of their rows were new evidence.
        """
        if self.cluster is None:
            return design, response
        sizes = np.bincount(self.cluster)
        excess = max(self.effect_of_clusters(each - each.mean()) for each in residuals) - 1
        alike = min(excess * len(response) / max(float(sizes @ (sizes - 1)), 1.0), _MOST_ALIKE)
        removed = (1 - 1 / np.sqrt(1 + sizes * alike / (1 - alike))) / sizes
        both = np.column_stack([design, response])
        for column in both.T:
            column -= (removed * np.bincount(self.cluster, column))[self.cluster]
        both /= np.sqrt(1 - alike)
        return both[:, :-1], both[:, -1]

    def folds(self, arm: Bools | Ints, rng: np.random.Generator, count: int) -> Ints:
        """A random fold for each row, with the arms spread evenly and each cluster kept whole.

        Clusters that are fewer than the folds give fewer folds. Rows that all lie in one or two are dealt singly.
        """
        if self.cluster is None or self.cluster.max(initial=0) < 2:
            return _dealt(arm, rng, count)
        return _dealt(np.bincount(self.cluster, arm) / np.bincount(self.cluster), rng, count)[self.cluster]


SIMPLE = Sampling()


def _dealt(arm: Bools | Ints | Floats, rng: np.random.Generator, count: int) -> Ints:
    fold = np.empty(len(arm), np.int64)
    fold[np.lexsort((rng.random(len(arm)), arm))] = np.arange(len(arm)) % count
    return fold


def _effective_count(weight: Floats | Ints) -> float:
    return round(float(weight.sum() ** 2 / (weight @ weight)), 6) if weight.any() else 0.0
