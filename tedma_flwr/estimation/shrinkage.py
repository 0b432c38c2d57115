"""Linear regression in which each block of columns is shrunk by its marginal likelihood.

A block's prior is a mixture of normals, from "no signal" to "overwhelming signal". Blocks of one family share the
mixture's weights, which are learnt too: among fifty idle covariates, a block needs more evidence than among five.
The posterior is approximated block by block (mean-field variational Bayes).
"""

from dataclasses import dataclass

import numpy as np

from tedma_flwr.base.compute import compiled
from tedma_flwr.base.types import Floats, Ints

SIGNALS = np.array([0.0, 1.0, 3.0, 10.0, 30.0, 100.0, 1e3, 1e4, 1e6, 1e10])
"""What a block may add to the chi-square statistic of the fit. In these terms no prior depends on a unit."""

FLAT = np.array([0, 0, 0, 0, 0, 0, 0, 0, 0, 1.0])
"""The prior of a block that is not shrunk."""

_SWEEPS = 60


@dataclass(frozen=True)
class Shrunk:
    """Posterior means; each column's posterior second moment, averaged in its block; the noise variance."""

    coefficients: Floats
    second_moment: Floats
    noise: float


def shrink(design: Floats, outcome: Floats, block: Ints, family: Ints, priors: Floats, settled: float = 1e-5) -> Shrunk:
    """Fit `outcome` to `design`. `block` and `family` label its columns; a block's columns are adjacent.

    Row f of `priors` holds family f's pseudo-counts for each of the SIGNALS. The sweeps stop when one moves the fit by
    a chi-square of less than `settled`.
    """
    total = float(outcome @ outcome)
    if total == 0:
        return Shrunk(np.zeros(len(block)), np.zeros(len(block)), 0.0)
    gram, moments = design.T @ design, design.T @ outcome
    edges = np.append(np.flatnonzero(np.diff(block, prepend=block[0] - 1)), len(block))
    sizes, rotations = np.diff(edges), []
    for size in np.unique(sizes[sizes > 1]):  # rotate each block so that its own Gram matrix is diagonal
        members = edges[:-1][sizes == size, None] + np.arange(size)
        vectors = np.linalg.eigh(gram[members[:, :, None], members[:, None, :]])[1]
        for rows in (gram, gram.T, moments[:, None]):
            rows[members] = vectors.transpose(0, 2, 1) @ rows[members]
        rotations.append((members, vectors))
    mean, second, noise = _sweep(gram, moments, total, len(outcome), edges, family[edges[:-1]], priors, settled)
    for members, vectors in rotations:
        mean[members] = np.einsum("bij,bj->bi", vectors, mean[members])
    return Shrunk(mean, np.repeat(second, sizes), noise)


@compiled
def _sweep(
    gram: Floats, moments: Floats, total: float, rows: int, edges: Ints, family: Ints, priors: Floats, settled: float
) -> tuple[Floats, Floats, float]:
    columns, blocks, grid = len(moments), len(family), len(SIGNALS)
    mean, second = np.zeros(columns), np.zeros(blocks)
    unexplained = moments.copy()  # design.T @ residual
    chance, evidence = np.zeros((blocks, grid)), np.zeros(grid)
    counts = priors.copy()
    noise = total / rows
    for _ in range(_SWEEPS):
        spread = moved = 0.0
        for b in range(blocks):
            trace = 0.0
            for j in range(edges[b], edges[b + 1]):
                trace += gram[j, j]
            if trace <= 1e-12:
                continue
            best = -np.inf
            for g in range(grid):
                ratio = SIGNALS[g] / trace
                evidence[g] = np.log(counts[family[b], g] + 1e-300) if priors[family[b], g] > 0 else -np.inf
                for j in range(edges[b], edges[b + 1]):
                    own, growth = unexplained[j] + gram[j, j] * mean[j], 1 + ratio * max(gram[j, j], 0.0)
                    evidence[g] += 0.5 * (own * own * ratio / growth / noise - np.log(growth))
                best = max(best, evidence[g])
            mass = 0.0
            for g in range(grid):
                chance[b, g] = np.exp(evidence[g] - best)
                mass += chance[b, g]
            for g in range(grid):
                chance[b, g] /= mass
            second[b] = 0.0
            for j in range(edges[b], edges[b + 1]):
                own, first, square = unexplained[j] + gram[j, j] * mean[j], 0.0, 0.0
                for g in range(grid):
                    ratio = SIGNALS[g] / trace
                    gain = ratio / (1 + ratio * max(gram[j, j], 0.0))
                    first += chance[b, g] * gain * own
                    square += chance[b, g] * ((gain * own) ** 2 + gain * noise)
                for other in range(columns):
                    unexplained[other] -= gram[j, other] * (first - mean[j])
                moved += gram[j, j] * (first - mean[j]) ** 2
                mean[j] = first
                spread += gram[j, j] * max(square - first * first, 0.0)
                second[b] += square / (edges[b + 1] - edges[b])
        counts = priors.copy()
        for b in range(blocks):
            for g in range(grid):
                counts[family[b], g] += chance[b, g]
        residual = total
        for j in range(columns):
            residual -= mean[j] * (moments[j] + unexplained[j])
        noise = max((residual + spread) / rows, 1e-9 * total / rows)
        if moved < settled * noise:
            break
    return mean, second, noise
