"""R's .rds and .RData files. rdata parses them, and no code in them is run.

Its own conversion is not used: that fails on a workspace with one object that it does not know, turns dates into
numbers, and takes several times as long.
"""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.labels import label, label_key
from tedma_flwr.base.text import code_page, decoded
from tedma_flwr.tables.formats.parts import part_with, parts_named
from tedma_flwr.tables.formats.r_objects import parse_r
from tedma_flwr.tables.table import Table

_LATIN1, _UTF8 = 1 << 2, 1 << 3  # the bits with which R marks a string's encoding
_TIME_UNITS = {"Date": 86_400, "POSIXct": 1}
_LATEST_SECOND = 9e9  # pandas holds no date much further from 1970


def read_r(
    parser: Any,
    content: bytes,
    source: str,
    sheet: str | None,
    encoding: str | None,
    columns: Collection[str],
    values: Collection[str],
) -> Table:
    """The named data frame, or else the only one with most of the expected `columns`."""
    root = parse_r(parser, content)
    objects = _pairs(root) if content.startswith(b"RD") else {"": root}
    frames = {path: frame for name, found in objects.items() for path, frame in _frames_in(found, name).items()}
    if not frames:
        raise InputError(f"{source} holds no data frame. Save one in R, as with saveRDS(as.data.frame(x), FILE).")
    headers = {name: _names(frames[name]) for name in parts_named(frames, sheet, source, "data set")}
    name = part_with(columns, headers, source, "data set")
    source += f", data set {name!r}" * (len(frames) > 1)
    encoding = encoding or _encoding_of(frames[name], source, [*columns, *values])
    return _table(frames[name], source, lambda vector: _strings(vector, encoding, source))


def _resolved(found: Any) -> Any:
    return found if found.referenced_object is None else found.referenced_object


def _kind(found: Any) -> str:
    return str(found.info.type.name)


def _pairs(node: Any) -> dict[str, Any]:
    """R's linked list of named objects, which is how it keeps a workspace and an object's attributes."""
    found = {}
    while node is not None and _kind(node) == "LIST":
        found[_resolved(node.tag).value.value.decode(errors="replace")] = _resolved(node.value[0])
        node = node.value[1]
    return found


def _names(found: Any, attribute: str = "names") -> list[str]:
    vector = _pairs(found.attributes).get(attribute)
    return [] if vector is None else [(text.value or b"").decode(errors="replace") for text in vector.value]


def _frames_in(found: Any, name: str) -> dict[str, Any]:
    """The object if it is a data frame, or the data frames in it if it is a plain list."""
    classes = _names(found, "class")
    if _kind(found) != "VEC" or (classes and "data.frame" not in classes):
        return {}
    if classes:
        return {name: found}
    names = _names(found) or [str(place + 1) for place in range(len(found.value))]
    return {
        f"{name}${inner}".lstrip("$"): part
        for inner, part in zip(names, found.value, strict=True)
        if "data.frame" in _names(part, "class")
    }


def _encoding_of(frame: Any, source: str, known: Collection[str]) -> str:
    """That of the strings that R has not marked, which are in the code page of the computer that saved them."""
    attributes = [vector for part in (frame, *frame.value) for vector in _pairs(part.attributes).values()]
    unmarked = b"\n".join(
        {
            text.value
            for vector in (*frame.value, *attributes)
            if _kind(vector) == "STR"
            for text in vector.value
            if text.value and not text.value.isascii() and not text.info.gp & (_LATIN1 | _UTF8)
        }
    )
    return code_page(unmarked, source, known)


def _strings(vector: Any, encoding: str, source: str) -> list[str | None]:
    def read(text: Any) -> str:
        if text.info.gp & (_LATIN1 | _UTF8) or text.value.isascii():
            return str(text.value.decode("cp1252" if text.info.gp & _LATIN1 else "utf-8", "replace"))
        return decoded(text.value, encoding, source)

    return [None if text.value is None else read(text) for text in vector.value]


def _table(frame: Any, source: str, strings: Callable[[Any], list[str | None]]) -> Table:
    if not frame.value:
        return Table(pd.DataFrame(), source)
    names = [name or "" for name in strings(_pairs(frame.attributes)["names"])]
    columns, labels, factors = {}, {}, set()
    for place, (name, vector) in enumerate(zip(names, frame.value, strict=True)):
        attributes = _pairs(vector.attributes)
        if (column := _column(vector, attributes, strings)) is None:
            continue
        columns[place] = column
        if "levels" in attributes:
            factors.add(label_key(name))
        if "labels" in attributes and "names" in (inner := _pairs(attributes["labels"].attributes)):  # from haven
            codes = _plain(attributes["labels"], strings)
            labels[name] = dict(zip(map(label, codes), map(label, strings(inner["names"])), strict=True))
    rows = max(map(len, columns.values()), default=0)
    whole = pd.DataFrame({place: columns.get(place) for place in range(len(names))}, index=range(rows))
    fault = "holds lists, matrices, raw bytes or complex numbers. Make it a plain column in R"
    unusable = {label_key(name): fault for place, name in enumerate(names) if place not in columns}
    return Table(
        whole.set_axis(names, axis=1), source, value_labels=labels, categories=frozenset(factors), unusable=unusable
    )


def _column(vector: Any, attributes: dict[str, Any], strings: Callable[[Any], list[str | None]]) -> pd.Series | None:
    """A column as R shows it, or None if it has no single value in each row."""
    is_wide = "dim" in attributes and np.prod(attributes["dim"].value[1:]) != 1
    if _kind(vector) not in ("STR", "INT", "REAL", "LGL") or is_wide:
        return None
    column, classes = _plain(vector, strings), _names(vector, "class")
    if "levels" in attributes:
        levels = np.array([None, *strings(attributes["levels"])], object)
        return pd.Series(levels[column.to_numpy(np.int64, na_value=0)], dtype="category")
    if "integer64" in classes:  # whole numbers kept in the bytes of doubles, with the lowest for NA
        whole = np.asarray(vector.value, np.float64).view(np.int64)
        return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
    for kind in _TIME_UNITS.keys() & classes:
        seconds = column.astype(np.float64) * _TIME_UNITS[kind]
        return pd.to_datetime(seconds.where(seconds.abs() < _LATEST_SECOND), unit="s")
    if "na_values" in attributes:  # SPSS's declared missing values, as haven keeps them
        column = column.mask(column.isin(_plain(attributes["na_values"], strings)))
    if "na_range" in attributes:
        column = column.mask(column.between(*attributes["na_range"].value).fillna(False))
    return column


def _plain(vector: Any, strings: Callable[[Any], list[str | None]]) -> pd.Series:
    if _kind(vector) == "STR":
        return pd.Series(strings(vector), dtype=pd.StringDtype("pyarrow"))
    values, missing = np.ma.getdata(vector.value), np.ma.getmaskarray(vector.value)
    if _kind(vector) == "REAL":  # R's NA is a signalling NaN, of which numpy would warn in every sum
        return pd.Series(np.where(missing | np.isnan(values), np.nan, values))
    return pd.Series(values, dtype="boolean" if _kind(vector) == "LGL" else "Int64").mask(missing)
