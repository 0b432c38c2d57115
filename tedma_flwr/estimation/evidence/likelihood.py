"""What one site's figures say of its coefficients: a Gaussian likelihood, as an information matrix and a score.

A site reports moments: the mean of its working effect times each of some standardised terms. The target works out
what those moments would be under any coefficients, and how noisy they are, on patients like that site's. For a ratio
that is not linear, so it is done around a provisional answer, and repeated until that answer holds still.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.estimation.adjustment.shrinkage import FLAT, LIKELY, UNLIKELY, NormalEquations, shrink
from tedma_flwr.estimation.model.design import Design, Evaluated
from tedma_flwr.estimation.outcomes.response import Response, Source
from tedma_flwr.portable.basis import BEND

_LEAST_NOISE = 0.05  # no patient's outcome is taken to vary less than this, relative to the site's
_LARGE = 0.5  # of the working unit
_FAR, _EXTREME = 3.0, 8.0  # on the link scale: a step worth checking, and one past which nothing changes
_BASELINE_ERROR = 0.12  # on the link scale: sites' slopes differ by half of that, and the terms do not fit exactly
_RIDGE = 1e-3  # covariates that are copies of each other would otherwise have a noiseless difference


@dataclass(frozen=True)
class Likelihood:
    """log likelihood = score @ coefficients - coefficients @ information @ coefficients / 2."""

    information: Floats
    score: Floats

    @classmethod
    def of_moments(cls, moments: Floats, response: Floats, covariance: Floats) -> Self:
        """For moments with the mean `response @ coefficients`."""
        ridged = covariance + np.diag(_RIDGE * covariance.diagonal() + 1e-9 * covariance.diagonal().min(initial=1.0))
        gain = cho_solve(cho_factor(ridged, check_finite=False), response, check_finite=False).T
        return cls(gain @ response, gain @ moments)

    def times(self, weight: float) -> Self:
        """To that power."""
        return type(self)(self.information * weight, self.score * weight)

    def shrunk(self, shapes: Ints, unit: float, level_variance: float = np.inf) -> Floats:
        """The coefficients of the level and of terms with these shapes, were this site alone."""
        family, priors = (
            np.concatenate([[0], 1 + (shapes == BEND), np.full(len(self.score) - len(shapes) - 1, 2)]),
            np.array([FLAT, LIKELY, UNLIKELY]),
        )
        # What is large is in the site's function already. Without this, a term with little information could be huge.
        ridge = np.diag(np.where(family > 0, (_LARGE * unit) ** -2, 1 / level_variance))
        equations = NormalEquations((self.information + ridge) * unit**2, self.score * unit, 0.0, 0)
        return shrink(equations, family, priors, noise=1.0).coefficients * unit


@dataclass(frozen=True)
class Patients:
    """Rows that stand for a site, with weights that sum to 1: its own, or made-up ones with its case mix.

    `instruments` are what its moments are taken with: the constant, the `scored` terms, and then the shapes.
    """

    rows: Evaluated
    weight: Floats
    instruments: Floats
    scored: int

    @cached_property
    def weighted(self) -> Floats:
        """Instruments by rows."""
        return self.instruments.T * self.weight

    def model(self, response: Response | None, columns: Floats) -> tuple[Floats, Floats]:
        """How the moments move with each column, and their covariance. None is the response of a plain number."""
        if response is None:
            return self._plain
        covariance = self.weighted * np.maximum(response.noise, _LEAST_NOISE * self.weight @ response.noise)
        covariance = covariance @ self.instruments
        if response.with_mean is not None:
            covariance -= np.outer(*[self.weighted @ response.with_mean] * 2)
        return self.weighted @ (columns * response.slope[:, None]), covariance

    def baseline_noise(self, response: Response) -> Floats | float:
        """The moments' covariance from errors in the slopes of the site's baseline, whose mean is known.

        Under a very strong ratio they follow the baseline and hardly the effect, and would show huge false modifiers.
        """
        if response.per_baseline is None:
            return 0.0
        columns, counts = self.rows.for_baseline[:, 1:], self.weight * np.abs(response.per_baseline) + 1e-100
        moved = self.weighted * response.per_baseline @ (columns - counts @ columns / counts.sum())
        return np.asarray(_BASELINE_ERROR**2 * moved @ moved.T)

    @cached_property
    def _plain(self) -> tuple[Floats, Floats]:
        return self.weighted @ self.rows.columns, self.weighted @ self.instruments


@dataclass(frozen=True)
class Periods:
    """For a time: how far a site's follow-up went, and its `scores` for changes over time, with their `variance`."""

    reach: Floats | None
    scores: Floats
    variance: Floats

    @classmethod
    def none(cls) -> Self:
        """Nothing is said of time."""
        return cls(None, np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Reading:
    """One site's figures, read around a provisional answer.

    Attributes:
        likelihood: Of all the design's coefficients.
        beyond_function: Of what the level, the terms and the periods add to its function times `to_link`.
        to_link: The factor that brings its function, roughly, to the link scale.
        level: That of its baseline.
    """

    likelihood: Likelihood
    beyond_function: Likelihood
    to_link: float = 1.0
    level: float = 0.0


@dataclass(frozen=True)
class Figures:
    """What a site reports, whether it is the target or a donor, and whichever way it made them.

    Attributes:
        patients: Those who stand for it.
        source: How to read the figures.
        function: Its function on those patients, on the working scale.
        scores: The moments that this function leaves.
        variance: The sampling variance of its average effect.
        added: The variance that was added to each moment on purpose.
        periods: What it says of changes over time.
    """

    patients: Patients
    source: Source
    function: Floats
    scores: Floats
    variance: float
    added: Floats
    periods: Periods

    def read(self, design: Design, prognosis: Floats, effect: Floats) -> Reading:
        """Around these coefficients for the `effect`, where the baseline has these slopes."""
        patients, rows, kind = self.patients, self.patients.rows, design.kind
        moments, scores = patients.weighted @ self.function + self.scores, self.scores
        if kind.ratio is None:
            (response, covariance), steepness, to_link, level = patients.model(None, rows.columns), 1.0, 1.0, 0.0
        else:
            offset, around = rows.for_baseline[:, 1:] @ prognosis, rows.terms @ effect
            curve, level = design.response(self.source, offset, around, patients.weight)
            steepness = float(patients.weight @ curve.slope)
            to_link = float(np.sign(steepness) / np.clip(abs(steepness), 0.2, 5))
            columns = np.column_stack([design.columns_at(rows, level + offset), around, to_link * self.function])
            both, covariance = patients.model(curve, columns)
            left = moments - patients.weighted @ curve.expected
            if abs(left[0]) > _FAR * steepness > 0:
                excess = self._beyond_reach(design, offset, around, moments[0], np.sign(left[0]))
                covariance = covariance * (1 + max(excess**2 - 9 * self.added[0], 0) / self.variance / covariance[0, 0])
            response, moments = both[:, :-2], left + both[:, -2]
            covariance = covariance + patients.baseline_noise(curve) / self.variance
            scores = moments - both[:, -1]
        covariance = self.variance * covariance + np.diag(self.added + 1e-9 * self.variance)
        own, terms = slice(1 + patients.scored), rows.terms.shape[1]
        whole = Likelihood.of_moments(moments, response, covariance)
        beyond = Likelihood.of_moments(scores[own], response[own, :terms], covariance[own, own])
        if design.course.periods:
            whole, beyond = (self._over_time(each, design, steepness) for each in (whole, beyond))
        return Reading(whole, beyond, to_link, level)

    def _beyond_reach(self, design: Design, offset: Floats, around: Floats, moment: float, side: float) -> float:
        """By how much the site's average passes what any ratio would give, as one heavily weighted event can.

        That much must be noise. Read as evidence, it would send the ratio off without bound.
        """
        extreme, _ = design.response(self.source, offset, around + side * _EXTREME, self.patients.weight)
        return max(side * float(moment - self.patients.weight @ extreme.expected), 0.0)

    def _over_time(self, likelihood: Likelihood, design: Design, steepness: float) -> Likelihood:
        """With the coefficients for changes over time. A site's average is over its own periods."""
        average, response = design.course.period_rows(self.periods.reach, design.kind)
        width, response = len(likelihood.score), steepness * response[: len(self.periods.scores)]
        mapping = np.column_stack([np.eye(width), np.outer(np.arange(width) == 0, average)])
        information, score = mapping.T @ likelihood.information @ mapping, likelihood.score @ mapping
        variance = self.periods.variance + self.variance * max(steepness - 1, 0.0)
        information[width:, width:] += response.T / variance @ response
        score[width:] += self.periods.scores / variance @ response
        return Likelihood(information, score)
