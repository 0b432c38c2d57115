"""One whole column, interpreted once however many sites its rows belong to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import is_complex_dtype, is_numeric_dtype

from tedma_flwr.base.compute import chunks, in_threads
from tedma_flwr.base.labels import MISSING, answer, label, label_key
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.tables.numbers import CELLS_AT_ONCE, MARKS, Mark, Numerals, plain_numbers, widened

_NO_NUMBER = MISSING - {"none"}  # a pain score of 0 may well be labelled None


@dataclass(frozen=True)
class Parsed:
    """The numbers that can be read; the rows with other text; those whose number could be read in two ways."""

    numbers: Floats
    stray: Bools
    unclear: Bools


@dataclass(frozen=True)
class Cells:
    """`value_labels` are those of a Stata, SPSS or SAS file, and `spellings` those of the site's settings.

    `decimal` is the mark that the user named. `usual_marks` gives those of the other columns and of the format.
    With a `usual_size`, which is 0 if the study gives none, each cell is read from itself, that size and the
    `format_mark` alone.
    """

    values: pd.Series
    value_labels: Mapping[str, str]
    spellings: Mapping[str, str]
    decimal: Mark | None
    usual_marks: Callable[[], tuple[Mark | None, Mark | None]]
    format_mark: Mark | None
    usual_size: float | None = None

    @cached_property
    def distinct(self) -> tuple[Ints, list[object]]:
        """Each row's place among the distinct values. The last of those stands for an empty cell."""
        if isinstance(self.values.dtype, pd.StringDtype) and self.values.dtype.storage == "pyarrow":
            return _distinct_texts(pa.array(self.values))
        try:
            codes, values = pd.factorize(self.values)
        except TypeError:  # cells that hold lists
            codes, values = pd.factorize(self.values.map(str))
        distinct = [value.decode(errors="replace") if isinstance(value, bytes) else value for value in values.tolist()]
        codes[codes < 0] = len(distinct)
        return codes, [*distinct, ""]

    @cached_property
    def stored(self) -> list[str]:
        """The label of each distinct value as it is stored, in the study's spelling."""
        return [self._spelt(label(value)) for value in self.distinct[1]]

    @cached_property
    def labelled(self) -> list[str]:
        """The same, under its value label if it has one."""
        if not self.value_labels:
            return self.stored
        codes = map(label, self.distinct[1])
        return [self.spellings.get(label_key(code), self._spelt(self.value_labels.get(code, code))) for code in codes]

    @cached_property
    def parsed(self) -> Parsed:
        """The column as numbers."""
        values, none = self.values, np.zeros(len(self.values), bool)
        if not (self.spellings or self.value_labels):
            if is_numeric_dtype(values) and not is_complex_dtype(values):
                numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
                return Parsed(
                    widened(numbers) if str(values.dtype).lower()[:7] in ("float32", "float[p") else numbers, none, none
                )
            is_text = isinstance(values.dtype, pd.StringDtype) and self.decimal is None and self.usual_size is None
            if is_text and (plain := plain_numbers(pa.array(values))) is not None:
                return Parsed(plain, none, none)
        codes, distinct = self.distinct
        once = self._parse(distinct)
        return Parsed(
            once.numbers[codes], *(rows[codes] if rows.any() else none for rows in (once.stray, once.unclear))
        )

    def _spelt(self, text: str) -> str:
        return self.spellings.get(label_key(text), text) if self.spellings else text

    def _parse(self, distinct: list[object]) -> Parsed:
        if self.spellings or self.value_labels:
            distinct = [
                "" if label_key(shown) in _NO_NUMBER else _number_or_text(self.spellings.get(label_key(value)), value)
                for value, shown in zip(distinct, self.labelled, strict=True)
            ]
        is_number = np.array([isinstance(value, Real | Decimal) for value in distinct])
        texts = [
            "" if real else str(value).encode(errors="replace").decode()
            for value, real in zip(distinct, is_number, strict=True)
        ]
        numerals = Numerals.of(pa.array(texts, pa.string()))
        typed = np.array([value for value in distinct if isinstance(value, Real | Decimal)], np.float64)
        numbers, unclear = self._read(numerals, typed)
        numbers[is_number] = typed
        stray = np.isnan(numbers) & numerals.present & ~unclear
        answers = [answer(texts[place]) for place in np.flatnonzero(stray)[:20]]
        # Whether yes is 1 thus depends on the other cells, but only as far as the column is refused if it is not.
        if stray.sum() == len(answers) and None not in answers and np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
            numbers[stray], stray[:] = answers, False
        return Parsed(numbers, stray, unclear)

    def _read(self, numerals: Numerals, typed: Floats) -> tuple[Floats, Bools]:
        """The numbers under the column's own mark, or else the table's, and the cells that this leaves unclear."""
        readings, none = numerals.readings, np.zeros(len(numerals.present), bool)
        if self.decimal:
            return readings[self.decimal].copy(), none
        if self.usual_size is not None:
            return _cell_by_cell(numerals, self.usual_size or 1.0, self.format_mark), none
        if len(numerals.proven) == 2:  # the rarer mark is the one to point at
            mark, other = sorted(MARKS, key=lambda each: np.isnan(readings[each]).sum())
            return readings[mark].copy(), np.isnan(readings[mark]) & ~np.isnan(readings[other])
        if numerals.proven or not numerals.two_ways().any():
            mark = next(iter(numerals.proven), MARKS[0])
            return readings[mark].copy(), numerals.doubted(mark, typed, proven_here=True)
        shown, default = self.usual_marks()
        usual = shown or default
        if usual is None:
            return readings["."].copy(), numerals.two_ways()
        unclear = numerals.doubted(usual, typed, proven_here=False) if shown else none
        if shown is None or default not in (None, shown):  # too little to go on for multiplying by a thousand
            unclear = unclear | (numerals.two_ways() & (np.abs(readings[usual]) >= 1000))
        return readings[usual].copy(), unclear


def _cell_by_cell(numerals: Numerals, size: float, format_mark: Mark | None) -> Floats:
    """A cell such as 1.234 has decimals if that is the format's own mark. Otherwise the usual size settles it."""
    point, comma = numerals.readings.values()
    by_point, by_comma = (np.abs(np.log(np.abs(each).clip(1e-100, 1e100) / size)) for each in (point, comma))
    has_own_mark = (np.abs(point) < np.abs(comma)) & (format_mark == ".")
    return np.where(np.isnan(point) | ((by_comma < by_point) & ~has_own_mark), comma, point)


def _distinct_texts(texts: pa.Array) -> tuple[Ints, list[object]]:
    """As `Cells.distinct`, on all cores."""
    parts = in_threads(pc.dictionary_encode, [texts[rows] for rows in chunks(len(texts), CELLS_AT_ONCE)], None)
    pieces = [piece for part in parts for piece in getattr(part, "chunks", [part])]
    whole = pa.chunked_array(pieces, pa.dictionary(pa.int32(), texts.type)).combine_chunks()
    places = whole.indices.fill_null(len(whole.dictionary)) if whole.null_count else whole.indices
    return places.to_numpy().astype(np.int64), [*whole.dictionary.to_pylist(), ""]


def _number_or_text(spelt: str | None, value: object) -> object:
    """What the settings map a value to, if anything. They write numbers with a point, whatever the table does."""
    try:
        return value if spelt is None else float(spelt)
    except ValueError:
        return spelt
