"""The two columns of a time to an event: the time, and the flag that says whether it ended in the event."""

from datetime import timedelta

import numpy as np

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import Floats
from tedma_flwr.tables.drafting.covariate_types import date_in
from tedma_flwr.tables.table import Column

THIRD_VALUE = (
    "Competing risks are not handled. If it marks another kind of event, form a composite: one flag for the first "
    "event of any kind, with the time to that event. If it is another reason for censoring, write it as the others "
    "are written, or map it under [levels] in the settings file. If it marks a missing value, name it with --missing"
)
_FIRST_DATE = 19000101  # a date may be written as a whole number


def durations_in(column: Column) -> Floats:
    """The column as times, with NaN where missing. Raises `InputError` for dates, other text or a negative time."""
    parsed = column.parsed
    if parsed.stray.any() or np.any(parsed.numbers >= _FIRST_DATE):
        if any(isinstance(cell, timedelta) for cell in column.cells.values.iloc[:200].dropna()):
            raise InputError(
                f"{column.place} holds time spans, and the horizon has no unit. Turn them into plain numbers in the "
                "horizon's unit, as .dt.days does in pandas."
            )
        if date := date_in(column):
            raise InputError(
                f"{column.place} holds dates, such as {date!r}, and not durations. Subtract the date of randomisation, "
                "or of the start of treatment, from the date of the event or last contact, and give that as --time."
            )
    times = column.numbers()
    if (negative := times < 0).any():
        remedy = "Check the dates that it was worked out from or, if it marks a missing value, name it with --missing"
        raise column.error(negative, "is a negative time", remedy)
    return times
