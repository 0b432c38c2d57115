"""What leaves of a donor's weights and clusters, and how far one heavy row may count."""

import math

import numpy as np

from tedma_flwr.base.sampling import Sampling
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.payload.case_mix import COARSE_COST
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.disclosure.payload.noise_source import rng_for
from tedma_flwr.portable.design_effects import LARGEST_EFFECT, DesignEffects

_HEAVIEST = 6.0  # no row has more than one part in so many of a mean's variance, which the noise could not hide
_MOST_CUT = 0.15  # of all weight: without more than this, the rows would stand for another population
_NOISE_AT_AN_EDGE = 0.25  # of a step, so that one patient does not decide on which side of its edge a figure falls


def with_capped_weights(sampling: Sampling) -> Sampling:
    """As a model that leaves may use them."""
    return Sampling.of(sampling.capped(_HEAVIEST), sampling.cluster)


def is_too_uneven(sampling: Sampling) -> bool:
    """Whether a few rows hold so much of the weight that capping it would change the answer."""
    capped = sampling.capped(_HEAVIEST)
    return capped is not None and bool(capped.mean() < 1 - _MOST_CUT)


def coarse_design_effects(
    average: float, clusters: float, terms: Floats, budget: LeakBudget
) -> tuple[DesignEffects, LeakBudget]:
    """The average's in steps of 41%, and the terms' in doublings if a third of the budget pays; and what is left.

    Rows that are alike tell of each other, so the budget shrinks as the effective size does.
    """
    stated = float(_in_steps(np.array([average]), 0.5, budget)[0]) if math.isfinite(clusters) else 1.0
    count = round(2 ** (round(2 * math.log2(clusters)) / 2)) if math.isfinite(clusters) else 0
    budget = budget.less(budget.numbers * (1 - 1 / stated) + COARSE_COST * bool(count))
    by_term = _in_steps(terms, 1.0, budget)
    cost = COARSE_COST * budget.covariate_cost * np.count_nonzero(by_term > 1)
    if cost > budget.numbers / 3:
        return DesignEffects(stated, count, np.zeros(0)), budget
    return DesignEffects(stated, count, by_term), budget.less(float(cost))


def _in_steps(factors: Floats, step: float, budget: LeakBudget) -> Floats:
    steps = np.log2(factors) / step
    noisy = steps + _NOISE_AT_AN_EDGE * rng_for(budget.rng, steps).normal(size=len(steps))
    return np.asarray((2 ** (step * np.round(noisy))).clip(1, LARGEST_EFFECT).round(1))
