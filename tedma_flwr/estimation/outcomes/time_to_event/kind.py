"""A time to an event, with censoring. Its effects are borrowed as log hazard ratios, which may change over time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.groups import Events
from tedma_flwr.disclosure.study.outcome_figures import time_figures
from tedma_flwr.estimation.outcomes.course import Course
from tedma_flwr.estimation.outcomes.kind import ByRole, CrossFit, OutcomeKind
from tedma_flwr.estimation.outcomes.response import Form, Response, Source
from tedma_flwr.estimation.outcomes.time_to_event.timeline import Timeline
from tedma_flwr.estimation.outcomes.yes_no import risk_with_variance
from tedma_flwr.portable.archive import ArrayReader
from tedma_flwr.portable.evidence import Evidence
from tedma_flwr.portable.follow_up import PERIOD_EDGES

if TYPE_CHECKING:
    from tedma_flwr.estimation.adjustment.preparation import Observed
    from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
    from tedma_flwr.estimation.sample import Sample


@dataclass
class TimeToEvent(OutcomeKind):
    """The effect is on the "risk" of the event by the horizon, or on the restricted mean time free of it, "rmst".

    The outcome that a site records is the event's flag. The means that the methods take are risks by the horizon.
    """

    horizon: float = 1.0
    effect_on: str = "risk"
    without_guarantee: str | None = None

    name = "time-to-event"
    ratio = "hazard ratio"
    time_measure = "time free of"
    variance_is_known = counts_events = True

    def __post_init__(self) -> None:
        self.is_risk = self.effect_on == "risk"
        self.reading_factor, self.largest_effect = (100, 1.0) if self.is_risk else (1, self.horizon)
        self.outcome_bounds = (0.0, self.largest_effect)

    def as_stated(self, outcome: Mapping[str, Any]) -> "TimeToEvent":
        """With the study's horizon and measure."""
        beyond_plain = "competing events" if outcome.get("competing") else outcome.get("entry") and "late entry"
        return type(self)(outcome["horizon"], outcome["measure"], beyond_plain)

    def round_figures(self, outcome: Floats, follow_up: ByRole) -> dict[str, object]:
        """The rate of events, and the usual follow-up."""
        return time_figures(outcome, follow_up["time"], self.horizon)

    def events(self, outcome: Floats) -> Events:
        """The rows with the event."""
        return Events(outcome > 0, is_two_valued=False)

    def clip(self, recorded: Floats) -> Floats:
        """Rare events are not outliers."""
        return recorded

    def prepared(self, recorded: Floats, follow_up: ByRole, clip: Callable[[Floats], Floats]) -> tuple[Floats, ByRole]:
        """With the times in horizons."""
        return recorded, {role: each / (1 if role == "competing" else self.horizon) for role, each in follow_up.items()}

    def sample(self, observed: "Observed", cross_fit: CrossFit) -> "TimedSample":
        """With its risk sets."""
        return _timed_sample(is_plain=observed.follow_up.keys() == {"time"}).fitted(self, observed, cross_fit)

    def blank(self, sample: "Sample") -> "TimedSample":
        """With no events."""
        return _timed_sample(is_plain=True).blank(sample)

    def link(self, mean: Floats) -> Floats:
        """The log of the hazard cumulated up to the horizon."""
        return np.log(-np.log1p(-np.clip(mean, 1e-9, 1 - 1e-9)))

    def mean(self, linear: Floats) -> Floats:
        """The risk by the horizon."""
        return np.asarray(-np.expm1(-np.exp(np.clip(linear, -20, 3))))

    def effect_scale(self, mean: Floats) -> Floats:
        """Of that risk."""
        return np.asarray(-(1 - mean) * np.log1p(-mean.clip(max=1 - 1e-9)))

    def variance(self, mean: Floats) -> Floats:
        """Of a yes/no outcome with that risk."""
        return np.asarray((mean * (1 - mean)).clip(1e-9))

    def steepness(self, mean: Floats) -> Floats:
        """The events that are expected over a given time at risk grow as the hazard does."""
        return np.ones(len(mean))

    def response(self, source: Source, course: Course, baseline: Floats, effect: Floats, weight: Floats) -> Response:
        """Given who was at risk, each event falls in the treated arm as a coin does whose odds are the ratio."""
        timeline, treated = cast(Timeline, course), source.treated
        if source.form in (Form.FUNCTION, Form.PRIVATE_SUMS):
            arms, scale = partial(course.arms, self), source.scale
            if source.form is Form.PRIVATE_SUMS:
                one, zero = timeline.risks(baseline, effect)
                risk = float(weight @ (treated * one + (1 - treated) * zero))
                lost = timeline.times_lost(baseline, effect)
                rate = risk / float(1 - weight @ (treated * lost[0] + (1 - treated) * lost[1]))
                arms, scale = partial(_events_beyond, timeline, rate), risk
            return Response.of_differences(arms, np.ones_like, scale, treated, baseline, effect, weight)
        return _of_log_rank(source, timeline, baseline, effect, weight)

    def of_time_lost(self, share: Floats) -> Floats:
        """The measure "rmst", from the share of the time up to the horizon that comes after the event."""
        return self.horizon * (1 - share)

    def unit_effect(self, mean: float) -> float:
        """An event costs about half of the time up to the horizon."""
        return max(super().unit_effect(mean), mean / 10) * (1.0 if self.is_risk else self.horizon / 2)

    def implied_mean(self, donor: Evidence, usual: Source) -> float:
        """From the events that its precision shows, and its time at risk."""
        per_row = max(donor.sampling_variance * donor.size * usual.treated * (1 - usual.treated), 1e-100)
        if donor.follow_up is None:
            return risk_with_variance(per_row / (1.0 if self.is_risk else self.horizon / 2) ** 2)
        return -math.expm1(-min(1 / per_row, 1.0) / float(donor.follow_up.reach @ np.diff(PERIOD_EDGES)))

    def course(self, sample: "Sample", donors: Sequence[Evidence]) -> Timeline:
        """The shape of the hazard over time."""
        return Timeline.expected(cast("TimedSample", sample), donors)

    def read_course(self, reader: ArrayReader, draws: int) -> Timeline:
        """A validated timeline with that many draws."""
        return Timeline.read(reader, draws)

    def ratios(self, treated: Floats, control: Floats) -> dict[str, Floats]:
        """The risk ratio at the horizon, where the effect is on that risk."""
        return {"risk ratio": treated / control} if self.is_risk else {}

    def measure(self, column: str, event: str | None) -> str:
        """The risk by the horizon, or the time free of the event."""
        if self.is_risk:
            return f"the chance of {column} = {event} by time {self.horizon:g}"
        return f"the mean {self.time_measure} {column} = {event}, up to {self.horizon:g}"

    def unit(self, column: str) -> str:
        """Percentage points, or time."""
        return "in percentage points" if self.is_risk else "in the unit of the times"

    def mean_label(self, column: str, event: str | None) -> str:
        """The percentage with the event, or the mean time without."""
        start = "Percent with" if self.is_risk else f"Mean {self.time_measure}"
        return f"{start} {column} = {event} {'by time' if self.is_risk else 'up to'} {self.horizon:g}"

    def mean_name(self, column: str) -> str:
        """Whatever the measure."""
        return "risk by the horizon"

    def described(self, outcome: Floats, follow_up: ByRole, column: str, event: str | None) -> str:
        """The events and the censored times up to the horizon."""
        time = follow_up["time"]
        events, censored = outcome[time <= self.horizon].sum(), np.sum((outcome == 0) & (time < self.horizon))
        return f"{events:,.0f} events ({column} = {event}) by the horizon, {censored:,} censored before it"


def _of_log_rank(source: Source, timeline: Timeline, baseline: Floats, effect: Floats, weight: Floats) -> Response:
    """Where the event is common, one arm runs out of patients, and the other's later events tell little."""
    arms = np.array([source.treated, 1 - source.treated])
    own, usual = (np.array(timeline.risks(baseline, each)) for each in (effect, np.full(len(effect), weight @ effect)))
    return Response.of_events(source, arms @ own * usual.prod(axis=0) / (arms @ usual) ** 2, effect, weight)


def _timed_sample(is_plain: bool) -> type["TimedSample"]:
    """Imported late, since every sample imports the kinds."""
    from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
    from tedma_flwr.estimation.outcomes.time_to_event.spell_sample import SpellSample

    return TimedSample if is_plain else SpellSample


def _events_beyond(timeline: Timeline, rate: float, baseline: Floats, effect: Floats) -> tuple[Floats, Floats]:
    """What a private donor sums in each arm: the events, less those that one `rate` gives over the time at risk."""
    (one, zero), lost = timeline.risks(baseline, effect), timeline.times_lost(baseline, effect)
    return one - rate * (1 - lost[0]), zero - rate * (1 - lost[1])
