"""A time to an event, with censoring. Its effects are borrowed as log hazard ratios, which may change over time."""

from dataclasses import dataclass

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.groups import Events
from tedma_flwr.estimation.outcomes.kind import OutcomeKind


@dataclass
class TimeToEvent(OutcomeKind):
    """The effect is on the "risk" of the event by the horizon, or on the restricted mean time free of it, "rmst".

    The outcome that a site records is the event's flag. The means that the methods take are risks by the horizon.
    """

    horizon: float = 1.0
    effect_on: str = "risk"

    name = "time-to-event"
    ratio = "hazard ratio"
    variance_is_known = True

    def __post_init__(self) -> None:
        self.is_risk = self.effect_on == "risk"
        self.reading_factor, self.largest_effect = (100, 1.0) if self.is_risk else (1, self.horizon)
        self.outcome_bounds = (0.0, self.largest_effect)

    def events(self, outcome: Floats) -> Events:
        """The rows with the event."""
        return Events(outcome > 0, is_two_valued=False)

    def clip(self, recorded: Floats) -> Floats:
        """Rare events are not outliers."""
        return recorded

    def working_shape(self, mean: Floats) -> Floats:
        """A patient tells of the hazard ratio as far as they are likely to have the event."""
        return mean

    def steepness(self, mean: Floats) -> Floats:
        """Of the risk, on the log hazard."""
        return np.asarray(-(1 - mean) * np.log1p(-mean.clip(max=1 - 1e-9)) / mean)

    def ratios(self, treated: Floats, control: Floats) -> dict[str, Floats]:
        """The risk ratio at the horizon, where the effect is on that risk."""
        return {"risk ratio": treated.clip(1e-4, 1) / control.clip(1e-4, 1)} if self.is_risk else {}

    def measure(self, column: str, event: str | None) -> str:
        """The risk by the horizon, or the time free of the event."""
        if self.is_risk:
            return f"the chance of {column} = {event} by time {self.horizon:g}"
        return f"the mean time free of {column} = {event}, up to {self.horizon:g}"

    def unit(self, column: str) -> str:
        """Percentage points, or time."""
        return "in percentage points" if self.is_risk else "in the unit of the times"

    def mean_label(self, column: str, event: str | None) -> str:
        """The percentage with the event, or the mean time without."""
        start = "Percent with" if self.is_risk else "Mean time free of"
        return f"{start} {column} = {event} {'by time' if self.is_risk else 'up to'} {self.horizon:g}"
