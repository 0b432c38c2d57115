"""The anchor: the target's outcomes regressed on what the donors say, and on a few terms of its own.

The target's own model is too noisy to judge who resembles it. The anchor starts from the donors' mean, moves along
the main ways in which donors differ from each other, and departs from them only as far as the evidence asks.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Floats, Ints
from tedma_flwr.estimation.basis import Basis
from tedma_flwr.estimation.ensemble.panel import Claims, DonorEffects
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.estimation.shrinkage import SIGNALS, Shrunk, shrink
from tedma_flwr.portable.archive import ArrayReader
from tedma_flwr.portable.terms import Ramps

_MOST_COMPONENTS = 12
_NOISE_EDGE = 2.0  # noise alone gives a component up to about this many times a donor's variance
_LEVEL = np.array([3.0, 0.3, 0.3, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.01])
_SCALE = np.array([2.0, 1.0, 0.6, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.01])
_OWN = np.array([10.0, 0.2, 0.2, 0.2, 0.2, 0.1, 0.05, 0.02, 0.01, 0.01])


@dataclass(frozen=True)
class LinearForm:
    """Functions that are linear in a constant, some ramps and the donors' estimates: one for each column."""

    ramps: Ramps
    matrix: Floats

    def predict(self, X: Floats, effects: Floats) -> Floats:
        """Rows by functions."""
        split = 1 + len(self.ramps)
        return np.asarray(self.matrix[0] + self.ramps.values(X) @ self.matrix[1:split] + effects @ self.matrix[split:])

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return {**self.ramps.to_arrays(), "matrix": self.matrix}

    @classmethod
    def read(cls, reader: ArrayReader, columns: int, donors: int) -> Self:
        """A validated form over `columns` encoded columns and `donors` donors."""
        ramps = Ramps.read(reader, columns)
        matrix = reader.floats("matrix", 1 + len(ramps) + donors, None)
        reader.require(0 < matrix.shape[1] <= len(matrix) + 100, "matrix is empty or too wide")
        return cls(ramps, matrix)


@dataclass(frozen=True)
class Regression:
    """A fitted anchor with the design behind it, from which intervals are made.

    `columns` gives the design: the constant, the two parts of the donors' mean, their components, then the basis.
    `spread` is the variance of each column's coefficient among the donors, less noise; 0 except for components.
    """

    anchor: LinearForm
    columns: LinearForm
    fit: Shrunk
    block: Ints
    spread: Floats


def fit_anchor(sample: Sample, basis: Basis, panel: DonorEffects, claims: Claims, share: Floats) -> Regression:
    """Fit the anchor to the target's residuals. Each donor has that `share` in the donors' mean and spread."""
    arm = sample.treatment_residual
    own, mean = basis.design(sample.X), panel.effects @ share
    loadings, variances = _components(panel.effects - mean[:, None], share)
    ramps, components = len(basis.block), len(variances)

    # Every donor shrinks its estimate, so their mean may need stretching: its additive part and the rest, separately.
    ridge = own.T @ own + 1e-6 * len(own) * np.eye(ramps)
    additive = basis.transform @ np.linalg.solve(ridge, own.T @ (mean - mean.mean()))
    matrix = np.zeros((1 + ramps + len(share), 3 + components + ramps))
    on_ramps, on_donors = matrix[1 : 1 + ramps], matrix[1 + ramps :]
    on_ramps[:, 1], on_ramps[:, 2], on_donors[:, 2] = additive, -additive, share
    on_donors[:, 3 : 3 + components] = loadings
    on_ramps[:, 3 + components :] = basis.transform
    matrix[0] = -basis.mean @ on_ramps
    matrix[0, 0], matrix[0, 2] = 1.0, matrix[0, 2] - mean.mean()
    # A part that is small beside the target's noise needs no stretching. Columns are given a variance of 1.
    sizes = LinearForm(basis.ramps, matrix[:, 1:3]).predict(sample.X, panel.effects).std(axis=0)
    matrix[:, 1:3] /= np.where(sizes**2 > sample.average_variance / 10, sizes, np.inf)
    columns = LinearForm(basis.ramps, matrix)

    beyond_noise = np.maximum(variances - _NOISE_EDGE * (share @ claims.variance), variances / 20)
    priors = np.array([_LEVEL, _SCALE, _OWN, *(_around(v / sample.average_variance) for v in beyond_noise)])
    family = np.concatenate([[0, 1, 1], 3 + np.arange(components), np.full(ramps, 2)])
    block = np.concatenate([np.arange(3 + components), 3 + components + basis.block])
    design = columns.predict(sample.X, panel.effects) * arm[:, None]
    # Components go first, so that they, and not the target's own terms, explain what both could.
    order = np.argsort(family < 3, kind="stable")
    fit = shrink(design[:, order], sample.outcome_residual - arm * mean, block[order], family[order], priors)
    fit = Shrunk(fit.coefficients[np.argsort(order)], fit.second_moment[np.argsort(order)], fit.noise)
    anchor = matrix @ fit.coefficients
    anchor[1 + ramps :] += share
    spread = np.concatenate([np.zeros(3), beyond_noise, np.zeros(ramps)])
    return Regression(LinearForm(basis.ramps, anchor[:, None]), columns, fit, block, spread)


def _components(differences: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Loadings on the donors that give principal components of mean square 1, and the variance along each."""
    weighted = differences * np.sqrt(share)
    wide = weighted.shape[1] > len(weighted)
    variances, vectors = np.linalg.eigh((weighted @ weighted.T if wide else weighted.T @ weighted) / len(weighted))
    kept = np.flatnonzero(variances > 1e-9 * variances[-1])[::-1][: min(_MOST_COMPONENTS, len(share) - 1)]
    variances, vectors = variances[kept], vectors[:, kept]
    if wide:
        vectors = weighted.T @ vectors / np.sqrt(variances * len(weighted))
    loadings = np.sqrt(share)[:, None] * vectors / np.sqrt(variances)
    return loadings - np.outer(share, loadings.sum(axis=0)), variances


def _around(signal: float) -> Floats:
    """A firm prior on the signals near `signal`: the target differs from the donors as they do from each other."""
    distance = np.log(SIGNALS + 0.3) - np.log(min(signal, SIGNALS[-1]) + 0.3)
    weight = np.exp(-0.5 * (distance**2 - np.min(distance**2)))
    return np.asarray(100 * weight / weight.sum() + 1e-3)
