"""A time to an event that others can forestall. Its effects are borrowed as Fine and Gray's log hazard ratios."""

from dataclasses import dataclass, replace

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.outcomes.kind import ByRole
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent


@dataclass
class CompetingRisks(TimeToEvent):
    """The effect is on the cumulative incidence by the horizon, "risk", or on the time lost to the event, "rmst"."""

    ratio = "subdistribution hazard ratio"
    time_measure = "time lost to"

    def of_time_lost(self, share: Floats) -> Floats:
        """That time itself. The time free of the event would count the dead as free of it."""
        return self.horizon * share

    @property
    def of_competing_event(self) -> "CompetingRisks":
        """The effect on that is always on its cumulative incidence."""
        return replace(self, effect_on="risk")

    def measure(self, column: str, event: str | None) -> str:
        """The cumulative incidence, or the time lost."""
        return super().measure(column, event).replace("the chance of", "the cumulative incidence of", self.is_risk)

    def mean_name(self, column: str) -> str:
        """Whatever the measure."""
        return "cumulative incidence by the horizon"

    def described(self, outcome: Floats, follow_up: ByRole, column: str, event: str | None) -> str:
        """With the competing events, which are not among the censored."""
        time, competing = follow_up["time"], follow_up["competing"] > 0
        rest = super().described(outcome[~competing], {"time": time[~competing]}, column, event)
        return f"{rest}, {np.sum(competing & (time <= self.horizon)):,} competing events by it"
