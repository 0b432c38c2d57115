"""The variance of an estimate at any row, from the posterior of a regression on the target's residuals.

A band is a set of linear functions whose squares add up to the mean squared error: the first is the bias that the
residuals suggest, and the rest factor the posterior covariance. Priors are wider here than in the fit. A term that
was shrunk away may still be real, and the target may differ from every donor by as much as its rows cannot rule out.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from tedma_flwr.base.types import Arrays, Floats, Ints
from tedma_flwr.estimation.additive import PRIORS
from tedma_flwr.estimation.basis import Basis
from tedma_flwr.estimation.ensemble.anchor import LinearForm, fit_anchor
from tedma_flwr.estimation.ensemble.blends import Decomposition
from tedma_flwr.estimation.ensemble.panel import Claims, DonorEffects
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.estimation.shrinkage import shrink
from tedma_flwr.portable.archive import ArrayReader, nested
from tedma_flwr.portable.model import EffectFunction

# Each in units of the variance of the target's own average effect.
_LEVEL_DOUBT = 0.5  # that the target's average differs from what the donors suggest
_SHAPE_DOUBT = 1.0  # shared among all the terms of the basis
_PAIR_COST = 1.0  # for each interaction that the local model fitted
_TREE_COST = 1.0  # for each of its boosted trees, up to _MOST_TREES
_MOST_TREES = 20

_STRANGERS = 1e-3  # the share of donors that were given no weight


@dataclass(frozen=True)
class Bands:
    """The bands of the local and of the borrowed estimate, and what is needed to weigh them for a row."""

    local: LinearForm
    borrowed: LinearForm
    unmodelled: float  # the local model's variance beyond its additive part
    relative_variance: Floats  # each donor's, over the target's

    @classmethod
    def for_local(cls, sample: Sample, basis: Basis, function: EffectFunction) -> Self:
        """The bands of a model that borrows nothing."""
        ramps = len(basis.block)
        matrix = np.eye(1 + ramps)
        matrix[1:, 1:], matrix[0, 1:] = basis.transform, -basis.mean @ basis.transform
        columns, no_donors = LinearForm(basis.ramps, matrix), np.zeros((len(sample), 0))
        design = columns.predict(sample.X, no_donors) * sample.treatment_residual[:, None]
        fit = shrink(
            design, sample.outcome_residual, np.append(0, basis.block + 1), np.append(0, basis.is_hinge + 1), PRIORS
        )
        doubt = np.append(1e6, _shape_doubt(basis.block)) * sample.average_variance
        band = _band(sample, columns, no_donors, fit.second_moment + doubt, function.predict(sample.X))
        trees = min(len(function.trees.roots), _MOST_TREES)
        cost = _PAIR_COST * len(function.terms.pairs) + _TREE_COST * trees
        return cls(band, band, cost * sample.average_variance, np.zeros(0))

    def with_donors(
        self, sample: Sample, basis: Basis, panel: DonorEffects, claims: Claims, account: Decomposition
    ) -> Self:
        """These local bands, with those of the borrowed estimate that `account` gives for the sample's rows."""
        # The target is taken to differ from the donors that it borrows from as they differ from each other.
        share = account.weights[:, 1:].mean(axis=0) + _STRANGERS * claims.share
        regression = fit_anchor(sample, basis, panel, claims, share / share.sum())
        doubt = np.zeros(len(regression.spread))
        doubt[0], doubt[len(doubt) - len(basis.block) :] = _LEVEL_DOUBT, _shape_doubt(basis.block)
        prior = np.where(regression.spread > 0, regression.spread, regression.fit.second_moment)
        prior += doubt * sample.average_variance
        borrowed = _band(sample, regression.columns, panel.effects, prior, account.effect)
        return type(self)(self.local, borrowed, self.unmodelled, claims.variance / sample.average_variance)

    def variance(self, X: Floats, effects: Floats, weights: Floats) -> Floats:
        """At each row, given the sites' estimates and weights there, the target's first."""
        local, borrowed = self.factors(X, effects)
        return self._mix(
            (local**2).sum(axis=1) + self.unmodelled, (borrowed**2).sum(axis=1) + self.unmodelled / 2, weights
        )

    def factors(self, X: Floats, effects: Floats) -> tuple[Floats, Floats]:
        """The two bands' linear functions at each row."""
        return self.local.predict(X, effects[:, :0]), self.borrowed.predict(X, effects[:, 1:])

    def average_variance(self, local: Floats, borrowed: Floats, weights: Floats) -> float:
        """Of the average over some rows, given the means over those rows of the `factors` and the weights."""
        return float(self._mix(np.array([local @ local]), np.array([borrowed @ borrowed]), weights[None])[0])

    def _mix(self, local: Floats, borrowed: Floats, weights: Floats) -> Floats:
        own, donors_noise = weights[:, 0], weights[:, 1:] ** 2 @ self.relative_variance
        return (own**2 + donors_noise) * local + (1 - own**2) * borrowed

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        forms = nested("local", self.local.to_arrays()) | nested("borrowed", self.borrowed.to_arrays())
        return forms | {"unmodelled": np.array(self.unmodelled), "relative_variance": self.relative_variance}

    @classmethod
    def read(cls, reader: ArrayReader, columns: int, donors: int) -> Self:
        """Validated bands."""
        return cls(
            LinearForm.read(reader.part("local"), columns, 0),
            LinearForm.read(reader.part("borrowed"), columns, donors),
            float(reader.floats("unmodelled", least=0)),
            reader.floats("relative_variance", donors, least=0),
        )


def _shape_doubt(block: Ints) -> Floats:
    return np.full(len(block), _SHAPE_DOUBT / max(len(np.unique(block)), 1))


def _band(sample: Sample, columns: LinearForm, effects: Floats, prior: Floats, estimate: Floats) -> LinearForm:
    arm = sample.treatment_residual
    residual = sample.outcome_residual - arm * estimate
    # Weighted as the rows inform the effect, which allows for arms of unequal size and noise.
    noise = max(float(arm**2 @ residual**2 / (arm @ arm)), sample.average_variance * float(arm @ arm) / 4)
    design = columns.predict(sample.X, effects)
    scaled = design * arm[:, None] * np.sqrt(prior / noise)
    root = np.linalg.cholesky(scaled.T @ scaled + np.eye(len(prior)))
    inverse = solve_triangular(root, np.eye(len(prior)), lower=True)
    factor = np.sqrt(prior)[:, None] * inverse.T
    bias = factor @ (inverse @ (scaled.T @ residual)) / np.sqrt(noise)
    # Only the bias beyond what noise would suggest counts: little for the default, more for a single tree.
    suggested, by_chance = np.sum((design @ bias) ** 2), np.sum((design @ factor) ** 2)
    bias *= np.sqrt(1 - by_chance / suggested) if suggested > by_chance else 0.0
    return LinearForm(columns.ramps, columns.matrix @ np.column_stack([bias, factor]))
