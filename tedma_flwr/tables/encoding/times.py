"""The columns that say when a patient was observed: a time to an event, or the time at risk behind a count."""

from datetime import timedelta

import numpy as np

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.labels import label, label_key
from tedma_flwr.base.types import Floats
from tedma_flwr.tables.drafting.covariate_types import date_in
from tedma_flwr.tables.table import Column

THIRD_VALUE = (
    "If another value marks an event after which this one cannot occur, such as death, name it with --competing (in "
    "Python or a study file, competing). If it is another reason for censoring, write it as the others are written, or "
    "map it under [levels] in the settings file. If it marks a missing value, name it with --missing"
)
_FIRST_DATE = 19000101  # a date may be written as a whole number


def durations_in(column: Column, role: str = "time") -> Floats:
    """The column as times, with NaN where missing. Raises `InputError` for dates, other text or a negative time."""
    parsed = column.parsed
    if parsed.stray.any() or np.any(parsed.numbers >= _FIRST_DATE):
        if any(isinstance(cell, timedelta) for cell in column.cells.values.iloc[:200].dropna()):
            raise InputError(
                f"{column.place} holds time spans, and a study has no unit. Turn them into plain numbers in one unit, "
                "as .dt.days does in pandas."
            )
        if date := date_in(column):
            raise InputError(
                f"{column.place} holds dates, such as {date!r}, and not durations. Subtract the date of randomisation, "
                f"or of the start of treatment, from each, and give that as --{role}."
            )
    times = column.numbers()
    if (negative := times < 0).any():
        remedy = "Check the dates that it was worked out from or, if it marks a missing value, name it with --missing"
        raise column.error(negative, "is a negative time", remedy)
    return times


def counts_in(column: Column, exposure: Floats) -> Floats:
    """The column as counts, with NaN where missing or with no time at risk. Raises `InputError` for any other value."""
    counts = column.numbers()
    if (odd := (counts < 0) | (counts % 1 > 0)).any():
        remedy = "With --exposure, give the number of events and not their rate. Name a missing value with --missing"
        raise column.error(odd, "is not a count", remedy)
    if (impossible := (counts > 0) & (exposure == 0)).any():
        remedy = "Correct that time or, for an event on the first day, count half a day"
        raise column.error(impossible, "counts events in a time at risk of 0", remedy)
    return np.where(exposure > 0, counts, np.nan)


def is_adam_censoring(column: str, event: object, value: str) -> bool:
    """In ADaM's CNSR, 0 is the event and every whole number above it is a reason for censoring."""
    return label_key(column) == "cnsr" and label(event) == "0" and value.isdecimal() and int(value) > 0


def check_entries(column: Column, entry: Floats, time: Floats) -> None:
    """Raise `InputError` if a patient with a time has no entry, or entered after it."""
    if (lacking := np.isnan(entry) & ~np.isnan(time)).any():
        raise InputError(
            f"{column.place} is empty in row {column.table.rows[np.argmax(lacking)]}, which has a time. Write 0 for "
            "a patient who was observed from the start, and delete a row whose entry is unknown."
        )
    if (late := entry > time).any():
        remedy = "Count both from the same origin, such as the diagnosis. If the time counts from entry, add the entry"
        raise column.error(late, "is an entry after the patient's time", remedy)
