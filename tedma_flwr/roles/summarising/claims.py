"""How sure a finding must be before a summary claims it. Several comparisons share one level (Bonferroni)."""

from scipy.special import ndtri

from tedma_flwr.estimation.inference.averages import Averages
from tedma_flwr.estimation.inference.estimate import Estimate, Interval

LEVEL = 0.05


def allowing_for(claims: int, p_value: float) -> float:
    """The p-value of one among so many claims."""
    return min(1.0, claims * p_value)


def widened(figure: Estimate, claims: int) -> Estimate:
    """A figure whose 95% interval is stretched, as a normal one would be, to hold for so many claims at once."""
    if claims == 1:
        return figure
    stretch, estimate = float(ndtri(LEVEL / 2 / claims) / ndtri(LEVEL / 2)), figure["estimate"]
    low, high = (estimate + stretch * (end - estimate) for end in (figure["low"], figure["high"]))
    return Estimate(estimate=estimate, se=figure["se"], low=low, high=high)


def joint_interval(average: Averages, claims: int) -> Interval:
    """The same from the posterior of an average, which need not be normal."""
    (low,), (high,) = average.averaging.interval_from(average.effect, average.centre, average.draws, LEVEL / claims)
    return Interval(low=float(low), high=float(high))


def with_capped_error(figure: Estimate) -> Estimate:
    """A posterior with a heavy tail, as a new site's has, can have any standard deviation. Its interval caps it."""
    return figure | {"se": min(figure["se"], (figure["high"] - figure["low"]) / 2 or figure["se"])}


def excludes_zero(interval: Interval) -> bool:
    """Whether it shows an effect."""
    return not interval["low"] <= 0 <= interval["high"]
