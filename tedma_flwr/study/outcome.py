"""The study's outcome: its kind, its columns, and which way is better."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tedma_flwr.base.labels import meaning
from tedma_flwr.base.schema import Schema
from tedma_flwr.study.fields import Figure, Label, Positive, check_distinct

TIME_TO_EVENT = "time-to-event"
MOST_COMPETING = 50
FOLLOW_UP = ("time", "entry", "exposure")


class Outcome(Schema):
    """The outcome's column, and what it holds.

    Attributes:
        column: The outcome or, for a time to an event, the flag that says whether follow-up ended in the event.
        kind: "number", "yes-no", "amount" (skewed, and never negative), "count" or "time-to-event". Format 1 has none.
        event: The value of a yes/no outcome, or of the flag, that means the event.
        non_event: Its other value.
        time: The column with the time to the event, or to the end of follow-up.
        horizon: The time up to which the arms are compared, in the unit of that column.
        measure: "risk" of the event by the horizon, or "rmst", the mean time free of it up to the horizon.
        entry: The column with the time at which each patient came under observation, if that can be after 0.
        competing: The flag's values for events after which the event cannot occur. "rmst" is then the time lost to it.
        exposure: For a count, the column with each patient's time at risk.
        better: By default "lower" for a count, a "risk" or a time lost, and "higher" for anything else.
        centre: The target's mean or risk in round figures or, for a count or a time, its events per unit of time.
        scale: Its standard deviation or, for a count or a time, its median follow-up.
        range: The bounds of a number or an amount.
    """

    column: Label
    kind: Literal["number", "yes-no", "amount", "count", "time-to-event"] | None = None
    event: Label | None = None
    non_event: Label | None = None
    time: Label | None = None
    horizon: Positive | None = None
    measure: Literal["risk", "rmst"] | None = None
    entry: Label | None = None
    competing: Annotated[tuple[Label, ...], Field(max_length=MOST_COMPETING)] = ()
    exposure: Label | None = None
    better: Literal["higher", "lower"] = "higher"
    centre: Figure | None = None
    scale: Positive | None = None
    range: tuple[Figure, Figure] | None = None

    @model_validator(mode="before")
    @classmethod
    def _defaults_for_its_columns(cls, given: object) -> object:
        if not isinstance(given, Mapping):
            return given
        stated = {key: value for key, value in given.items() if value is not None or key not in cls.model_fields}
        if "time" not in stated:
            return {"kind": "count", "better": "lower", **stated} if "exposure" in stated else stated
        measure = stated.get("measure", "risk")
        better = "lower" if measure == "risk" or stated.get("competing") else "higher"
        return {"kind": TIME_TO_EVENT, "measure": measure, "better": better, **stated}

    @model_validator(mode="after")
    def _values_differ(self) -> Self:
        named = {meaning(value) for value in (self.event, self.non_event) if value is not None}
        if (self.event, self.non_event) != (None, None) and len(named) < 2:
            raise ValueError("needs two different values for event and non_event, or neither")
        if (self.declared_kind in ("yes-no", TIME_TO_EVENT)) != bool(named):
            raise ValueError('must name event and non_event if its kind is "yes-no" or "time-to-event", and only then')
        return self

    @model_validator(mode="after")
    def _time_fits(self) -> Self:
        parts = (self.time, self.horizon, self.measure)
        if self.kind == TIME_TO_EVENT and None in parts:
            raise ValueError("is a time to an event, so it needs time, which names a column, and a horizon")
        if self.kind != TIME_TO_EVENT and any(parts):
            raise ValueError('may have a time, a horizon or a measure only if its kind is "time-to-event"')
        if self.kind != TIME_TO_EVENT and (self.entry or self.competing):
            raise ValueError('may have an entry or competing events only if its kind is "time-to-event"')
        check_distinct(map(meaning, self.flag_values), "gives the value {} two meanings: keep one")
        if (self.kind == "count") != bool(self.exposure):
            raise ValueError('needs an exposure, the column of times at risk, if its kind is "count", and only then')
        return self

    @model_validator(mode="after")
    def _figures_fit(self) -> Self:
        if self.kind is None and (self.centre, self.scale, self.range) != (None, None, None):
            raise ValueError("needs a kind if it has a centre, a scale or a range")
        if self.range and self.range[0] >= self.range[1]:
            raise ValueError("needs a range that rises: the lower bound, then the upper one")
        return self

    @property
    def declared_kind(self) -> str:
        """The kind. In format 1, naming an event declares a yes/no outcome, and any other is a number."""
        return self.kind or ("number" if self.event is None else "yes-no")

    @property
    def flag_values(self) -> tuple[str, ...]:
        """Those for no event, for the event, and for the competing events; or none for a number."""
        return () if self.event is None or self.non_event is None else (self.non_event, self.event, *self.competing)

    @property
    def follow_up(self) -> dict[str, str]:
        """The columns that say when each patient was observed, by their role."""
        return {role: name for role in FOLLOW_UP if (name := getattr(self, role))}

    @property
    def least_format(self) -> int:
        """The first format of study that can state its columns."""
        return 3 if self.follow_up.keys() - {"time"} or self.competing else 1

    @property
    def stated(self) -> dict[str, Any]:
        """All its fields, with the declared kind."""
        return vars(self) | {"kind": self.declared_kind}
