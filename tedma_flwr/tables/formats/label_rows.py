"""Rows of labels under the header, as REDCap and Qualtrics write them."""

import re
from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from tedma_flwr.base.errors import listing
from tedma_flwr.base.labels import MISSING, answer, label_key
from tedma_flwr.base.row_by_row import read_row_by_row
from tedma_flwr.tables.table import Table

_MOST_ROWS = 3  # labels, units, and the import ids of Qualtrics
_ROWS_JUDGED = 300
_NUMBER = re.compile(r"[-+]?[\d.,' ]*\d(?:e[-+]?\d+)?")
_MEASUREMENT = re.compile(r"[<>=~≤≥ ]*[-+]?[\d.,]+ ?\S{0,5}")


def without_label_rows(table: Table, values: Collection[str] = ()) -> Table:
    """The table from its first row of data, with a note if that is not its first row. Its cells may hold `values`."""
    top = table.frame.head(_ROWS_JUDGED)
    count = 0
    while count < min(_MOST_ROWS, len(top) - _MOST_ROWS - 2) and _holds_labels(top, count):
        if _may_be_a_patient(top.iloc[count], values):
            break
        count += 1
    if not count:
        return table
    examples = listing([cell for cell in top.iloc[0] if isinstance(cell, str) and cell.strip()], 3)
    rows = "row under the header holds" if count == 1 else f"{count} rows under the header hold"
    note = f"In {table.source}, the {rows} labels and no patient ({examples}). The table is read from the next row."
    lines = None if table.lines is None else table.lines[count:]
    return replace(table, frame=table.frame.iloc[count:], lines=lines, notes=(*table.notes, note), _cells={})


def _may_be_a_patient(row: pd.Series, values: Collection[str]) -> bool:
    """Where no row may decide that another is dropped: a patient's row names an arm and an outcome."""
    if not (expected := read_row_by_row()):
        return False
    known = {label_key(value) for listed in (values, *expected.values.values()) for value in listed}
    return sum(label_key(cell) in known or answer(cell) is not None for cell in row) > 1


def _holds_labels(top: pd.DataFrame, row: int) -> bool:
    """Whether the row has only words, and at least two of them stand over columns that hold something else."""
    cells = {place: cell for place, cell in enumerate(top.iloc[row]) if label_key(cell) not in MISSING}
    for cell in cells.values():
        if not isinstance(cell, str) or (any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell))):
            return False
    over_numbers = over_levels = like_values = 0
    for place, cell in cells.items():
        below = [key for key in map(label_key, top.iloc[_MOST_ROWS:, place]) if key not in MISSING]
        if label_key(cell) in below:  # as the label "Treatment" is, over Treatment and Control
            like_values += 1
            continue
        if _MEASUREMENT.fullmatch(cell.strip()):  # "12 kg" is a value, and "6MWT" a label
            continue
        if below and sum(bool(_NUMBER.fullmatch(key)) for key in below) > 0.9 * len(below):
            over_numbers += 1
        elif below and len(set(below)) <= len(below) / 5:
            over_levels += 1
    # A patient may well have a rare level or two, so levels alone must be many.
    return like_values <= 1 + len(cells) / 10 and over_numbers + over_levels - like_values >= (2 if over_numbers else 3)
