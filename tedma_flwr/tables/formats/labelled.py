"""Stata, SPSS and SAS files. Declared missing values arrive as missing, and value labels are kept beside the codes."""

import io
import re
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.labels import label, label_key
from tedma_flwr.base.text import code_page, codec_name
from tedma_flwr.tables.formats.endings import RECORD, stata_is_whole, transport_ending
from tedma_flwr.tables.formats.parts import part_with, parts_named
from tedma_flwr.tables.table import Table

TRANSPORT = "SAS transport"
_READERS = {"Stata": "read_dta", "SPSS": "read_sav", "SAS": "read_sas7bdat", TRANSPORT: "read_xport"}
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")
_EVERY_BYTE = "ISO-8859-1"
_ICONV_NAMES = {"mac-roman": "MACINTOSH", "utf-8-sig": "UTF-8", "shift_jis": "SHIFT_JIS"}


def read_labelled(
    library: Any,
    file_type: str,
    content: bytes,
    path: Path,
    sheet: str | None,
    encoding: str | None,
    columns: Collection[str],
    values: Collection[str],
) -> Table:
    """The table, read with pyreadstat. Expected `columns` and `values` help to find its data set and code page."""
    source, reader = repr(str(path)), getattr(library, _READERS[file_type])
    may_be_cut = False
    if file_type == TRANSPORT:
        content, source, may_be_cut = _data_set(reader, content, source, sheet, columns)
    if file_type == "Stata" and not stata_is_whole(content):
        raise ValueError("it ends early")

    def read(encoding: str | None, **options: Any) -> Any:
        return reader(io.BytesIO(content), encoding=encoding, **options)

    encoding = encoding and _iconv_name(encoding)
    try:
        frame, about, bad_dates = _despite_dates(partial(read, encoding))
    except (UnicodeError, library.ReadstatError) as error:
        if not isinstance(error, UnicodeError) and "encoding" not in str(error):
            raise
        if encoding:
            raise InputError(
                f"The text in {source} is not {encoding}. Name another --encoding, or leave it out."
            ) from None
        text = _all_text(*read(_EVERY_BYTE, disable_datetime_conversion=True)).encode(_EVERY_BYTE)
        encoding = _iconv_name(code_page(text, source, [*columns, *values]))
        frame, about, bad_dates = _despite_dates(partial(read, encoding))
    if (about.number_rows or 0) > len(frame):
        raise ValueError("it ends early")
    labels = dict(about.variable_value_labels)
    catalogs = [file for file in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")) if file.exists()]
    if file_type.startswith("SAS") and catalogs:  # SAS keeps its labels in a file of their own
        formats = library.read_sas7bcat(catalogs[0], encoding=encoding)[1].value_labels
        labels = {name: formats[used] for name, used in about.variable_to_label.items() if used in formats}
    for name, stored in about.readstat_variable_types.items():
        if stored == "float" and pd.api.types.is_float_dtype(frame[name]):
            frame[name] = frame[name].astype(np.float32)
    texts = {name: {label(code): label(text) for code, text in pairs.items()} for name, pairs in labels.items()}
    fault = "holds dates or times, and one of them is impossible. Leave the column out, or correct it"
    doubt = (
        f"{source} has {len(frame):,} rows. Check that count: this kind of SAS transport file does not state it, and "
        "this one ends just as it would if it had been cut short."
    )
    unusable = dict.fromkeys(map(label_key, bad_dates), fault)
    return Table(frame, source, value_labels=texts, unusable=unusable, notes=(doubt,) * may_be_cut)


def _data_set(
    reader: Callable[..., Any], content: bytes, source: str, sheet: str | None, columns: Collection[str]
) -> tuple[bytes, str, bool]:
    """One data set as a transport file of its own, its name in messages, and whether a cut could have gone unseen.

    pyreadstat would read on into the next data set.
    """
    found = [match for match in _MEMBER.finditer(content) if match.start() % RECORD == 0]
    if len(content) % RECORD or not found:
        raise ValueError("it ends early")
    members: dict[str, bytes] = {}
    for match, end in zip(found, [*(match.start() for match in found[1:]), len(content)], strict=True):
        name_at = match.start() + 2 * RECORD + len("SAS     ")
        name = content[name_at : name_at + (8 if match[1] == b"ER" else 32)].decode("latin-1").strip(" \0")
        name += f" ({len(members) + 1})" * (name in members)
        members[name] = content[: found[0].start()] + content[match.start() : end]

    def about(member: bytes) -> Any:
        return reader(io.BytesIO(member), metadataonly=True, encoding=_EVERY_BYTE)[1]

    last = [*members.values()][-1]
    if (ending := transport_ending(last, sum(about(last).variable_storage_width.values()))) == "cut":
        raise ValueError("it ends early")
    headers = {name: about(members[name]).column_names for name in parts_named(members, sheet, source, "data set")}
    name = part_with(columns, headers, source, "data set")
    source += f", data set {name!r}" * (len(members) > 1)
    return members[name], source, ending == "either" and members[name] is last


def _despite_dates(read: Callable[..., Any]) -> tuple[pd.DataFrame, Any, list[str]]:
    """The frame, its description, and the columns that stay numbers because they hold an impossible date."""
    try:
        frame, about = read()
    except UnicodeError:
        raise
    except (OverflowError, ValueError):
        frame, about = read(disable_datetime_conversion=True)
        return frame, about, _convert_dates(read, frame, list(frame.select_dtypes("number").columns))
    return frame, about, []


def _convert_dates(read: Callable[..., Any], frame: pd.DataFrame, names: list[str]) -> list[str]:
    """Put dates into those columns of `frame` that convert, and return the others, which are found by halving."""
    try:
        frame[names] = read(usecols=names)[0][names]
    except (OverflowError, ValueError):
        if len(names) < 2:
            return names
        half = len(names) // 2
        return _convert_dates(read, frame, names[:half]) + _convert_dates(read, frame, names[half:])
    return []


def _all_text(frame: pd.DataFrame, about: Any) -> str:
    cells = (cell for _, column in frame.select_dtypes(exclude="number").items() for cell in column.unique())
    labels = (text for pairs in about.value_labels.values() for text in pairs.values())
    texts = (*about.column_names, *about.column_labels, about.file_label, *labels, *cells)
    return "\n".join(text for text in texts if isinstance(text, str))


def _iconv_name(encoding: str) -> str:
    """pyreadstat asks iconv, which spells many of Python's names otherwise."""
    name = codec_name(encoding)
    return _ICONV_NAMES.get(name, name.replace("iso8859", "iso-8859").replace("_", "-").upper())
