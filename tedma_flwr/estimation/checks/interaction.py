"""Tests of whether the average effect differs between subgroups."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.inference.estimate import Estimate


def from_draws(centres: Floats, draws: Floats, case_mix: Floats) -> float | None:
    """A Wald test on the posterior of the groups' effects, whose `draws` are groups by joint draws.

    `case_mix` is the variance that each group's mean has from its patients being a sample. Without it, two wards would
    differ whenever age modifies the effect and chance has put older patients in one.
    """
    if len(centres) < 2:
        return None
    covariance = np.cov(draws[1:] - draws[0]) + np.diag(case_mix[1:]) + case_mix[0]
    variances, directions = np.linalg.eigh(covariance)
    varies = variances > 1e-9 * draws.var(axis=1).max()
    if not varies.any():
        return 1.0
    distances = (centres[1:] - centres[0]) @ directions[:, varies]
    return float(chdtrc(varies.sum(), np.sum(distances**2 / variances[varies])))


def from_estimates(effects: Sequence[Estimate], patients: Sequence[int]) -> float | None:
    """Welch's test on independent estimates, each of which has so many `patients` behind its standard error."""
    count = len(effects)
    if count < 2 or not all(each["se"] > 0 for each in effects):
        return None
    estimates, weights = np.array([(each["estimate"], each["se"] ** -2) for each in effects]).T
    doubt = np.sum((1 - weights / weights.sum()) ** 2 / (np.array(patients) - 1)) / (count**2 - 1)
    spread = weights @ (estimates - np.average(estimates, weights=weights)) ** 2 / (count - 1)
    return float(fdtrc(count - 1, 1 / (3 * doubt), spread / (1 + 2 * (count - 2) * doubt)))
