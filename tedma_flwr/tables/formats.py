"""The binary formats, each through the library made for it."""

import io
import zipfile
from collections.abc import Collection
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.labels import label
from tedma_flwr.tables.table import Table
from tedma_flwr.tables.workbook import read_workbook

MOST_BYTES = 2 << 30
_STARTS = {
    b"PAR1": "Parquet",
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"HEADER RECORD*******LIB": "SAS transport",
}
_READERS = {"Stata": "read_dta", "SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}


def format_of(content: bytes) -> str | None:
    """The binary format that a file's first bytes show, whatever its name."""
    if content[:1] in (b"q", b"r", b"s") and content[1:3] in (b"\1\1", b"\2\1"):  # Stata before version 13
        return "Stata"
    return next((name for start, name in _STARTS.items() if content.startswith(start)), None)


def read_binary(
    kind: str, content: bytes, path: Path, sheet: str | None, encoding: str | None, columns: Collection[str]
) -> Table:
    """The table in a file of that kind."""
    source = repr(str(path))
    try:
        if kind == "Excel":
            if content.startswith(b"PK"):
                check_size(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()), source)
            return read_workbook(
                _library("python_calamine", "python-calamine", source), content, source, sheet, columns
            )
        table = _read_parquet(content, source) if kind == "Parquet" else _read_labelled(kind, content, path, encoding)
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(
            f"Cannot read {source} as {kind} ({str(error).strip()[:200]}). It may be cut short, locked by a password, "
            "or another kind of file. Export the table again."
        ) from None
    if table.frame.empty:
        raise InputError(f"{source} has no rows. Export the table again.")
    return table


def check_size(size: int, source: str) -> None:
    """Refuse a compressed file that is too large once unpacked."""
    if size > MOST_BYTES:
        raise InputError(
            f"{source} unpacks to over the limit of {MOST_BYTES >> 20:,} MB. Export only the study's columns."
        )


def from_arrow(data: Any) -> pd.DataFrame:
    """A frame of all the columns, an index among them. Whole numbers stay whole beside missing ones."""
    try:
        table = pa.table(data)
    except pa.ArrowException as error:
        raise InputError(
            f"Cannot read the data frame ({error}). Pass only the study's columns, as plain types."
        ) from None
    frame = table.to_pandas(
        ignore_metadata=True, types_mapper=lambda own: pd.ArrowDtype(own) if pa.types.is_integer(own) else None
    )
    return pd.DataFrame(frame)


def _library(module: str, package: str, source: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"Reading {source} needs {package}. Install it with `pip install {package}`.") from None


def _read_parquet(content: bytes, source: str) -> Table:
    file = _library("pyarrow.parquet", "pyarrow", source).ParquetFile(io.BytesIO(content))
    check_size(sum(file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups)), source)
    return Table(from_arrow(file.read()), source)


def _read_labelled(kind: str, content: bytes, path: Path, encoding: str | None) -> Table:
    """Declared missing values arrive as missing. Value labels are kept beside the codes."""
    source = repr(str(path))
    library = _library("pyreadstat", "pyreadstat", source)
    frame, about = getattr(library, _READERS[kind])(io.BytesIO(content), encoding=encoding)
    if (about.number_rows or 0) > len(frame) or (kind == "SAS transport" and len(content) % 80):
        raise ValueError("it ends early")
    labels = dict(about.variable_value_labels)
    catalogs = [own for own in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")) if own.exists()]
    if kind.startswith("SAS") and catalogs:  # SAS keeps its labels in a file of their own
        formats = library.read_sas7bcat(catalogs[0], encoding=encoding)[1].value_labels
        labels = {name: formats[own] for name, own in about.variable_to_label.items() if own in formats}
    for name, stored in about.readstat_variable_types.items():
        if stored == "float" and pd.api.types.is_float_dtype(frame[name]):
            frame[name] = frame[name].astype(np.float32)
    texts = {name: {label(code): label(text) for code, text in own.items()} for name, own in labels.items()}
    return Table(frame, source, value_labels=texts)
