"""A skewed amount that cannot be negative, such as a cost. Its effects are borrowed as log ratios of means."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import skew

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.clipping import clip_extremes
from tedma_flwr.estimation.outcomes.course import Course
from tedma_flwr.estimation.outcomes.number import PlainNumber
from tedma_flwr.estimation.outcomes.response import Balance, Form, Response, Source
from tedma_flwr.portable.evidence import Evidence

if TYPE_CHECKING:
    from tedma_flwr.estimation.sample import Sample

# An exponential outcome has a skewness of 2 and a standard deviation equal to its mean. A normal one has neither.
_LEAST_SKEW, _LEAST_VARIATION = 1.0, 0.6


class Amount(PlainNumber):
    """A site's residuals are those of a gamma model. In format 2 they give the difference over the arms' mean."""

    name = "amount"
    ratio = "ratio of means"
    outcome_bounds = (0.0, np.inf)

    @staticmethod
    def suits(outcome: Floats) -> bool:
        """Whether a study that is drafted from these outcomes should call them amounts."""
        if len(outcome) < 20 or outcome.min() < 0 or len(np.unique(outcome)) < 3:
            return False
        clipped = clip_extremes(outcome)
        return bool(clipped.std() > _LEAST_VARIATION * clipped.mean() and skew(clipped) > _LEAST_SKEW)

    def link(self, mean: Floats) -> Floats:
        """The logarithm."""
        return np.log(np.maximum(mean, 1e-30))

    def mean(self, linear: Floats) -> Floats:
        """The mean amount."""
        return np.exp(np.clip(linear, -100, 100))

    def effect_scale(self, mean: Floats) -> Floats:
        """The mean itself."""
        return mean

    def variance(self, mean: Floats) -> Floats:
        """As in a gamma model."""
        return mean**2

    def steepness(self, mean: Floats) -> Floats:
        """The mean grows in proportion to itself."""
        return np.ones(len(mean))

    def baseline_under(self, effect: Floats, fitted: Floats, balance: Balance) -> Floats:
        """Every patient tells as much of a log mean, so the mean of the arms' logs stays as it was."""
        return fitted - (balance.share - 0.5) * (effect - balance.ratio)

    def residual_scale(self, sample: "Sample") -> Floats:
        """Each patient's expected amount in their own arm or, in format 2, midway between the arms."""
        treated, control = np.exp(sample.expected_links)
        return np.asarray((treated + control) / 2 if sample.is_format_2 else np.where(sample.treated, treated, control))

    def working_residual(self, sample: "Sample") -> Floats:
        """Such that its regression on the treatment's residual is the pilot's log ratio, and one step beyond."""
        if sample.is_format_2:
            return super().working_residual(sample)
        treated, control = sample.expected_links
        missed = sample.sampling.whitened(sample.outcome / sample.residual_scale - 1)
        return np.asarray(missed + sample.treatment_residual * (treated - control))

    def response(self, source: Source, course: Course, baseline: Floats, effect: Floats, weight: Floats) -> Response:
        """Scores do not depend on the baseline, as each patient's was divided out."""
        if source.form is Form.SCORES:
            return Response.linear(effect)
        if source.form is Form.SCORES_OF_FORMAT_2:
            return Response(2 * np.tanh(effect / 2), np.cosh(effect / 2) ** -2, np.ones(len(effect)))
        return super().response(source, course, baseline, effect, weight)

    def implied_mean(self, donor: Evidence, usual: Source) -> float:
        """Format 2 gives it roughly beside its scores."""
        return donor.unit_size or math.nan

    def ratios(self, treated: Floats, control: Floats) -> dict[str, Floats]:
        """The ratio of the means."""
        return {"ratio of means": treated / control}


class Rate(Amount):
    """For a Poisson regression of events for each unit of time at risk. No study declares it."""

    variance_is_known = True

    def variance(self, mean: Floats) -> Floats:
        """The mean itself."""
        return mean
