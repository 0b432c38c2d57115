"""Delimited text. Arrow reads a regular file; any other goes through the csv module, which can say what is wrong."""

import csv
import io
import re
from collections.abc import Collection
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import Ints
from tedma_flwr.tables.formats.layout import TOP_ROWS, find_header, tidy_table
from tedma_flwr.tables.table import Table

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(rb'\s*"?sep=([!#-~\t])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_TOP_BYTES = 1 << 20
_TEXT = pd.StringDtype("pyarrow")


def read_delimited(content: bytes, source: str, columns: Collection[str]) -> Table:
    """The table in UTF-8 text. Its cells stay text until the study says what they are."""
    if declared := _DECLARED.match(content):
        content = content[declared.end() :]
    if b"\r\r\n" in content[:_TOP_BYTES]:  # as Python's csv module writes on Windows, unless told not to
        content = content.replace(b"\r\r\n", b"\n")
    top = content[:_TOP_BYTES].decode(errors="ignore")
    if not top.strip():
        raise InputError(f"{source} is empty. Export the table again.")
    layouts = {mark: _layout(top, mark, columns) for mark in (declared[1].decode() if declared else _DELIMITERS)}
    delimiter = max(layouts, key=lambda mark: layouts[mark][0])
    _, header, above = layouts[delimiter]
    start = len("".join(islice(io.StringIO(top, newline=""), above)).encode())
    is_padded = f'{delimiter} "' in top
    quick = None if is_padded else _read_regular(content, start, delimiter, len(header), above)
    frame, lines = quick or _read_slowly(content[start:].decode(), delimiter, len(header), above, source)
    # Where commas part the cells, a point is a decimal point. Elsewhere 1.234 may be a thousand.
    mark = "." if delimiter == "," or len(header) == 1 else None
    return tidy_table(frame, header, lines, source, default_mark=mark)


def _layout(top: str, delimiter: str, columns: Collection[str]) -> tuple[tuple[int, int, int], list[str], int]:
    """How well the delimiter fits, the header that it gives, and the number of lines up to the header's end."""
    reader = csv.reader(io.StringIO(top, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in islice(filter(None, reader), TOP_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:  # an open quote, which is reported when the rows are read
        rows, ends = rows or [[""]], ends or [0]
    place, named = find_header(rows, columns)
    width = len(rows[place])
    agreeing = sum(len(row) == width for row in rows[place:]) if width > 1 or named else 0
    return (named, agreeing, width), rows[place], ends[place]


def _read_regular(
    content: bytes, start: int, delimiter: str, width: int, above: int
) -> tuple[pd.DataFrame, Ints] | None:
    """The rows and their line numbers, if all from `start` is plainly well formed."""
    end = len(content)
    while end > start and content[end - 1] in b"\r\n":
        end -= 1
    names, has_quotes = list(map(str, range(width))), content.find(b'"', start) >= 0
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:end]),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=has_quotes),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    lines = np.arange(above + 1, above + len(table) + 1)
    if has_quotes:  # Arrow lets a stray quote take in rows, or stay open at the end
        if content.count(b'"', max(start, content.rfind(b"\n", start, end)), end) % 2:
            return None
        if extra := 1 + (content.count(b"\n", start, end) or content.count(b"\r", start, end)) - len(table):
            breaks = _breaks_within_cells(table, delimiter)
            if breaks is None or breaks.sum() != extra or content.count(b'"', start, end) % 2:
                return None
            lines += breaks.cumsum() - breaks
    return table.to_pandas(types_mapper=lambda _: _TEXT), lines


def _breaks_within_cells(table: pa.Table, delimiter: str) -> Ints | None:
    """How many line breaks each row's cells hold, or None if a cell may have taken in rows."""
    total = np.zeros(len(table), np.int64)
    for cells in table.columns:
        breaks = pc.count_substring(cells, "\n").to_numpy()
        if breaks.any():
            delimiters = pc.count_substring(cells, delimiter).to_numpy()
            if np.any((breaks > 0) & (delimiters >= (table.num_columns - 1) * breaks)):
                return None
            total += breaks
    return total


def _read_slowly(text: str, delimiter: str, width: int, above: int, source: str) -> tuple[pd.DataFrame, Ints]:
    reader = csv.reader(
        io.StringIO(text.rstrip("\r\n"), newline=""),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,
    )
    rows: list[list[str]] = []
    lines, line = [], 1
    try:
        for row in reader:
            spans_lines = reader.line_num > line and width > 2
            if spans_lines and any(cell.count(delimiter) >= (width - 1) * cell.count("\n") > 0 for cell in row):
                raise csv.Error("a quote opens here and takes in the rows below")
            if width == 1 and not row:  # in a single column, an empty line is a missing value
                row = [""]
            if len(row) >= width and not "".join(row[width:]).strip():
                rows.append(row[:width])
                lines.append(above + line)
            elif "".join(row).strip():
                raise InputError(
                    f"In {source}, row {len(rows) + 1} (line {above + line}) has {len(row)} cells and the header has "
                    f"{width}. The file may be cut short, end in a note, or have a cell that needs quotes. Correct "
                    "that line, or export the table again."
                )
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"In {source}, row {len(rows) + 1} (line {above + line}): {error}. The file may be cut short. Check that "
            "line's quotes, or export the table again."
        ) from None
    return pd.DataFrame(rows, columns=range(width), dtype=_TEXT), np.array(lines, np.int64)
