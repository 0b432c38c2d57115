"""A site's rows with the cross-fitted quantities that every learner and score needs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tedma_flwr.base.outliers import is_wild
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.groups import GroupMinimums, group_minimums
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.disclosure.rows import SiteRows

FOLDS = 5


@dataclass(frozen=True)
class Sample(SiteRows):
    """`widths` gives each covariate's columns in X: 1 for a number, more for a category.

    `outcome` is the `recorded` outcome with its extremes clipped. `baseline` estimates its mean given X,
    and `pilot` the effect, both without the row's own fold.
    """

    propensity: Floats
    baseline: Floats
    pilot: Floats

    def take(self, rows: Bools | Ints) -> Self:
        """Some of the rows."""
        per_row = (self.recorded, self.outcome, self.propensity, self.baseline, self.pilot)
        return type(self)(self.X[rows], self.widths, self.treated[rows], *(values[rows] for values in per_row))

    @cached_property
    def treatment_residual(self) -> Floats:
        """The arm, less its chance."""
        return self.treated - self.propensity

    @cached_property
    def outcome_residual(self) -> Floats:
        """The outcome, less its baseline."""
        return self.outcome - self.baseline

    @cached_property
    def inverse_propensity(self) -> Floats:
        """One over the chance of the arm that each row was given."""
        return 1 / np.where(self.treated, self.propensity, 1 - self.propensity)

    @cached_property
    def scores(self) -> Floats:
        """Doubly robust scores: noisy values whose mean, given X, is the effect."""
        unexplained = self.outcome_residual - self.treatment_residual * self.pilot
        return self.pilot + np.where(self.treated, 1.0, -1.0) * self.inverse_propensity * unexplained

    @cached_property
    def average_variance(self) -> float:
        """The variance of the doubly robust average effect of these very rows."""
        least = 1e-8 * (np.var(self.outcome) or 1.0)  # keeps ratios finite where there is no noise at all
        return float(max(np.var(self.scores - self.pilot, ddof=1), least) / len(self))

    def as_recorded(self) -> Self:
        """The rows with only their wild outcomes clipped. Those would swamp an average, and show through it."""
        return replace(self, outcome=np.where(is_wild(self.recorded), self.outcome, self.recorded))

    def minimums(self, policy: Policy, leaves: bool = False) -> GroupMinimums:
        """What the policy asks of any group of these rows, or of a tree's `leaves`."""
        return group_minimums(policy, self.treated, self.outcome, leaves)

    def r_loss(self, effect: Floats) -> Floats:
        """Each row's R-loss for an estimate of the effect."""
        return (self.outcome_residual - self.treatment_residual * effect) ** 2


def assign_folds(treated: Bools, rng: np.random.Generator, count: int = FOLDS) -> Ints:
    """A random fold for each row, with the arms spread evenly."""
    fold = np.empty(len(treated), np.int64)
    fold[np.lexsort((rng.random(len(treated)), treated))] = np.arange(len(treated)) % count
    return fold
