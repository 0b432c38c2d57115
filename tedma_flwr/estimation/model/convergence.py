"""Whether several chains agree, and how many independent draws they are worth.

Both figures are of the draws' normal scores, with each chain split in halves, so they hold for heavy tails too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from tedma_flwr.base.types import Floats

LARGEST_R_HAT = 1.05
LEAST_EFFECTIVE_SIZE = 100  # the Monte Carlo error of a mean is then a fortieth of its 95% interval


@dataclass(frozen=True)
class Convergence:
    """Split R-hat, which is 1 if the chains agree in both place and width, and the effective number of draws."""

    r_hat: float
    effective_size: float

    @classmethod
    def of(cls, chains: Floats) -> Self:
        """From chains by draws of one figure."""
        length = chains.shape[1] // 2
        halves = np.vstack([chains[:, :length], chains[:, -length:]])
        if np.ptp(halves) == 0:
            return cls(1.0, float(halves.size))
        scores, distances = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
        return cls(max(_r_hat(scores), _r_hat(distances)), _effective_size(scores))

    @property
    def is_reached(self) -> bool:
        """Whether the figure can be reported without a warning."""
        return self.r_hat <= LARGEST_R_HAT and self.effective_size >= LEAST_EFFECTIVE_SIZE


def _normal_scores(values: Floats) -> Floats:
    return np.asarray(ndtri((rankdata(values).reshape(values.shape) - 0.375) / (values.size + 0.25)))


def _r_hat(chains: Floats) -> float:
    between = chains.mean(axis=1).var(ddof=1)
    return float(np.sqrt((chains.var(axis=1).mean() + between + 1e-9) / (chains.var(axis=1, ddof=1).mean() + 1e-9)))


def _effective_size(chains: Floats) -> float:
    """Geyer's estimate: autocorrelations are summed in pairs while the pairs are positive, and made to fall."""
    length, between = chains.shape[1], chains.mean(axis=1).var(ddof=1)
    spectrum = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariance = np.fft.irfft(spectrum.mean(axis=0))[: length - length % 2] / length
    pairs = ((covariance + between) / (covariance[0] + between)).reshape(-1, 2).sum(axis=1)
    return float(chains.size / max(2 * np.minimum.accumulate(pairs).clip(0).sum() - 1, 1.0))
