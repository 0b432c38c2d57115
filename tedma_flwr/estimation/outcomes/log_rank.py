"""The scores for a log ratio of rates, given who was at risk. A count has one piece of time, and a time has many."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, logit

from tedma_flwr.base.blocks import cross_products
from tedma_flwr.base.types import Bools, Floats

RIDGE = 0.2  # a prior deviation of 2.2, which keeps a log ratio finite where one side has no event
_BALANCING_RIDGE = 10.0  # a prior deviation of 0.3 for the error that is left in a coefficient of the baseline


@dataclass(frozen=True)
class Residuals:
    """Rows by pieces of time: the `score` for the log rate, its `weight` or slope, and its `variance`.

    `periods` is pieces by periods, with a 1 where a piece lies.
    """

    score: Floats
    weight: Floats
    variance: Floats
    periods: Floats


@dataclass(frozen=True)
class LogRank:
    """The scores for a log hazard ratio, at one value of it.

    Attributes:
        score: Rows by periods. Their sum is 0 at the likeliest ratio.
        variance: Of each period's sum.
        slope: By how much the whole sum falls as the log ratio rises.
        tilt: The treated arm's share of the events that are expected.
        residual: Each patient's events, less those expected.
        events: The information on the level, which is about the count of events.
    """

    score: Floats
    variance: Floats
    slope: float
    tilt: float
    residual: Floats
    events: float

    @classmethod
    def of(cls, residuals: Residuals, treated: Bools, propensity: Floats, design: Floats) -> Self:
        """Each patient's arm is set against its chance among the events of patients like them, at that time.

        So the scores have no bias if either the propensity or the baseline is right. As the frailer patients of
        one arm drop out, the arms drift apart on the covariates, which is taken out along the `design`.
        """
        residual, weight, periods = residuals.score, residuals.weight, residuals.periods
        total, log_odds = weight.sum(axis=0) + 1e-100, logit(propensity)[:, None]
        wanted = logit((treated @ weight / total).clip(1e-9, 1 - 1e-9))
        for _ in range(4):
            log_odds = (
                log_odds + wanted - logit((np.sum(expit(log_odds) * weight, axis=0) / total).clip(1e-9, 1 - 1e-9))
            )
        chance = expit(log_odds)
        surprise = treated[:, None] - chance
        gram = within_pieces(design, weight) + _BALANCING_RIDGE * np.eye(design.shape[1])
        drift = design @ np.linalg.solve(gram, np.sum(surprise * weight, axis=1) @ design)
        surprise -= drift[:, None]
        surprise -= np.sum(surprise * weight, axis=0) / total
        told = chance * (1 - chance) * weight
        return cls(
            surprise * residual @ periods,
            (np.sum(surprise**2 * residuals.variance, axis=0) @ periods).clip(1e-9),
            max(float(np.sum(surprise * weight, axis=1) @ treated), 1e-6),
            float((np.sum(chance * told) + 1e-6 * treated.mean()) / (told.sum() + 1e-6)),
            residual.sum(axis=1),
            float(weight.sum()),
        )

    def step(self, anchor: float) -> float:
        """The weakly penalised step towards the likeliest log ratio."""
        return float(np.clip((self.score.sum() - RIDGE * anchor) / (self.slope + RIDGE), -1, 1))


def within_pieces(design: Floats, weight: Floats) -> Floats:
    """The weighted cross-products of the columns, each about its mean in each piece."""
    sums = weight.T @ design
    return np.asarray(cross_products(design, weight.sum(axis=1)) - (sums.T / (weight.sum(axis=0) + 1e-100)) @ sums)
