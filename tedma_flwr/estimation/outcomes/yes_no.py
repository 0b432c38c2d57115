"""A yes/no outcome. Its effects are differences in risk, and are borrowed as log odds ratios."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, logit

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.groups import Events
from tedma_flwr.disclosure.study.outcome_figures import risk_figures
from tedma_flwr.estimation.outcomes.kind import ByRole, OutcomeKind
from tedma_flwr.estimation.outcomes.response import Balance, Form, Source
from tedma_flwr.portable.evidence import Evidence

if TYPE_CHECKING:
    from tedma_flwr.estimation.sample import Sample

_SMALLEST_RISK = 1e-6


class YesNo(OutcomeKind):
    """A site's working effect is its difference in risk over its own `risk * (1 - risk)`, as in Peto's method."""

    name = "yes-no"
    ratio = "odds ratio"
    is_risk = True
    reading_factor = 100
    outcome_bounds = (0.0, 1.0)
    largest_effect = 1.0
    variance_is_known = counts_events = has_risk_term = True

    def round_figures(self, outcome: Floats, follow_up: ByRole) -> dict[str, object]:
        """The risk."""
        return risk_figures(outcome)

    def events(self, outcome: Floats) -> Events:
        """The rows with the event."""
        return Events(outcome > 0, is_two_valued=True)

    def clip(self, recorded: Floats) -> Floats:
        """Rare events are not outliers."""
        return recorded

    def link(self, mean: Floats) -> Floats:
        """The log odds."""
        return np.asarray(logit(np.clip(mean, _SMALLEST_RISK, 1 - _SMALLEST_RISK)))

    def mean(self, linear: Floats) -> Floats:
        """The risk."""
        return np.asarray(expit(linear).clip(_SMALLEST_RISK, 1 - _SMALLEST_RISK))

    def effect_scale(self, mean: Floats) -> Floats:
        """`risk * (1 - risk)`."""
        return mean * (1 - mean)

    variance = effect_scale

    def baseline_under(self, effect: Floats, fitted: Floats, balance: Balance) -> Floats:
        """The risk of both arms together stays as it was. That is a quadratic equation in the odds."""
        share, half = balance.share, np.exp(effect.clip(-80, 80) / 2)
        risk = share * self.mean(fitted + balance.ratio / 2) + (1 - share) * self.mean(fitted - balance.ratio / 2)
        middle = (share - risk) * half + (1 - share - risk) / half
        return np.asarray(logit(risk) / 2 - np.arcsinh(middle / (2 * np.sqrt(risk * (1 - risk)))))

    def residual_scale(self, sample: "Sample") -> Floats:
        """One figure for the whole site: a small site's estimate of each patient's risk is too noisy to divide by."""
        if sample.is_format_2:
            return np.full(len(sample), max(np.mean(sample.unexplained**2), 1 / len(sample) ** 2))
        # The arms' risks are adjusted as their difference is. An arm with no event then gives the ratio's very limit.
        pull, share, least = sample.influence, sample.sampling.mean(sample.treated), sample.half_a_patient
        weight = pull * (sample.treated - sample.propensity)
        expected = sample.baseline + (share - sample.propensity) * sample.pilot
        missed = sample.outcome - sample.baseline - (sample.treated - sample.propensity) * sample.pilot
        risk = (weight @ expected + np.abs(pull) * np.where(sample.treated, share, 1 - share) @ missed) / weight.sum()
        risk = float(np.clip(risk, max(least, sample.mean_outcome / 4), 1 - max(least, (1 - sample.mean_outcome) / 4)))
        return np.full(len(sample), risk * (1 - risk))

    def implied_mean(self, donor: Evidence, usual: Source) -> float:
        """The risk that has the variance which it reports, on the `usual` side of one half."""
        per_row = max(donor.sampling_variance * donor.size * usual.treated * (1 - usual.treated), 1e-100)
        risk = risk_with_variance(per_row if donor.scores is None else 1 / per_row)
        return 1 - risk if usual.mean > 0.5 else risk

    def pooled_variance(self, donor: Evidence, source: Source) -> float:
        """In format 2 the smaller arm's events count for more, so a site that has few of them seems precise."""
        if source.form is not Form.SCORES_OF_FORMAT_2:
            return donor.variance
        lean = (1 - 2 * source.treated) * (1 - 2 * source.mean)
        least, most = sorted((source.treated / (1 - source.treated), (1 - source.treated) / source.treated))
        return donor.variance / float(np.clip(1 + lean * donor.function.terms.constant, least, most))

    def steepness(self, mean: Floats) -> Floats:
        """Of `risk * (1 - risk)`, on the log odds."""
        return 1 - 2 * mean

    def ratios(self, treated: Floats, control: Floats) -> dict[str, Floats]:
        """The risk ratio and the odds ratio."""
        return {"risk ratio": treated / control, "odds ratio": np.exp(self.link(treated) - self.link(control))}

    def measure(self, column: str, event: str | None) -> str:
        """The chance of the event."""
        return f"the chance of {column} = {event}"

    def unit(self, column: str) -> str:
        """Percentage points."""
        return "in percentage points"

    def mean_label(self, column: str, event: str | None) -> str:
        """The percentage with the event."""
        return f"Percent with {column} = {event}"


def risk_with_variance(variance: float) -> float:
    """The risk, up to a half, whose outcome has that variance."""
    return max((1 - math.sqrt(1 - 4 * min(variance, 0.25))) / 2, 1e-3)
