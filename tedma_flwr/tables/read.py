"""The one way in for users' data: a data frame, or a file in any format that sites save."""

import gzip
import io
import zlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import pandas as pd

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import read_bytes
from tedma_flwr.base.text import as_utf8
from tedma_flwr.base.types import FilePath
from tedma_flwr.study.definition import Study
from tedma_flwr.tables import formats
from tedma_flwr.tables.delimited import read_delimited
from tedma_flwr.tables.numbers import MARKS
from tedma_flwr.tables.table import Table


@dataclass(frozen=True)
class TableFile:
    """A file with what its content cannot settle. It is taken wherever a DataFrame or a path is.

    Attributes:
        path: The file.
        sheet: The sheet of a workbook.
        encoding: The code page of text that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",".

    >>> data = TableFile("trial.xlsx", sheet="Patients")
    """

    path: FilePath
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None


class ArrowFrame(Protocol):
    """A polars frame, or any other that speaks Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Data: TypeAlias = pd.DataFrame | ArrowFrame | FilePath | TableFile | Table


def read_table(data: Data, columns: Collection[str] = (), values: Collection[str] = ()) -> Table:
    """The table in a frame or a file. Expected `columns` and `values` help to find its sheet, header and code page."""
    if isinstance(data, Table):
        return data
    if isinstance(data, str | PathLike | TableFile):
        return _read_file(data if isinstance(data, TableFile) else TableFile(data), columns, values)
    if not isinstance(data, pd.DataFrame) and hasattr(data, "columns") and hasattr(data, "__arrow_c_stream__"):
        data = formats.from_arrow(data)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"Got a {type(data).__name__}. Pass a pandas or polars DataFrame with named columns, or a path."
        )
    return Table(data, "the data frame", expected=tuple(columns))


def read_for(study: Study, data: Data, columns: Collection[str] = (), values: Collection[str] = ()) -> Table:
    """The table, expected to hold the study's columns and levels, and any others given."""
    levels = [level for own in study.values.values() for level in own]
    return read_table(data, [*study.values, *columns], [*levels, *values])


def _read_file(file: TableFile, columns: Collection[str], values: Collection[str]) -> Table:
    path, source = Path(file.path), repr(str(Path(file.path)))
    if file.decimal not in (None, *MARKS):
        raise InputError(f"The decimal mark is {file.decimal!r}. Give '.' or ','.")
    content = read_bytes(path, "table", formats.MOST_BYTES)
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(formats.MOST_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"Cannot unpack {source}: it is cut short or damaged. Export the table again.") from None
        formats.check_size(len(content), source)
    kind = formats.format_of(content)
    if file.sheet is not None and kind != "Excel":
        raise InputError(f"{source} is no workbook, so it has no sheet {file.sheet!r}. Leave the sheet out.")
    if kind is None:
        table = read_delimited(as_utf8(content, source, file.encoding, [*columns, *values]), source, columns)
    else:
        table = formats.read_binary(kind, content, path, file.sheet, file.encoding, columns)
    return replace(table, expected=tuple(columns), decimal=next((mark for mark in MARKS if mark == file.decimal), None))
