"""Linear regression in which each coefficient is shrunk by its marginal likelihood.

A coefficient's prior is a mixture of normals, from "no signal" to "overwhelming signal". Coefficients of one family
share the mixture's weights, which are learnt too: among fifty idle covariates, one needs more evidence than among five.
The posterior is approximated one coefficient at a time (mean-field variational Bayes).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.compute import compiled
from tedma_flwr.base.types import Floats, Ints

SIGNALS = np.array([0.0, 1.0, 3.0, 10.0, 30.0, 100.0, 1e3, 1e4, 1e6, 1e10])
"""What a coefficient may add to the chi-square statistic of the fit. In these terms no prior depends on a unit."""

# Each prior is a row of pseudo-counts for the SIGNALS.
FLAT = np.array([0, 0, 0, 0, 0, 0, 0, 0, 0, 1.0])
LIKELY = np.array([1.0, 0.6, 0.6, 0.6, 0.4, 0.3, 0.2, 0.05, 0.01, 0.01])
UNLIKELY = np.array([6.0, 0.8, 0.5, 0.3, 0.15, 0.05, 0.03, 0.01, 0.005, 0.005])

_SWEEPS = 60


@dataclass(frozen=True)
class NormalEquations:
    """X'X, X'y, y'y and the number of rows."""

    gram: Floats
    moments: Floats
    total: float
    rows: int

    @classmethod
    def of(cls, design: Floats, outcome: Floats) -> Self:
        """For a regression of `outcome` on `design`."""
        return cls(design.T @ design, design.T @ outcome, float(outcome @ outcome), len(outcome))

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.gram + other.gram, self.moments + other.moments, self.total + other.total, self.rows + other.rows
        )

    def __sub__(self, other: Self) -> Self:
        return self + type(self)(-other.gram, -other.moments, -other.total, -other.rows)


@dataclass(frozen=True)
class Shrunk:
    """Each coefficient's posterior mean and variance."""

    coefficients: Floats
    variance: Floats


def shrink(
    equations: NormalEquations, family: Ints, priors: Floats, noise: float | None = None, settled: float = 1e-4
) -> Shrunk:
    """Row f of `priors` is for the columns of family f. Unless it is given, the `noise` variance is estimated.

    The sweeps stop when one moves the fit by a chi-square of less than `settled`.
    """
    if noise is None and equations.total <= 0:
        return Shrunk(np.zeros(len(family)), np.zeros(len(family)))
    gram, moments = np.ascontiguousarray(equations.gram), np.ascontiguousarray(equations.moments)
    return Shrunk(*_sweep(gram, moments, equations.total, equations.rows, family, priors, noise or 0.0, settled))


@compiled
def _sweep(
    gram: Floats, moments: Floats, total: float, rows: int, family: Ints, priors: Floats, known: float, settled: float
) -> tuple[Floats, Floats]:
    columns, grid = len(moments), len(SIGNALS)
    mean, variance = np.zeros(columns), np.zeros(columns)
    unexplained = moments.copy()  # design.T @ residual
    gain, log_odds = SIGNALS / (1 + SIGNALS), np.empty(grid)
    counts = priors.copy()
    noise = known if known else total / rows
    for _ in range(_SWEEPS):
        log_prior = np.log(counts + 1e-300) - 0.5 * np.log1p(SIGNALS)
        counts = priors.copy()
        spread = moved = 0.0
        for j in range(columns):
            if gram[j, j] <= 1e-12:
                continue
            alone = unexplained[j] / gram[j, j] + mean[j]
            chi_square, best = alone * alone * gram[j, j] / noise, -np.inf
            for g in range(grid):
                log_odds[g] = log_prior[family[j], g] + 0.5 * chi_square * gain[g]
                best = max(best, log_odds[g])
            mass = first = second = 0.0
            for g in range(grid):
                log_odds[g] = np.exp(log_odds[g] - best)
                mass += log_odds[g]
            for g in range(grid):
                share = log_odds[g] / mass
                counts[family[j], g] += share
                first += share * gain[g]
                second += share * gain[g] ** 2
            variance[j] = max(second - first**2, 0.0) * alone**2 + first * noise / gram[j, j]
            change = first * alone - mean[j]
            for other in range(columns):
                unexplained[other] -= gram[j, other] * change
            mean[j] += change
            moved += gram[j, j] * change**2
            spread += gram[j, j] * variance[j]
        if not known:
            noise = max((total - np.sum(mean * (moments + unexplained)) + spread) / rows, 1e-9 * total / rows)
        if moved < settled * noise:
            break
    return mean, variance
