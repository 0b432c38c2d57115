"""Finding the table in a grid of cells: under its titles, and between empty rows and columns."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.labels import label, label_key
from tedma_flwr.base.types import Bools, Ints
from tedma_flwr.tables.numbers import is_filled
from tedma_flwr.tables.table import Table

TOP_ROWS = 100


def find_header(rows: Sequence[Sequence[Any]], columns: Collection[str]) -> tuple[int, int]:
    """The header's place, and how many of the expected `columns` it names. Failing those, it is the first full row."""
    wanted, top = set(map(label_key, columns)), rows[:TOP_ROWS]
    named = [len(wanted.intersection(map(label_key, row))) for row in top]
    if max(named, default=0) >= max(1, min(2, len(wanted))):
        return named.index(max(named)), max(named)
    filled = [sum(bool(label(cell)) for cell in row) for row in top]
    return next((place for place, count in enumerate(filled) if count > max(filled) / 2), 0), 0


def tidy_table(frame: pd.DataFrame, header: Sequence[Any], lines: Ints, source: str, **options: Any) -> Table:
    """The table without its empty rows, and without columns that have neither a name nor a value."""
    names = [label(name) for name in header]
    kept = [place for place, name in enumerate(names) if name or not _is_blank(frame.iloc[:, place]).all()]
    frame, empty = frame.iloc[:, kept].set_axis([names[place] for place in kept], axis=1), np.ones(len(frame), bool)
    columns = sorted((cells for _, cells in frame.items()), key=lambda cells: _is_blank(cells.head(200)).sum())
    for cells in columns:  # the fullest first, which in most tables settles it
        if empty.any():
            empty[empty] = _is_blank(cells if empty.all() else cells[empty])
    if len(kept) != 1 and empty.any():  # in a single column, an empty cell is a missing value
        frame, lines = frame[~empty], lines[~empty]
    if frame.empty:
        raise InputError(
            f"{source} has {'a header and no rows' if kept else 'only empty cells'}. Export the table again."
        )
    return Table(frame, source, lines, **options)


def _is_blank(cells: pd.Series) -> Bools:
    if isinstance(cells.dtype, pd.StringDtype):
        return np.asarray(cells.str.isspace().to_numpy(bool) | ~np.asarray(is_filled(pa.array(cells)), bool))
    return np.array([isinstance(cell, str) and not cell.strip() for cell in cells], bool)
