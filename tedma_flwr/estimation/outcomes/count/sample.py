"""A sample of counts, each with the variance `mean + dispersion * mean ** 2`, as a negative binomial one has.

A patient's own rate is wild if their time at risk is short. So the outcome is the rate m that is expected of them,
moved towards their own as far as their count deserves:

    Y* = m + (count / exposure - m) * precision / E[precision | x, arm]

Its mean is the rate, given x and the arm, if either m or the model of the precision is right.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from tedma_flwr.base.sampling import Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.coarse import robust_range
from tedma_flwr.estimation.adjustment.glm import Glm
from tedma_flwr.estimation.adjustment.nuisance import plain_design
from tedma_flwr.estimation.outcomes.amount import Amount, Rate
from tedma_flwr.estimation.outcomes.anchored import AnchoredSample
from tedma_flwr.estimation.outcomes.count.kind import EMPHASIS, usual_exposures
from tedma_flwr.estimation.outcomes.kind import CrossFit
from tedma_flwr.estimation.outcomes.log_rank import Residuals
from tedma_flwr.estimation.outcomes.number import PlainNumber

if TYPE_CHECKING:
    from tedma_flwr.estimation.adjustment.preparation import Observed

_FARTHEST = 4.0  # of a patient's log rate from the site's
_STEADYING_ROWS = 20  # a smaller arm's own scatter counts for less than half, beside that of both arms
_ROUNDS = 3
_FEW_EVENTS = 5


@dataclass(frozen=True, kw_only=True)
class CountSample(AnchoredSample):
    """`emphasis` is how much each row's covariates make it count in the scores, beyond its own precision."""

    emphasis: Floats
    dispersion: float

    @classmethod
    def fitted(cls, observed: "Observed", cross_fit: CrossFit) -> Self:
        """The rates and the dispersion are fitted in turn."""
        count, exposure, treated = observed.follow_up["count"], observed.follow_up["exposure"], observed.treated
        (design, family, priors), sampling = plain_design(observed.X, observed.widths), observed.sampling
        # The arm is fitted alongside, so that a confounder does not take up its effect.
        with_arm, families = np.column_stack([design, treated - treated.mean()]), np.append(family, 0)
        capped = usual_exposures(exposure)
        crude = max(sampling.mean(count * capped / exposure), 0.5 / len(count)) / sampling.mean(capped)
        rate, coefficients = np.full(len(count), crude), np.zeros(len(families))
        dispersion = _dispersion(count, rate * exposure, _precision(rate, exposure, 1.0), treated, sampling)
        for _ in range(_ROUNDS if count.any() else 0):
            weight = _precision(rate, exposure, dispersion) * crude / rate
            model = Glm.of(with_arm, count / exposure / crude, Rate(), families, priors, weight, sampling)
            coefficients = model.fit.coefficients
            rate = crude * np.exp((model.level + with_arm @ coefficients).clip(-_FARTHEST, _FARTHEST))
            dispersion = _dispersion(count, rate * exposure, _precision(rate, exposure, dispersion), treated, sampling)
        log_rate = (design[:, 1:] @ coefficients[1:-1]).clip(-_FARTHEST, _FARTHEST)

        precision = _precision(_arms_mean(rate, treated, sampling), exposure, dispersion)
        usual = _usual_precision(precision, treated, with_arm, families, priors, sampling)
        # Whatever the arms' times at risk, each one's weights have a mean of 1.
        moved = (count / exposure - rate) * precision / usual / _arms_mean(precision / usual, treated, sampling)
        emphasis = np.exp(EMPHASIS * log_rate.clip(*robust_range(np.sort(log_rate)))) / usual
        plain = cross_fit(rate + moved, PlainNumber())
        own = {"design": design[:, 1:], "log_rate": log_rate, "anchor": coefficients[-1], "dispersion": dispersion}
        return cls.extending(plain, emphasis=emphasis / sampling.mean(emphasis), **own).at_likeliest_ratio()

    def take(self, rows: Bools | Ints) -> Self:
        """Some of the rows."""
        return replace(super().take(rows), emphasis=self.emphasis[rows])

    @property
    def count(self) -> Floats:
        """Each patient's events, with extreme ones clipped."""
        return self.follow_up["count"]

    @property
    def exposure(self) -> Floats:
        """Each patient's time at risk."""
        return self.follow_up["exposure"]

    @property
    def clipped_away(self) -> Floats:
        """As a rate."""
        return np.asarray((self.recorded - self.count) / usual_exposures(self.exposure).mean())

    @cached_property
    def mean_outcome(self) -> float:
        """The rate over both arms, and no less than half an event would give."""
        return max(self.sampling.mean(self.outcome), 0.5 / float(usual_exposures(self.exposure).sum()))

    @cached_property
    def least_variance(self) -> float:
        """An arm with few events has at least the variance of a Poisson count, and of one event more."""
        arms = [
            (self.count[arm].sum(), usual_exposures(self.exposure[arm]).sum()) for arm in (self.treated, ~self.treated)
        ]
        return float(sum((events + 1) / time**2 for events, time in arms if events < _FEW_EVENTS))

    @cached_property
    def average_variance(self) -> float:
        """Rows with no event have no scatter, and are not exact for that."""
        return max(super().average_variance, self.least_variance)

    def residuals(self) -> Residuals:
        """Each count over its expectation, less 1, and weighted."""
        by_arm, relative = np.exp(self.anchor * self.treated), np.exp(self.log_rate)
        usual = self.mean_outcome * by_arm / self.sampling.mean(by_arm)
        weight = _precision(usual, self.exposure, self.dispersion) * self.emphasis
        expected = usual * relative / self.sampling.mean(relative) * self.exposure
        expected *= np.average(self.count / expected, weights=self.sampling.weighted(weight)) or 1.0
        parts = weight * (self.count / expected - 1), weight, weight**2 * (1 / expected + self.dispersion)
        score, slope, variance = (each[:, None] for each in parts)
        return Residuals(score, slope, variance, np.ones((1, 1)))

    @cached_property
    def working_variance(self) -> float:
        """Few rows lean on the donors' noise."""
        noise = super().working_variance * self.treatment_information
        return self._with_usual_noise(noise, 1.0) / self.treatment_information


