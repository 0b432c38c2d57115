"""A figure with its uncertainty."""

from typing import TypedDict

import numpy as np
from scipy.special import ndtri, stdtrit

from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Floats


class Interval(TypedDict):
    """The ends of an interval: a 95% one, unless it says otherwise."""

    low: float
    high: float


class Estimate(Interval):
    """A figure with its standard error and 95% interval."""

    estimate: float
    se: float


def with_interval(estimate: float, se: float, freedom: float | None = None) -> Estimate:
    """The figure with a normal interval, or Student's if it has that many degrees of `freedom`."""
    margin = se * (ndtri(0.975) if freedom is None else stdtrit(max(freedom, 1), 0.975))
    return Estimate(estimate=float(estimate), se=float(se), low=float(estimate - margin), high=float(estimate + margin))


def with_sandwich(estimate: float, parts: Floats, sampling: Sampling) -> Estimate:
    """A figure whose error is the sum of the rows' weighted `parts`."""
    return with_interval(
        estimate, sampling.error_of_sum(parts), None if sampling.cluster is None else sampling.freedom()
    )


def students_factor(freedom: float) -> float:
    """By which a variance from so many degrees of freedom must grow for a normal interval to be Student's."""
    return float(stdtrit(np.clip(freedom, 2, 1e6), 0.975) / ndtri(0.975)) ** 2


def mean_of(
    values: Floats, least_variance: float = 0.0, sampling: Sampling = SIMPLE, most_freedom: float = np.inf
) -> Estimate:
    """The mean of values that are independent, unless their `sampling` says otherwise.

    Where a few of them make up most of the variance, as those of a rare arm do, it has few degrees of freedom
    (Satterthwaite's approximation).
    """
    squares = sampling.weighted(sampling.centred(values)) ** 2
    freedom = min(len(values) - 1, 2 * len(values) * squares.mean() ** 2 / (squares.var() or np.inf) or np.inf)
    error = np.sqrt(max(sampling.variance_of_mean(values), least_variance))
    return with_interval(sampling.mean(values), error, min(freedom, sampling.freedom(), most_freedom))


def within(figure: Estimate, low: float, high: float) -> Estimate:
    """The figure and its interval, kept to what is possible."""
    estimate, least, most = np.clip([figure["estimate"], figure["low"], figure["high"]], low, high).tolist()
    return Estimate(estimate=estimate, se=figure["se"], low=least, high=most)
