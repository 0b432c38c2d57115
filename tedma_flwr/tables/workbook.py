"""A sheet of a workbook, as its author sees it."""

import io
import re
import zipfile
from collections.abc import Collection, Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from tedma_flwr.base.errors import InputError, listing, suggestion
from tedma_flwr.base.labels import label_key
from tedma_flwr.tables.layout import find_header, tidy_table
from tedma_flwr.tables.table import Table

_FORMULA = rb"(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)"
_ERROR = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>' + _FORMULA + rb"?<v>([^<]*)")
_NO_VALUE = re.compile(rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*>' + _FORMULA + rb"(?:<v ?/>|<v></v>)?()</c>")


def read_workbook(calamine: Any, content: bytes, source: str, sheet: str | None, columns: Collection[str]) -> Table:
    """The named sheet, or else the only one with most of the expected `columns`."""
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = [name for name in book.sheet_names if sheet is None or label_key(name) == label_key(sheet)]
    if not names:
        raise InputError(f"There is no sheet {sheet!r} in {source}. {suggestion(str(sheet), book.sheet_names)}")
    sheets = {name: own for name in names if (own := book.get_sheet_by_name(name)).start is not None}
    if not sheets:
        raise InputError(f"{source} is empty{f' in sheet {sheet!r}' if sheet else ''}. Export the table again.")
    grids = {name: own.to_python(skip_empty_area=False) for name, own in sheets.items()}
    name, *others = [own for own, grid in grids.items() if find_header(grid, columns)[1] > len(columns) / 2] or grids
    if others:
        choices = listing([name, *others], 30)
        raise InputError(f"{source} has the sheets {choices}. Name one with --sheet (sheet in a settings file).")
    # Excel keeps every number as a float.
    grid = [
        [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in row] for row in grids[name]
    ]
    place = find_header(grid, columns)[0]
    for row, column, text in _failed_cells(content, name):
        if row < len(grid) and column < len(grid[row]):
            grid[row][column] = text
    for (top, left), (bottom, right) in sheets[name].merged_cell_ranges or ():
        if top > place and left == right < len(grid[place]):  # one value for several patients
            for row in range(top + 1, min(bottom + 1, len(grid))):
                grid[row][left] = grid[top][left]
    frame = pd.DataFrame(grid[place + 1 :], columns=range(len(grid[place])), dtype=object)
    source += f", sheet {name!r}" * (len(book.sheet_names) > 1)
    return tidy_table(frame, grid[place], place + 2 + np.arange(len(frame)), source, default_mark=None)


def _failed_cells(content: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """In an .xlsx file, errors such as #DIV/0! and formulas never worked out. calamine gives both as empty cells."""
    if (
        not content.startswith(b"PK")
        or "xl/workbook.xml" not in (file := zipfile.ZipFile(io.BytesIO(content))).namelist()
    ):
        return
    sheets = ElementTree.fromstring(file.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    link = next(
        value for own in sheets if own.get("name") == sheet for key, value in own.items() if key.endswith("}id")
    )
    links = ElementTree.fromstring(file.read("xl/_rels/workbook.xml.rels"))
    target = next(own.attrib["Target"] for own in links if own.get("Id") == link)
    cells = file.read(target[1:] if target.startswith("/") else f"xl/{target}")
    for letters, row, text in (*_ERROR.findall(cells), *_NO_VALUE.findall(cells)):
        column = sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))
        yield int(row) - 1, column - 1, text.decode() or "a formula with no saved value"
