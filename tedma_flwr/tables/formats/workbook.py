"""A sheet of a workbook, as its author sees it."""

import io
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.labels import label_key
from tedma_flwr.tables.formats.layout import find_header, tidy_table
from tedma_flwr.tables.formats.parts import part_with, parts_named
from tedma_flwr.tables.formats.sheet_markup import Markup, markup_of
from tedma_flwr.tables.table import Table


def read_workbook(calamine: Any, content: bytes, source: str, sheet: str | None, columns: Collection[str]) -> Table:
    """The named sheet, or else the only one with most of the expected `columns`."""
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = parts_named(book.sheet_names, sheet, source, "sheet")
    sheets = {name: found for name in names if (found := book.get_sheet_by_name(name)).start is not None}
    if not sheets:
        raise InputError(f"{source} is empty{f' in sheet {sheet!r}' if sheet else ''}. Export the table again.")
    grids = {name: _grid(found, source) for name, found in sheets.items()}
    places = {name: find_header(grid, columns)[0] for name, grid in grids.items()}
    name = part_with(columns, {name: grid[places[name]] for name, grid in grids.items()}, source, "sheet")
    # Excel keeps every number as a float.
    grid = [
        [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in row] for row in grids[name]
    ]
    place, header = places[name], grid[places[name]]
    markup = markup_of(content, name, len(grid), len(header))
    for (row, column), text in markup.failed.items():
        if row < len(grid) and column < len(grid[row]):
            grid[row][column] = text
    for (top, left), (bottom, right) in sheets[name].merged_cell_ranges or ():
        if top > place and left == right < len(header):  # one value for several patients
            for row in range(top + 1, min(bottom + 1, len(grid))):
                grid[row][left] = grid[top][left]
    frame = pd.DataFrame(grid[place + 1 :], columns=range(len(header)), dtype=object)
    source += f", sheet {name!r}" * (len(book.sheet_names) > 1)
    table = tidy_table(frame, header, place + 2 + np.arange(len(frame)), source, default_mark=None)
    return _marked_up(table, header, markup)


def _grid(sheet: Any, source: str) -> list[list[Any]]:
    try:
        return list(sheet.to_python(skip_empty_area=False))
    except BaseException as error:
        if not (is_panic(error) or isinstance(error, OverflowError)):
            raise
        raise InputError(
            f"Cannot read sheet {sheet.name!r} of {source}: a cell that is formatted as a date or a time holds a "
            "number too large to be one, which Excel shows as ####. Correct that cell, or format it as a number."
        ) from None


def is_panic(error: BaseException) -> bool:
    """Whether a library written in Rust gave up. Its error is no `Exception`, and its class cannot be imported."""
    return type(error).__name__ == "PanicException"


def _marked_up(table: Table, header: list[Any], markup: Markup) -> Table:
    percent_lines: dict[str, list[int]] = {}
    names = list(map(label_key, header))
    for row, column in markup.percentages:
        if column < len(names):
            percent_lines.setdefault(names[column], []).append(row + 1)
    hidden = np.intersect1d(np.array(markup.hidden_rows, int) + 1, [] if table.lines is None else table.lines)
    notes = [
        f"In {table.source}, {len(hidden):,} of the {len(table):,} rows {'is' if len(hidden) == 1 else 'are'} hidden, "
        f"by a filter or by hand, from line {first} on. Hidden rows are used like the others. To leave them out, "
        "delete them or pick rows with --keep COLUMN=VALUE."
        for first in hidden[:1]
    ]
    return replace(table, percent_lines=percent_lines, notes=tuple(notes))
