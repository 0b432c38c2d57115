"""The study's outcome, from its columns and what the user says of them."""

import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from tedma_flwr.base.errors import DataWarning, InputError, listing
from tedma_flwr.base.labels import label, meaning
from tedma_flwr.base.types import Bools
from tedma_flwr.tables.drafting.covariate_types import holds_numbers
from tedma_flwr.tables.drafting.held_values import held_values, opposite
from tedma_flwr.tables.drafting.treatment import named_arms
from tedma_flwr.tables.encoding.times import THIRD_VALUE, counts_in, durations_in, is_adam_censoring
from tedma_flwr.tables.encoding.variables import places_among
from tedma_flwr.tables.review.censored_times import is_named_for_censoring
from tedma_flwr.tables.review.flags import refuse_flag
from tedma_flwr.tables.table import Column, Table

_FAR_BEYOND = 20  # horizons: where even the shortest time is longer, the times are dates or in another unit
_MOST_FLAG_VALUES = 10  # a column with more is no flag with a few competing events


@dataclass(frozen=True)
class StatedOutcome:
    """What the user says of the outcome. See `draft_study`. Raises `InputError` if the parts do not fit together."""

    column: str
    event: object = None
    non_event: object = None
    time: str | None = None
    horizon: float | None = None
    measure: str | None = None
    entry: str | None = None
    competing: object = None
    exposure: str | None = None
    better: str | None = None
    kind: str | None = None

    def __post_init__(self) -> None:
        if self.exposure is not None and any(each is not None for each in (self.time, self.event, self.horizon)):
            raise InputError(
                "--exposure is the time at risk behind a count of events, and takes no --time, --horizon or --event. "
                "For the time to one event, give --time and --horizon in its place."
            )
        if self.time is None and (self.horizon, self.measure) != (None, None):
            raise InputError(
                "A horizon and a measure belong to a time to an event. Name the column of times with --time (in "
                "Python, time=), and the event flag as the outcome."
            )
        if self.time is None and (self.entry is not None or self.competing_values):
            raise InputError(
                "--entry and --competing belong to a time to an event. Name the column of times with --time and give a "
                "--horizon (in Python, time= and horizon=), with the event flag as the outcome."
            )
        if self.time is not None and self.horizon is None:
            raise InputError(
                "A time to an event needs a horizon: the time up to which the arms are compared, in the unit of "
                f"{self.time!r}. Give it with --horizon (in Python, horizon=)."
            )
        if self.time is not None and not (isinstance(self.horizon, Real) and 0 < float(self.horizon) < np.inf):
            raise InputError(f"The horizon is {self.horizon!r}. Give a number above 0, in the unit of {self.time!r}.")
        if self.non_event is not None and self.event is None:
            raise InputError("Name the event too, with --event (in Python, event=).")
        if self.event is not None and meaning(self.event) in map(meaning, self.competing_values):
            raise InputError(
                "The event cannot compete with itself. Name it with --event, and the others with --competing."
            )

    @property
    def competing_values(self) -> list[str]:
        """From one value, or from several."""
        return named_arms(self.competing)


def outcome_in(table: Table, stated: StatedOutcome, may_lack: bool = False) -> dict[str, Any]:
    """The outcome's entry in the study, short of the figures that describe it. One site's table `may_lack` events."""
    column = table.column(stated.column)
    if stated.exposure is not None:
        return _count(column, table.column(stated.exposure), may_lack) | {"better": stated.better}
    if stated.time is None:
        return _plain_outcome(column, stated.event, may_lack) | {"better": stated.better}
    event, non_event = _flag_values(column, stated, may_lack)
    time = table.column(stated.time)
    _refuse_no_events(time, places_among(column, (non_event, event))[0] == 1, stated.horizon or 0, may_lack)
    named = {"column": column.name, "time": time.name, "entry": stated.entry and table.column(stated.entry).name}
    return _entry(stated, event, non_event) | named


def outcome_at_new_site(table: Table, stated: StatedOutcome) -> dict[str, Any]:
    """The entry for a table that may have no outcomes yet, so that what is stated is taken on trust."""
    if stated.event is not None or stated.kind == "yes-no":
        event = "1" if stated.event is None else label(stated.event)
        non_event = opposite(event) if stated.non_event is None else label(stated.non_event)
        if non_event is not None:
            return _entry(stated, event, non_event)
    elif (stated.kind or stated.exposure) and stated.time is None:
        return _entry(stated, None, None)
    try:
        return outcome_in(table, stated)
    except InputError:
        plain = "" if stated.time else ", or else say that it is a number or an amount with --kind"
        raise InputError(
            f"A new site's table does not show what {stated.column!r} holds. Name its two values as the donors write "
            f"them, with --event and --non-event{plain} (in Python, event=, non_event={', kind=' * bool(plain)})."
        ) from None


def _entry(stated: StatedOutcome, event: str | None, non_event: str | None) -> dict[str, Any]:
    return vars(stated) | {"event": event, "non_event": non_event, "competing": stated.competing_values}


