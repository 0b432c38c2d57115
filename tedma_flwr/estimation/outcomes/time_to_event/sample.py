"""A sample of times to an event. On the working scale, its residuals are those of a log-rank test."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.follow_up import PERIOD_EDGES, period_contrasts


@dataclass(frozen=True, kw_only=True)
class TimedSample(Sample):
    """`recorded` is the event's flag, and `outcome` is corrected for censoring. `time` is in horizons.

    Rows by periods: the events `observed`, and those `expected` were the arms alike.
    """

    time: Floats
    observed: Floats
    expected: Floats

    def take(self, rows: Bools | Ints) -> Self:
        """Some of the rows."""
        return replace(
            super().take(rows), time=self.time[rows], observed=self.observed[rows], expected=self.expected[rows]
        )

    @cached_property
    def period_information(self) -> Floats:
        """The variance of each period's log-rank score."""
        drift = (self.treatment_residual @ self.expected) ** 2 / np.maximum(self.expected.sum(axis=0), 1e-100)
        return np.asarray(self.treatment_residual**2 @ self.expected - drift).clip(1e-9)

    @cached_property
    def residual_scale(self) -> Floats:
        """About the events for each patient."""
        return np.full(len(self), self.period_information.sum() / self.treatment_information)

    @cached_property
    def working_residual(self) -> Floats:
        """The martingale residual, over that."""
        return np.asarray((self.observed - self.expected).sum(axis=1) / self.residual_scale)

    @cached_property
    def working_variance(self) -> float:
        """Of the log hazard ratio."""
        return float(1 / self.period_information.sum())

    @cached_property
    def reach(self) -> Floats:
        """The share of each period for which the average patient was followed."""
        at_risk = (np.minimum(self.time[:, None], PERIOD_EDGES[1:]) - PERIOD_EDGES[:-1]).clip(0)
        return np.asarray(at_risk.mean(axis=0) / np.diff(PERIOD_EDGES))

    def period_scores(self, share: Floats) -> Floats:
        """For the contrasts among periods with these shares of the information: how the log hazard ratio differs."""
        scores = self.treatment_residual @ (self.observed - self.expected)
        beyond_average = scores - scores.sum() * self.period_information * self.working_variance
        return np.asarray(beyond_average @ period_contrasts(share) * self.working_variance)
