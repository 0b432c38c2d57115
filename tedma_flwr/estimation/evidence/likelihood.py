"""What one site's evidence says of its coefficients: a Gaussian likelihood, as an information matrix and a score.

A site reports moments: the mean of its working effect times each of some standardised terms. The target works out
what those moments would be under any coefficients, and how noisy they are, on patients like that site's.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.estimation.adjustment.shrinkage import FLAT, LIKELY, UNLIKELY, NormalEquations, shrink
from tedma_flwr.estimation.model.design import Design, Evaluated
from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
from tedma_flwr.estimation.outcomes.time_to_event.timing import Timing
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.basis import BEND
from tedma_flwr.portable.follow_up import period_contrasts

_LEAST_SHAPE = 0.05  # no patient's outcome is taken to vary less than this, relative to the site's
_LARGE = 0.5  # of the working unit
_RIDGE = 1e-3  # covariates that are copies of each other would otherwise have a noiseless difference


@dataclass(frozen=True)
class Likelihood:
    """log likelihood = score @ coefficients - coefficients @ information @ coefficients / 2."""

    information: Floats
    score: Floats

    @classmethod
    def of_rows(
        cls, sample: Sample, design: Design, rows: Evaluated, working: Floats, less: Floats | float = 0.0
    ) -> Self:
        """The target's own, for the coefficients of the `working` columns on its rows, `less` a known effect."""
        instruments, weight = np.column_stack([rows.terms, rows.shapes]), sample.treatment_residual**2
        moments = (sample.treatment_residual * sample.working_residual - weight * less) @ instruments / weight.sum()
        model = MomentModel.of(instruments, working, rows.shape, weight / weight.sum())
        likelihood = cls(*model.solve(moments, sample.working_variance, np.zeros(len(moments))))
        if design.timing is None or not isinstance(sample, TimedSample):
            return likelihood
        share = sample.period_information * (sample.period_information > 1e-6)
        scores = sample.period_scores(share)
        return likelihood.with_periods(design.timing, share, scores, np.full(len(scores), sample.working_variance))

    def with_periods(self, timing: Timing, share: Floats, scores: Floats, variance: Floats) -> Self:
        """With the coefficients for changes over time, at a site whose periods have these shares of the information.

        Its average is over its own periods, so one whose follow-up ends early says nothing of the later ones.
        """
        share, width = share / share.sum(), len(self.score)
        mapping = np.column_stack([np.eye(width), np.outer(np.arange(width) == 0, share @ timing.contrasts)])
        information, score = mapping.T @ self.information @ mapping, self.score @ mapping
        response = (period_contrasts(share).T * share @ timing.contrasts)[: len(scores)]
        information[width:, width:] += response.T / variance @ response
        score[width:] += scores / variance @ response
        return type(self)(information, score)

    def shrunk(self, shapes: Ints, unit: float) -> Floats:
        """The coefficients of the level and of terms with these shapes, were this site alone."""
        family, priors = (
            np.concatenate([[0], 1 + (shapes == BEND), np.full(len(self.score) - len(shapes) - 1, 2)]),
            np.array([FLAT, LIKELY, UNLIKELY]),
        )
        # What is large is in the site's function already. Without this, a term with little information could be huge.
        ridge = np.diag(family > 0) / (_LARGE * unit) ** 2
        return shrink(
            NormalEquations(self.information + ridge, self.score, 0.0, 0), family, priors, noise=1.0
        ).coefficients


@dataclass(frozen=True)
class MomentModel:
    """The moments' mean is `response @ coefficients`. Their covariance is `covariance` times the average effect's."""

    response: Floats
    covariance: Floats

    @classmethod
    def of(cls, instruments: Floats, working: Floats, shape: Floats, weight: Floats) -> Self:
        """On rows with these weights, which sum to 1."""
        weighted = instruments.T * weight
        return cls(weighted @ working, weighted * np.maximum(shape, _LEAST_SHAPE) @ instruments)

    def solve(self, moments: Floats, variance: float, added_noise: Floats) -> tuple[Floats, Floats]:
        """The information and score, given the `variance` of the average effect and the noise added to each moment."""
        ridge = _RIDGE * self.covariance.diagonal() + 1e-9
        root = cho_factor(self.covariance + np.diag(added_noise + ridge), check_finite=False)
        gain = cho_solve(root, self.response, check_finite=False).T / variance
        return gain @ self.response, gain @ moments
