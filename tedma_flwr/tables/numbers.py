"""Text as numbers, with a decimal point or a decimal comma. A number that reads two ways is never guessed."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tedma_flwr.base.compute import chunks, in_threads
from tedma_flwr.base.labels import MISSING
from tedma_flwr.base.types import Bools, Floats

Mark: TypeAlias = Literal[".", ","]
MARKS: tuple[Mark, Mark] = (".", ",")
_GAPS = r" '\x{a0}\x{2009}\x{202f}\x{2019}"  # spaces and apostrophes, which group digits under either mark
_PADDING = " \t\r\n\xa0\u2009\u200b\u202f\u3000\ufeff"
CELLS_AT_ONCE = 100_000
_LARGE = 100  # beside numbers this large, 1,234 is more likely a thousand than one


@dataclass(frozen=True)
class Numerals:
    """The cells of one column of text. `cells` is an Arrow array, trimmed, with null for a missing value."""

    cells: pa.Array

    @classmethod
    def of(cls, texts: pa.Array) -> "Numerals":
        """From the cells as they were saved."""
        trimmed = pc.utf8_trim(texts, _PADDING)
        return cls(pc.if_else(pc.is_in(pc.ascii_lower(trimmed), pa.array(MISSING, trimmed.type)), None, trimmed))

    @cached_property
    def present(self) -> Bools:
        """The cells that are not missing."""
        return np.asarray(self.cells.is_valid())

    @cached_property
    def readings(self) -> dict[Mark, Floats]:
        """Each cell's number under each decimal mark, or NaN."""
        return {mark: self._reading(mark) for mark in MARKS}

    def _reading(self, mark: Mark) -> Floats:
        """Each cell's number under one decimal mark, or NaN."""
        group = "," if mark == "." else "."
        grouped = rf"[1-9]\d{{0,2}}([{group}{_GAPS}]\d{{3}})+"
        pattern = rf"^[-+\x{{2212}}]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"
        valid = pc.if_else(pc.match_substring_regex(self.cells, pattern), self.cells, None)
        bare = pc.replace_substring_regex(valid, f"[{group}{_GAPS}+]", "")
        return _floats(pc.replace_substring(pc.replace_substring(bare, "\u2212", "-"), mark, "."))

    @cached_property
    def proven(self) -> set[Mark]:
        """The marks under which alone some cell is a number."""
        point, comma = (~np.isnan(self.readings[mark]) for mark in MARKS)
        return {mark for mark, only in zip(MARKS, (point & ~comma, comma & ~point), strict=True) if only.any()}

    def two_ways(self) -> Bools:
        """The cells, such as 1,234, that are another number under each mark."""
        point, comma = self.readings.values()
        return np.asarray(np.abs(point - comma) > 0)

    def doubted(self, mark: Mark, typed: Floats, proven_here: bool) -> Bools:
        """The cells that read two ways and, so read, would be out of scale with the others, or with `typed` ones."""
        two_ways, numbers = self.two_ways(), self.readings[mark]
        others = np.abs(np.append(numbers[~two_ways & ~np.isnan(numbers)], typed))
        if not len(others):
            return np.zeros(len(numbers), bool)
        in_thousands = np.abs(numbers) >= 1000
        return two_ways & (in_thousands if others.max() < _LARGE else ~in_thousands & (not proven_here))


def plain_numbers(texts: pa.Array) -> Floats | None:
    """The numbers of a column in which every cell is missing or a bare number, and the first ones prove their mark.

    That is the usual case, and a few times quicker than judging each cell.
    """
    start = Numerals.of(texts[:200])
    if len(start.proven) != 1:
        return None
    if start.proven == {","}:
        if pc.any(pc.match_substring(texts, ".")).as_py():
            return None
        texts = pc.replace_substring(texts, ",", ".")
    parts = [texts[rows] for rows in chunks(len(texts), CELLS_AT_ONCE)]
    try:
        return np.concatenate(in_threads(partial(_bare_numbers, has_gaps=not start.present.all()), parts, None))
    except pa.ArrowInvalid:
        return None


def _bare_numbers(texts: pa.Array, has_gaps: bool) -> Floats:
    with suppress(pa.ArrowInvalid):
        return _floats(pc.if_else(is_filled(texts), texts, None) if has_gaps else texts)
    return _floats(Numerals.of(texts).cells)


def is_filled(texts: pa.Array) -> pa.Array:
    """Whether each text has any characters. It reads only their lengths, and is far quicker than comparing them."""
    return pc.cast(pc.binary_length(texts), pa.bool_())


def _floats(cells: pa.Array) -> Floats:
    return np.asarray(pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False))


def widened(values: Floats) -> Floats:
    """Single-precision numbers as the decimals that they stand for: 7.7, and not 7.699999809."""
    return _floats(pc.cast(pa.array(np.asarray(values, np.float32)), pa.string()))
