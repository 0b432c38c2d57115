"""A site's rows with the cross-fitted nuisances that every learner and score needs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.rows import SiteRows
from tedma_flwr.estimation.outcomes import OutcomeKind

FOLDS = 5
_PRIOR_ROWS = 10  # a small arm's variance is steadied by so many rows' worth of both arms'


@dataclass(frozen=True)
class Assumed:
    """For a site with no outcomes: the mean outcome, or hazard, taken from the donors, and the variance of its log."""

    mean: float
    variance: float


@dataclass(frozen=True)
class Sample(SiteRows):
    """`propensity` is the chance of treatment given X, `baseline` the mean outcome, and `pilot` a rough CATE.

    Each is predicted without the row's own fold. `stratum` is each row's centre, if the site has several. A sample
    with an `assumed` baseline has no real arms or outcomes.
    """

    kind: OutcomeKind
    propensity: Floats
    baseline: Floats
    pilot: Floats
    stratum: Ints | None = None
    assumed: Assumed | None = None

    def take(self, rows: Bools | Ints) -> Self:
        """Some of the rows."""
        per_row = {name: values[rows] for name, values in vars(self).items() if name in _PER_ROW and values is not None}
        return replace(self, events=self.events and self.events.take(rows), **per_row)

    @cached_property
    def treatment_residual(self) -> Floats:
        """The treatment, less its propensity."""
        return self.treated - self.propensity

    @cached_property
    def outcome_residual(self) -> Floats:
        """The outcome, less its baseline."""
        return self.outcome - self.baseline

    @cached_property
    def unexplained(self) -> Floats:
        """The outcome, less what is expected in the row's own arm."""
        return self.outcome_residual - self.treatment_residual * self.pilot

    @cached_property
    def inverse_propensity(self) -> Floats:
        """One over the chance of the arm that each row was given."""
        return 1 / np.where(self.treated, self.propensity, 1 - self.propensity)

    @cached_property
    def aipw_scores(self) -> Floats:
        """Augmented inverse-propensity-weighted (AIPW, doubly robust) scores, whose mean, given X, is the CATE."""
        return self.pilot + np.where(self.treated, 1.0, -1.0) * self.inverse_propensity * self.unexplained

    @cached_property
    def residual_scale(self) -> Floats:
        """By which each row's residuals are divided to put them on the working scale."""
        midway = self.baseline + (0.5 - self.propensity) * self.pilot
        return self.kind.residual_scale(midway, self.unexplained)

    @cached_property
    def working_residual(self) -> Floats:
        """The outcome's residual on the working scale."""
        return self.outcome_residual / self.residual_scale

    @cached_property
    def treatment_information(self) -> float:
        """The sum of squared treatment residuals: a quarter of the rows, in a trial with equal arms."""
        return float(self.treatment_residual @ self.treatment_residual)

    @cached_property
    def average_variance(self) -> float:
        """The variance of the R-learner's constant effect, in the outcome's units."""
        return self._variance(self.unexplained, float(np.var(self.outcome)))

    @cached_property
    def working_variance(self) -> float:
        """The same on the working scale."""
        return self._variance(self.unexplained / self.residual_scale, float(np.var(self.outcome / self.residual_scale)))

    @property
    def working_to_outcome(self) -> float:
        """About how large an effect, in the outcome's units, a working effect of 1 is."""
        return float(np.sqrt(self.average_variance / self.working_variance))

    @property
    def working_unit(self) -> float:
        """In which priors are stated: 1 for a log ratio, and otherwise the noise of one outcome."""
        return 1.0 if self.kind.ratio else float(np.sqrt(self.working_variance * self.treatment_information))

    def _variance(self, residual: Floats, whole: float) -> float:
        weight = self.treatment_residual**2
        rows = self.treatment_information**2 / (weight @ weight)
        sandwich = weight @ residual**2 / self.treatment_information
        noise = (rows * sandwich + _PRIOR_ROWS * np.mean(residual**2)) / (rows + _PRIOR_ROWS)
        return float(max(noise, 1e-8 * (whole or 1.0)) / self.treatment_information)  # finite with no noise at all

    def r_loss(self, effect: Floats) -> Floats:
        """Each row's R-loss for an estimate of the CATE."""
        return (self.outcome_residual - self.treatment_residual * effect) ** 2


_PER_ROW = ("X", "treated", "recorded", "outcome", "propensity", "baseline", "pilot", "stratum")


def assign_folds(treated: Bools, rng: np.random.Generator, count: int = FOLDS) -> Ints:
    """A random fold for each row, with the arms spread evenly."""
    fold = np.empty(len(treated), np.int64)
    fold[np.lexsort((rng.random(len(treated)), treated))] = np.arange(len(treated)) % count
    return fold
