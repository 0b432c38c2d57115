"""A yes/no outcome. Its effects are differences in risk, and are borrowed as Peto's log odds ratios."""

import numpy as np
from scipy.special import expit, logit

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.groups import Events
from tedma_flwr.estimation.outcomes.kind import OutcomeKind

_SMALLEST_RISK = 1e-4


class YesNo(OutcomeKind):
    """The difference over `risk * (1 - risk)` is within 3% of the log odds ratio for ratios from 0.55 to 1.8."""

    name = "yes-no"
    ratio = "odds ratio"
    is_risk = True
    reading_factor = 100
    outcome_bounds = (0.0, 1.0)
    largest_effect = 1.0
    variance_is_known = has_risk_term = True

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

    variance = working_shape = effect_scale

    def residual_scale(self, mean: Floats, residual: Floats) -> Floats:
        """One figure for the whole site: a small site's estimate of each patient's risk is too noisy to divide by."""
        return np.full(len(mean), max(np.mean(residual**2), 1 / len(mean) ** 2))

    def steepness(self, mean: Floats) -> Floats:
        """Of `risk * (1 - risk)`, on the log odds."""
        return 1 - 2 * mean

    def ratios(self, treated: Floats, control: Floats) -> dict[str, Floats]:
        """The risk ratio and the odds ratio."""
        treated, control = self.link(treated), self.link(control)
        return {"risk ratio": self.mean(treated) / self.mean(control), "odds ratio": np.exp(treated - control)}

    def measure(self, column: str, event: str | None) -> str:
        """The chance of the event."""
        return f"the chance of {column} = {event}"

    def unit(self, column: str) -> str:
        """Percentage points."""
        return "in percentage points"

    def mean_label(self, column: str, event: str | None) -> str:
        """The percentage with the event."""
        return f"Percent with {column} = {event}"
