"""The target's own rows as evidence, in the same form as a donor's."""

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.evidence.likelihood import Figures, Likelihood, Patients, Periods
from tedma_flwr.estimation.inference.estimate import students_factor
from tedma_flwr.estimation.model.design import Design
from tedma_flwr.estimation.sample import Sample

NO_WEIGHT = 1e-6
# One huge cost or count bends the baseline, and the logarithm turns that into huge effects at a covariate's ends. So
# each slope's error takes in so many times the largest row's part in it. So that row alone shows no slope.
_ONE_OUTCOME = 2.0


def own_figures(sample: Sample, design: Design, function: Floats) -> Figures:
    """`function` holds the values of what the default learner is sure of on these rows."""
    rows, weight = design.on(sample.X), sample.treatment_residual**2
    patients = Patients(rows, weight / weight.sum(), rows.columns, rows.terms.shape[1] - 1)
    left = sample.treatment_residual * sample.working_residual - weight * function
    scores, variance, periods = left @ rows.columns / weight.sum(), sample.working_variance, Periods.none()
    if over_time := sample.over_time:
        periods = Periods(*over_time, np.full(len(over_time[1]), variance))
    usual = variance * (patients.weight @ rows.columns**2)
    # One patient can prove no modifier: each term's variance is at least the square of the largest row's part in it.
    largest = np.abs(left[:, None] * rows.columns).max(axis=0) / weight.sum() * (np.arange(len(usual)) > 0)
    added = np.maximum(usual * sample.design_effects(rows.columns), largest**2) - usual
    return Figures(patients, sample.source, function, scores, variance, added, periods)


def own_weight(sample: Sample) -> float:
    """The share of their information that counts. A variance from few rows widens an interval, as Student's does."""
    if not sample.tells_of_the_effect:
        return NO_WEIGHT
    return 1 / students_factor(sample.freedom)


def own_prognosis(sample: Sample, design: Design) -> Likelihood:
    """Of the slopes of the baseline."""
    rows = design.on(sample.X)
    terms = sample.sampling.centred(rows.columns[:, 1:])
    if not sample.tells_of_the_effect:
        return Likelihood(np.zeros((terms.shape[1],) * 2), np.zeros(terms.shape[1]))
    weighted = sample.sampling.weighted(terms).T / len(sample)
    # With one or two events, the values' own scatter is the larger, and the truer.
    variance = max(sample.prognosis_variance, float(np.var(sample.prognosis)) / len(sample))
    covariance = (weighted @ terms + 1e-6 * np.eye(terms.shape[1])) * variance
    if not sample.kind.variance_is_known:
        largest = np.abs(weighted * sample.sampling.centred(sample.prognosis)).max(axis=1)
        covariance += np.diag((_ONE_OUTCOME * largest) ** 2)
    return Likelihood.of_moments(weighted @ sample.prognosis, weighted @ rows.for_baseline[:, 1:], covariance)
