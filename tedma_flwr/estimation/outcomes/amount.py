"""A skewed amount that cannot be negative, such as a cost. Its effects are borrowed as shares of the mean."""

import numpy as np
from scipy.stats import skew

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.clipping import clip_extremes
from tedma_flwr.estimation.outcomes.number import PlainNumber

# An exponential outcome has a skewness of 2 and a standard deviation equal to its mean. A normal one has neither.
_LEAST_SKEW, _LEAST_VARIATION = 1.0, 0.6


class Amount(PlainNumber):
    """The difference over the mean of both arms is within 3% of the log ratio for ratios from 0.55 to 1.8."""

    name = "amount"
    ratio = "ratio of means"
    outcome_bounds = (0.0, np.inf)

    @staticmethod
    def suits(outcome: Floats) -> bool:
        """Whether a study that is drafted from these outcomes should call them amounts."""
        if len(outcome) < 20 or outcome.min() < 0 or len(np.unique(outcome)) < 3:
            return False
        clipped = clip_extremes(outcome)
        return bool(clipped.std() > _LEAST_VARIATION * clipped.mean() and skew(clipped) > _LEAST_SKEW)

    def link(self, mean: Floats) -> Floats:
        """The logarithm."""
        return np.log(np.maximum(mean, 1e-30))

    def mean(self, linear: Floats) -> Floats:
        """The mean amount."""
        return np.exp(np.clip(linear, -100, 100))

    def effect_scale(self, mean: Floats) -> Floats:
        """The mean itself."""
        return mean

    def variance(self, mean: Floats) -> Floats:
        """As in a gamma model."""
        return mean**2

    def residual_scale(self, mean: Floats, residual: Floats) -> Floats:
        """Each patient's expected amount."""
        return mean

    def ratios(self, treated: Floats, control: Floats) -> dict[str, Floats]:
        """The ratio of the means."""
        least = 1e-4 * (treated + control)
        return {"ratio of means": np.maximum(treated, least) / np.maximum(control, least)}