def _precision(rate: Floats, exposure: Floats, dispersion: float) -> Floats:
    """Of a count over its expectation."""
    expected = rate * usual_exposures(exposure)
    return expected / (1 + dispersion * expected)


def _arms_mean(values: Floats, treated: Bools, sampling: Sampling) -> Floats:
    """For each row, that of its own arm."""
    one, zero = (sampling.take(arm).mean(values[arm]) for arm in (treated, ~treated))
    return np.where(treated, one, zero)


def _dispersion(count: Floats, expected: Floats, weight: Floats, treated: Bools, sampling: Sampling) -> float:
    """By the method of moments, with the rows weighted as they are in the variance of the effect."""
    share = sampling.mean(treated)
    leaning = _STEADYING_ROWS / max(min(share, 1 - share) * len(count), 1.0)
    weight = weight**2 * ((treated - share) ** 2 + leaning * share * (1 - share))
    squares = (count / expected - 1) ** 2 * len(count) / max(len(count) - 2, 1)
    return max(float(np.average(squares - 1 / expected, weights=sampling.weighted(weight))), 0.0)


def _usual_precision(
    precision: Floats, treated: Bools, with_arm: Floats, family: Ints, priors: Floats, sampling: Sampling
) -> Floats:
    """The factor by which covariates change it, as where older patients are followed for less time."""
    relative = precision / _arms_mean(precision, treated, sampling)
    if np.ptp(relative) < 1e-6:
        return np.ones(len(relative))
    slopes = Glm.of(with_arm, relative, Amount(), family, priors, sampling=sampling).fit.coefficients[1:-1]
    return np.asarray(np.exp((with_arm[:, 1:-1] @ slopes).clip(-1, 1)))
