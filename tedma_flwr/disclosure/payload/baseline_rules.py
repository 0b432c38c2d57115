"""What leaves about a donor's baseline: each figure with keyed noise, and rounded."""

import math

import numpy as np
from scipy.special import expit, logit

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import tidy
from tedma_flwr.disclosure.payload.case_mix import COARSE_COST
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.disclosure.payload.noise_source import rng_for

_NUMBERS_FOR_TIMING = 6.0  # a smaller budget is better spent on the covariates
_NOISE_AT_AN_EDGE = 0.2  # of a step, so that one patient does not decide on which side of its edge a figure falls


def round_anchor(log_ratio: float, variance: float, budget: LeakBudget) -> float:
    """The site's own log ratio, in steps of over a standard error; or 0, if the budget cannot pay for the ratio."""
    step = 2.0 ** math.ceil(math.log2(max(0.25, 1.5 * math.sqrt(variance * budget.variance_factor))))
    return 0.0 if budget.average_noise else float(np.clip(_in_steps(log_ratio, step, budget), -4, 4)) + 0.0


def round_share(share: float, rows: int, budget: LeakBudget) -> float:
    """On the log odds, in steps of about a standard error, and no finer than an eighth."""
    step = 2.0 ** round(math.log2(max(0.125, 1 / math.sqrt(rows * share * (1 - share)))))
    return three_digits(float(expit(np.clip(_in_steps(float(logit(share)), step, budget), -6, 6))))


def noisy_timing(shares: Floats, events: float, budget: LeakBudget) -> tuple[Floats, LeakBudget]:
    """Each period's share of the hazard, or nothing if the budget is small; and the budget that is left."""
    if budget.numbers < _NUMBERS_FOR_TIMING:
        return np.zeros(0), budget
    error = 0.5 / math.sqrt(max(events, 1.0))  # no share has a larger sampling error than this noise
    noisy = shares + error * rng_for(budget.rng, shares / error).normal(size=len(shares))
    return noisy.round(2).clip(-1, 2) + 0.0, budget.less(COARSE_COST * (len(shares) - 1))


def three_digits(value: float) -> float:
    """Three digits, or three of what a share lacks of 1."""
    return tidy(1 - float(f"{1 - value:.3g}")) if 0.5 < value < 1 else float(f"{value:.3g}")


def _in_steps(value: float, step: float, budget: LeakBudget) -> float:
    return round(value / step + _NOISE_AT_AN_EDGE * rng_for(budget.rng, np.array([value / step])).normal()) * step