def _plain_outcome(column: Column, event: object, may_lack: bool) -> dict[str, Any]:
    numbers = column.parsed.numbers
    if (
        event is None
        and len(numbers)
        and np.any((numbers > np.fmin.reduce(numbers)) & (numbers < np.fmax.reduce(numbers)))
        and holds_numbers(column)
    ):
        return {"column": column.name}
    found = held_values(column, event, may_lack=may_lack)
    values = listing(found.values())
    if len(found) == 1:
        refuse_flag(column)
        rows = "every row that has a value" if (column.coded(list(found.values()))[0] < 0).any() else "every row"
        raise InputError(f"{column.place} is {values} in {rows}. An effect needs an outcome that varies.")
    if event is None and found.keys() == {True, False}:
        event = found[True]
    if event is None and ((len(found) > 2 and holds_numbers(column)) or not column.parsed.stray.any()):
        return {"column": column.name}
    if len(found) > 2:
        raise InputError(
            f"{column.place} holds {values}. An outcome is a number or has two values: recode it, or "
            "name a code for a missing value with --missing."
        )
    if event is None:
        raise InputError(
            f"{column.place} holds {values}. Name the one that counts as 1 with --event (in Python, event=)."
        )
    return {"column": column.name, "event": found.pop(meaning(event)), "non_event": found.popitem()[1]}


def _count(column: Column, exposure: Column, may_lack: bool) -> dict[str, Any]:
    times = durations_in(exposure, "exposure")
    if not np.any(times > 0):
        raise InputError(f"{exposure.place} has no time above 0. Choose the column with each patient's time at risk.")
    if set(times[~np.isnan(times)]) == {0, 1}:
        raise InputError(
            f"{exposure.place} holds only 0 and 1, as a treatment does. --exposure is each patient's time at risk."
        )
    if not (np.any(counts_in(column, times) > 0) or may_lack):
        raise InputError(f"{column.place} counts no events. Choose an outcome that some patients have had.")
    return {"column": column.name, "exposure": exposure.name}


def _flag_values(column: Column, stated: StatedOutcome, may_lack: bool) -> tuple[str, str]:
    """The flag's value for the event, and that for a time that was censored."""
    if stated.competing_values or any(is_adam_censoring(column.name, stated.event, each) for each in column.labels()):
        found = _beside_other_events(column, stated, may_lack)
    else:
        is_named, is_short = may_lack or len(column.labels()) > 1, may_lack and not _is_all(column, stated)
        found = held_values(column, stated.event if is_named else None, may_lack=is_short)
    values = listing(found.values())
    if len(found) > _MOST_FLAG_VALUES:
        raise InputError(
            f"{column.place} holds {values}. With a time, the outcome is the flag that says whether the time ended in "
            "the event. Give the flag as --outcome, and the times as --time."
        )
    if len(column.labels()) == 1:
        refuse_flag(column)
    if stated.event is None and is_named_for_censoring(column.name):
        raise InputError(
            f"{column.place} may mark censoring and not the event. Name the value that means the event with --event "
            "(in Python, event=). In ADaM's CNSR that is 0."
        )
    if len(found) > 2:
        raise InputError(f"{column.place} holds {values}, but an event flag has two values. {THIRD_VALUE}.")
    if stated.event is None and not found.keys() <= {True, False}:
        raise InputError(
            f"{column.place} holds {values}. Name the value that means the event with --event (in Python, event=)."
        )
    event = found.pop(True if stated.event is None else meaning(stated.event), None)
    if event is None:
        raise InputError(
            f"{column.place} is {values} in every row that has a value, so there are no events. If that is the "
            "event, name it with --event; otherwise choose an outcome that some patients have had."
        )
    if found:
        return event, found.popitem()[1]
    usual = opposite(event) or "censored"
    usual = "censored" if meaning(usual) in map(meaning, stated.competing_values) else usual
    return event, usual if stated.non_event is None else label(stated.non_event)


def _beside_other_events(column: Column, stated: StatedOutcome, may_lack: bool) -> dict[str | bool, str]:
    """The flag's values, without those for competing events, and with one for all of ADaM's reasons for censoring."""
    competing = stated.competing_values
    named = competing + [label(stated.event)] * (stated.event is not None)
    found = {meaning(text): text for text in column.labels(named)}
    if not found:
        raise InputError(f"{column.place} is empty. Choose another column.")
    for text in (text for text in named if meaning(text) not in found):
        if not may_lack or len(found.keys() - set(map(meaning, named))) > 1 + (stated.event is None):
            raise InputError(f"{column.place} has no value {text!r}. Choose from {listing(found.values())}.")
        warnings.warn(
            f"{column.place} has no value {text!r}. The study adds it: check that.", DataWarning, stacklevel=1
        )
        found[meaning(text)] = text
    found = {key: text for key, text in found.items() if key not in map(meaning, competing)}
    reasons = sorted((text for text in found.values() if is_adam_censoring(column.name, stated.event, text)), key=int)
    return {key: text for key, text in found.items() if text not in reasons[1:]}


def _is_all(column: Column, stated: StatedOutcome) -> bool:
    """Whether every row has the event, which needs no warning: nobody was censored."""
    return set(map(meaning, column.labels())) == {True if stated.event is None else meaning(stated.event)}


def _refuse_no_events(time: Column, has_event: Bools, horizon: float, may_lack: bool) -> None:
    times = durations_in(time)
    if np.isnan(times[has_event] if has_event.any() else times).all():
        raise InputError(f"{time.place} has no time for any row with the event. Fill it in, or choose another column.")
    if np.nanmin(times) > _FAR_BEYOND * horizon if may_lack else np.nanmin(times[has_event]) > horizon:
        raise InputError(
            f"{time.place} has no events by the horizon, {horizon:g}: the times run from {np.nanmin(times):g} to "
            f"{np.nanmax(times):g}. Give a later horizon, in the unit of that column. If those numbers are dates, "
            "turn them into durations."
        )
    if not np.nanmax(times):
        raise InputError(f"{time.place} is 0 in every row. Choose the column with the length of follow-up.")
    if np.isin(times[~np.isnan(times)], (0, 1)).all():
        raise InputError(f"{time.place} holds only 0 and 1, as a flag does. Name the column of times with --time.")
