"""The one way in for users' data: a data frame, or a file of delimited text."""

import csv
import io
import re
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import read_bytes
from tedma_flwr.base.settings import decode_text
from tedma_flwr.base.types import FilePath
from tedma_flwr.tables.table import Table

Data: TypeAlias = pd.DataFrame | FilePath | Table

_MOST_BYTES = 2 << 30
_DELIMITERS = ",;\t|"


def read_table(data: Data) -> Table:
    """The table in a frame or a file. Cells of a file stay text until the study says what they are."""
    if isinstance(data, Table):
        return data
    if isinstance(data, pd.DataFrame):
        return Table(data, "the data frame", np.arange(1, len(data) + 1))
    if not isinstance(data, str | PathLike):
        raise InputError(
            f"Got a {type(data).__name__}. Pass a pandas DataFrame with named columns, or a CSV file's path."
        )
    source = repr(str(Path(data)))
    header, *rows = _records(_decode(read_bytes(data, "table", _MOST_BYTES), source), source)
    if not rows:
        raise InputError(f"{source} has a header and no rows. Export the table again.")
    for number, row in enumerate(rows, start=1):
        if len(row) < len(header) or any(cell.strip() for cell in row[len(header) :]):
            raise InputError(
                f"In {source}, row {number} has {len(row)} cells and the header has {len(header)}. The file may be cut "
                "short, have a title above its header, or have a cell that needs quotes. Export the table again."
            )
    frame = pd.DataFrame([row[: len(header)] for row in rows], columns=header, dtype=object)
    return Table(frame, source, np.arange(1, len(rows) + 1))


def _decode(content: bytes, source: str) -> str:
    try:
        text = decode_text(content)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{source} is not Unicode text. Save it as CSV in UTF-8.")
    return text


def _records(text: str, source: str) -> list[list[str]]:
    text = text.lstrip("\r\n")
    if declared := re.match(r"sep=(.)[\r\n]+", text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        first_line = re.sub(r'"[^"]*"', "", re.split(r"[\r\n]", text, maxsplit=1)[0])
        delimiter = max(_DELIMITERS, key=first_line.count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        records = [record for record in reader if record]
    except csv.Error as error:
        raise InputError(f"In {source}, line {reader.line_num}: {error}. Check its quotes.") from None
    if not records:
        raise InputError(f"{source} is empty. Export the table again.")
    return [record for record in records if len(records[0]) == 1 or len(record) > 1 or record[0].strip()]
