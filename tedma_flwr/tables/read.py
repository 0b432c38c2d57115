"""The one way in for users' data: a data frame, or a file in any format that sites save."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import pandas as pd

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import read_bytes
from tedma_flwr.base.labels import label_key
from tedma_flwr.base.text import as_utf8
from tedma_flwr.base.types import FilePath
from tedma_flwr.study.definition import Study
from tedma_flwr.tables.conventions import Conventions, Names, Values
from tedma_flwr.tables.formats import binary
from tedma_flwr.tables.formats.delimited import read_delimited
from tedma_flwr.tables.formats.label_rows import without_label_rows
from tedma_flwr.tables.formats.packing import unpacked
from tedma_flwr.tables.numbers import MARKS
from tedma_flwr.tables.selection import under
from tedma_flwr.tables.table import Table

_FRAME = "the data frame"


@dataclass(frozen=True)
class TableFile:
    """A file with what its content cannot settle. It is taken wherever a DataFrame or a path is.

    Attributes:
        path: The file.
        sheet: The sheet of a workbook, or the data set in a SAS transport or R file.
        encoding: The code page of text that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",".
        missing: Codes that mean a missing value: 999, [999, "age=-9"] or {"age": [-9, -8]}.
        id: The column that identifies a patient. Two usable rows with one value are an error.
        keep: The rows to use: "PARAMCD=OS", a list of such texts, or {"PARAMCD": "OS"}.
        not_id: Columns that repeat but identify no patient, such as a household's number.
        empty_means_no: Columns in which an empty cell means no, as in a flag that is "Y" or empty.

    >>> data = TableFile("trial.xlsx", sheet="Patients", missing=999)
    >>> data = TableFile("adeff.xpt", id="USUBJID", keep={"PARAMCD": "SYSBP", "AVISIT": "Week 12"})
    """

    path: FilePath
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    missing: Values = None
    id: str | None = None
    keep: Values = None
    not_id: Names = None
    empty_means_no: Names = None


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
        data = binary.from_arrow(data)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"Got a {type(data).__name__}. Pass a pandas or polars DataFrame with named columns, or a path."
        )
    return Table(data, _FRAME, expected=tuple(columns))


def read_for(study: Study, data: Data, columns: Collection[str] = (), values: Collection[str] = ()) -> Table:
    """The table, expected to hold the study's columns and levels, and any others given."""
    levels = [level for listed in study.values.values() for level in listed]
    return read_table(data, [*study.values, *columns], [*levels, *values])


def with_conventions(conventions: Conventions, table: Table, optional: Collection[str] = ()) -> Table:
    """A table to fit on. A frame, too, loses its rows of labels here, though not where each row gets a prediction."""
    if table.source == _FRAME and table.positions is None and table.row_numbers is None:
        table = without_label_rows(table)
    return under(conventions, table, optional)


def _read_file(file: TableFile, columns: Collection[str], values: Collection[str]) -> Table:
    path, source = Path(file.path), repr(str(Path(file.path)))
    conventions = Conventions.of(file.missing, file.keep, file.id, file.not_id, file.empty_means_no)
    if file.decimal not in (None, *MARKS):
        raise InputError(f"The decimal mark is {file.decimal!r}. Give '.' or ','.")
    content = unpacked(read_bytes(path, "table", binary.MOST_BYTES), source, binary.MOST_BYTES)
    kind = binary.format_of(content)
    if file.sheet is not None and kind not in binary.WITH_SHEETS:
        raise InputError(f"{source} is no workbook, so it has no sheet {file.sheet!r}. Leave the sheet out.")
    if kind is None:
        table = read_delimited(as_utf8(content, source, file.encoding, [*columns, *values]), source, columns)
    else:
        table = binary.read_binary(kind, content, path, file.sheet, file.encoding, columns, values)
    decimal = next((mark for mark in MARKS if mark == file.decimal), None)
    table = without_label_rows(replace(table, expected=tuple(columns), decimal=decimal), values)
    # An expected column that is absent is reported when it is asked for: a table to predict for needs no outcome.
    return under(conventions, table, set(map(label_key, columns)) - {label_key(name) for name, _ in conventions.keep})
