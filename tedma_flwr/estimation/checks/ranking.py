"""Whether held-out estimates rank the patients by their benefit: rank-weighted average effects (Yadlowsky et al.).

The targeting operator characteristic at a share q is the mean benefit in the top q, less that in all. AUTOC is the area
under that curve, and Qini is the area under q times the curve. Ranks are taken within folds, and ties share a weight.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import rankdata

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.estimation.checks.held_out import HeldOut
from tedma_flwr.estimation.checks.own_rows import quantiles_in_folds
from tedma_flwr.estimation.inference.estimate import Estimate, mean_of
from tedma_flwr.estimation.sample import Sample

_STEPS, _LEAST_TOP = 20, 20  # the curve has a point at every twentieth of the patients, once those are so many


def variance_factor(by_fold: Floats) -> float:
    """By how much the folds' dependence raises the variance, from each fold's estimates for the same rows.

    Each fold is ranked by a fit to the others' outcomes. That doubles the variance if the ranking comes from those
    alone, and does nothing if it comes from the donors. Two of K folds' fits differ in 1 / (K - 1) of their rows, so
    their disagreement shows the share that the target's rows have in the ranking.
    """
    ranks = rankdata(by_fold, axis=1) - (by_fold.shape[1] + 1) / 2
    ranks /= np.linalg.norm(ranks, axis=1, keepdims=True).clip(1e-9)
    agreement = (ranks @ ranks.T)[np.triu_indices(len(ranks), 1)].mean()
    return float(1 + np.clip((len(ranks) - 1) * (1 - agreement), 0, 1))


@dataclass(frozen=True)
class Ranking:
    """A benefit is an effect times `sign`. Variances are raised by the `factor` that `variance_factor` gives."""

    sample: Sample
    held_out: HeldOut
    sign: int
    factor: float

    @property
    def autoc(self) -> Estimate:
        """It is most sensitive to a few patients who gain much."""
        return self._average(self._weights(lambda rank: np.cumsum(1 / rank[::-1])[::-1] - 1))

    @property
    def qini(self) -> Estimate:
        """It is most sensitive to a benefit that changes over all patients."""
        return self._average(self._weights(lambda rank: (rank.mean() - rank) / len(rank)))

    @cached_property
    def tops(self) -> list[Bools]:
        """The rows at each point of the curve, from the fewest. Ties are never parted, so there may be few points."""
        quantile, tops = self._quantile, {}
        for step in range(2, _STEPS):
            top = quantile >= (_STEPS - step) / _STEPS if self.sign > 0 else quantile < step / _STEPS
            if _LEAST_TOP <= top.sum() < len(top):
                tops[int(top.sum())] = top
        return list(tops.values())

    def excess(self, top: Bools) -> Estimate:
        """The mean benefit in those rows, less that in all."""
        return self._average(self._centred(top.astype(float)) / self.sample.sampling.mean(top))

    @cached_property
    def _quantile(self) -> Floats:
        return quantiles_in_folds(self.sample, self.held_out)

    def _weights(self, by_rank: Callable[[Floats], Floats]) -> Floats:
        weights = np.zeros(len(self.sample))
        for number in np.unique(self.held_out.fold):
            inside = self.held_out.fold == number
            _, tie, counts = np.unique(-self.sign * self._quantile[inside], return_inverse=True, return_counts=True)
            if len(counts) > 1:
                # A row takes up as many ranks as it weighs.
                ends = np.append(0, np.cumsum(np.bincount(tie, self.sample.sampling.take(inside).weight)))
                rank = np.arange(1.0, len(tie) + 1)
                sums = np.interp(ends, np.append(0, rank), np.append(0, np.cumsum(by_rank(rank))))
                weights[inside] = (np.diff(sums) / np.diff(ends).clip(1e-12))[tie]
        return weights

    def _centred(self, values: Floats) -> Floats:
        fold = np.unique(self.held_out.fold, return_inverse=True)[1]
        sampling = self.sample.sampling
        return np.asarray(
            values - (np.bincount(fold, sampling.weighted(values)) / np.bincount(fold, sampling.weight))[fold]
        )

    def _average(self, weights: Floats) -> Estimate:
        products = weights * self._centred(self.sign * self.sample.aipw_scores)
        sampling = self.sample.sampling
        return mean_of(products, self.factor * sampling.variance_of_mean(products), sampling)
