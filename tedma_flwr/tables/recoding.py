"""Finding the cells that a user names, and rewriting them as the user says."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from tedma_flwr.base.labels import answer, label, label_key
from tedma_flwr.base.types import Bools
from tedma_flwr.tables.cells import Cells

_NO_FOR = {"y": "N", "1": "0", "true": "false"}
_FEW_VALUES = 10_000  # up to here each value gets the full, slow comparison of labels


def holding(cells: Cells, wanted: Collection[str]) -> Bools:
    """The rows that hold one of the values: as text, as a value label, or as the same number however written."""
    cells, keys, numbers = replace(cells, spellings={}), set(map(label_key, wanted)), []
    for key in keys:
        with suppress(ValueError):
            numbers.append(float(key.replace("\u2212", "-")))
    found = np.isin(cells.parsed.numbers, numbers) if numbers else np.zeros(len(cells.values), bool)
    if len(numbers) == len(keys) and is_numeric_dtype(cells.values):
        return found
    places, values = cells.distinct
    if len(values) > _FEW_VALUES and not cells.value_labels and cells.usual_size is None:
        matches = [str(value).strip().casefold() in keys for value in values]
    else:
        matches = [bool(keys & set(map(label_key, pair))) for pair in zip(cells.stored, cells.labelled, strict=True)]
    return np.asarray(found | np.array(matches)[places])


def without_codes(cells: Cells, codes: Collection[str]) -> Cells:
    """The column with an empty cell in place of each code."""
    coded = holding(cells, codes)
    if not coded.any():
        return cells
    values = cells.values.astype(object) if cells.values.dtype == bool else cells.values
    return replace(cells, values=values.mask(coded))


def with_empty_as_no(cells: Cells, expected: Collection[str] | None = None) -> Cells:
    """The column with no in each empty cell. A written NA is still missing.

    No is spelt as among the `expected` values or, without those, to match the column's yes.
    """
    places, values = cells.distinct
    texts = [label(value) for value in values]
    if expected is None:
        no = next((_NO_FOR[text.casefold()] for text in texts if text.casefold() in _NO_FOR), "no")
    else:
        no = next((value for value in expected if answer(value) is False), "0")
    filled = np.array([text or no for text in texts], object)[places]
    return replace(cells, values=pd.Series(filled, dtype=object))
