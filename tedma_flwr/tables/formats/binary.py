"""The binary formats, each through the library made for it."""

import io
import re
import zipfile
from collections.abc import Collection
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.tables.formats.labelled import TRANSPORT, read_labelled
from tedma_flwr.tables.formats.packing import check_size
from tedma_flwr.tables.formats.r_files import read_r
from tedma_flwr.tables.formats.workbook import is_panic, read_workbook
from tedma_flwr.tables.table import Table

MOST_BYTES = 2 << 30
_STARTS = {
    b"PAR1": "Parquet",
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"HEADER RECORD*******LIB": TRANSPORT,
}
_R_START = re.compile(rb"(?:RD[XAB][23]\r?\n)?(?:X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n)")
WITH_SHEETS = ("Excel", TRANSPORT, "R")


def format_of(content: bytes) -> str | None:
    """The binary format that a file's first bytes show, whatever its name."""
    if content[:1] in (b"q", b"r", b"s") and content[1:3] in (b"\1\1", b"\2\1"):  # Stata before version 13
        return "Stata"
    if _R_START.match(content):
        return "R"
    return next((name for start, name in _STARTS.items() if content.startswith(start)), None)


def read_binary(
    file_type: str,
    content: bytes,
    path: Path,
    sheet: str | None,
    encoding: str | None,
    columns: Collection[str],
    values: Collection[str],
) -> Table:
    """The table in a file of that type. Expected `columns` and `values` help to find its sheet and code page."""
    source = repr(str(path))
    try:
        if file_type == "Excel":
            if content.startswith(b"PK"):
                parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
                check_size(sum(part.file_size for part in parts), source, MOST_BYTES)
            library = _library("python_calamine", "python-calamine", source)
            table = read_workbook(library, content, source, sheet, columns)
        elif file_type == "Parquet":
            table = _read_parquet(content, source)
        elif file_type == "R":
            table = read_r(_library("rdata.parser", "rdata", source), content, source, sheet, encoding, columns, values)
        else:
            library = _library("pyreadstat", "pyreadstat", source)
            table = read_labelled(library, file_type, content, path, sheet, encoding, columns, values)
    except (InputError, DataWarning):
        raise
    except BaseException as error:  # each library has errors of its own
        if not (isinstance(error, Exception) or is_panic(error)):
            raise
        raise InputError(
            f"Cannot read {source} as {file_type} ({str(error).strip()[:200]}). It may be cut short, locked by a "
            "password, or another kind of file. Export the table again."
        ) from None
    if table.frame.empty:
        raise InputError(f"{table.source} has no rows. Export the table again.")
    return table


def from_arrow(data: Any) -> pd.DataFrame:
    """A frame of all the columns, an index among them. Whole numbers stay whole beside missing ones."""
    try:
        table = pa.table(data)
    except pa.ArrowException as error:
        raise InputError(
            f"Cannot read the data frame ({error}). Pass only the study's columns, as plain types."
        ) from None
    frame = table.to_pandas(
        ignore_metadata=True, types_mapper=lambda each: pd.ArrowDtype(each) if pa.types.is_integer(each) else None
    )
    return pd.DataFrame(frame)


def _library(module: str, package: str, source: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"Reading {source} needs {package}. Install it with `pip install {package}`.") from None


def _read_parquet(content: bytes, source: str) -> Table:
    file = _library("pyarrow.parquet", "pyarrow", source).ParquetFile(io.BytesIO(content))
    size = sum(file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups))
    check_size(size, source, MOST_BYTES)
    return Table(from_arrow(file.read()), source)
