"""Made-up patients like a donor's. A donor sends no correlations, so the target's own stand in for them."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from tedma_flwr.base.types import Floats
from tedma_flwr.portable.evidence import CaseMix
from tedma_flwr.portable.reference import Category, Number, Reference

_LEAST_ROWS, _ROWS_PER_COVARIATE = 1000, 5
_MOST_REMEMBERED = 64
_ROUNDING = (
    0.2  # about how far a study's round centre, in scales, and the log of its round scale lie from the exact ones
)


@dataclass(frozen=True)
class Population:
    """A Gaussian copula. Rows by covariates: each made-up patient's `quantile`, and a number's `usual` value.

    A value is missing where its `lottery` falls below the share of missing ones.
    """

    reference: Reference
    quantile: Floats
    usual: Floats
    lottery: Floats
    _remembered: dict[bytes, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, X: Floats, reference: Reference, rng: np.random.Generator) -> Self:
        """With the shapes and the rank correlations of the covariates in X."""
        count = len(reference.covariates)
        rows = max(_LEAST_ROWS, _ROWS_PER_COVARIATE * count)
        values = np.empty((len(X), count))
        for place, (covariate, span) in enumerate(reference):
            if isinstance(covariate, Category):
                values[:, place] = X[:, span].argmax(axis=1)
            else:
                values[:, place] = X[:, span[0]].clip(covariate.low, covariate.high)
        noise = rng.normal(size=(rows, count))
        noise = np.linalg.qr(noise - noise.mean(axis=0))[0] * math.sqrt(rows)  # exactly uncorrelated
        quantile = (rankdata(noise @ _correlation_root(values), axis=0) - 0.5) / rows
        usual = np.zeros(quantile.shape)
        for place, covariate in enumerate(reference.covariates):
            if isinstance(covariate, Number):
                usual[:, place] = _usual_values(covariate, values[:, place], quantile[:, place])
        return cls(reference, quantile, usual, ndtr(rng.normal(size=(rows, count))))

    def like(self, case_mix: CaseMix) -> Floats:
        """The encoded rows of patients with that case mix."""
        if case_mix.key not in self._remembered:
            if len(self._remembered) == _MOST_REMEMBERED:
                self._remembered.clear()
            self._remembered[case_mix.key] = self._rows(case_mix)
        return self._remembered[case_mix.key]

    def _rows(self, case_mix: CaseMix) -> Floats:
        X = np.zeros((len(self.quantile), len(case_mix.share)))
        for place, (covariate, span) in enumerate(self.reference):
            if isinstance(covariate, Category):
                shares = case_mix.share[span] + 1e-9
                if case_mix.absent[span].all():  # its patients have levels all the same
                    shares = np.array(covariate.shares) + 1e-9
                level = np.searchsorted(shares.cumsum() / shares.sum(), self.quantile[:, place])
                X[np.arange(len(X)), span[0] + level] = 1.0
            else:
                usual, shift = self.usual[:, place], covariate.scale * case_mix.shift[span[0]]
                moved = usual + shift + (case_mix.spread[span[0]] - 1) * (usual - usual.mean())
                is_missing = self.lottery[:, place] < case_mix.share[span[0]] * ~case_mix.absent[span[0]]
                X[:, span[0]] = np.where(is_missing, np.nan, moved)
        return X


def _usual_values(number: Number, own: Floats, quantile: Floats) -> Floats:
    """The target's `own` values at these quantiles, moved to the study's centre and scale unless those only round its.

    A score or a count then keeps its very values, which decide on what side of a step a patient falls.
    """
    present = np.sort(own[~np.isnan(own)])
    drawn = present[(quantile * len(present)).astype(int)] if len(present) else np.zeros(len(quantile))
    if not np.ptp(drawn):
        return np.asarray(number.centre + number.scale * ndtri(quantile))
    apart = (drawn.mean() - number.centre) / number.scale, math.log(drawn.std() / number.scale)
    if np.abs(apart).max() < _ROUNDING:
        return drawn
    return np.asarray(number.centre + number.scale * (drawn - drawn.mean()) / drawn.std())


def _correlation_root(values: Floats) -> Floats:
    """A square root of the correlations of the normal scores, less the part of each that chance would give."""
    rows, count = values.shape
    ranks = rankdata(values, axis=0, nan_policy="omit") if count else values
    scores = np.nan_to_num(ndtri((ranks - 0.5) / np.maximum((~np.isnan(values)).sum(axis=0), 1)))
    scores -= scores.mean(axis=0)
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-9)
    correlation = scores.T @ scores
    correlation *= (1 - 2 * math.log(count + 1) / (rows * correlation**2 + 1e-12)).clip(0)
    np.fill_diagonal(correlation, 1.0)
    lengths, vectors = np.linalg.eigh(correlation)
    return np.asarray(vectors * np.sqrt(lengths.clip(1e-4)) @ vectors.T)
