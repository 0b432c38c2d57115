"""Numbers that stand for a missing value, such as 999, and words taken as missing that may stand for zero."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tedma_flwr.base.errors import listing
from tedma_flwr.base.labels import is_yes_no, label, label_key
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.numbers import is_filled
from tedma_flwr.tables.review.trial import ROWS_JUDGED
from tedma_flwr.tables.table import Column

_REPEATED = [float(digit * count) for digit in "9876" for count in range(2, 10)]
_NINES = [float("9" * count + end) for count in range(1, 9) for end in ("5", "6", "7", "8", ".9", ".99")]
_LONG = sorted({*_REPEATED, *_NINES, 99.9, 88.8, 888.8} - {9.9, 9.99, 66, 95})
_CODES = np.array([7, 8, 9, *_LONG, *range(-9, 0), *(-code for code in _LONG), -9.9, -9.99, -100, -1000], np.float64)
_PLAINEST = [sign * code for code in _REPEATED if str(code)[0] in "98" for sign in (1, -1)] + [-9, 99.9, 999.9]
_FEWEST_VALUES = 20
_TAIL = 20  # the outermost values, from which the tail's length is judged
_LOG_ODDS = 10  # an exponential tail would reach the code, in as many rows, in under e^-10 of tables
_PILE, _NEIGHBOURS = 8, 10  # rounding makes some values a few times as common as their neighbours, but not eight
_DASHES = {"-", "--", "\u2013", "\u2014"}


def code_hint(labels: Iterable[str]) -> str:
    """A sentence to end an error with, if one of a column's values looks like a code."""
    codes = [text for text in labels if _is_code(text)]
    return f" If {codes[0]} marks a missing value, name it with --missing." if codes else ""


def codes_among_levels(column: Column, levels: Sequence[str]) -> list[Finding]:
    """A finding if a category of words, or of yes and no, has a level such as 9."""
    codes, others = [text for text in levels if _is_code(text)], [text for text in levels if not _is_code(text)]
    if not codes or not others or not (is_yes_no(others) or not any(re.search(r"\d", text) for text in others)):
        return []
    places, labels = column.coded(levels)
    held = [text for text in codes if text in labels]
    if not held:
        return []
    return [Finding("code", column.name, _note(column, places == labels.index(held[0]), held, "a level"))]


def codes_among_numbers(column: Column, is_outcome: bool = False) -> list[Finding]:
    """A finding if usual codes stand apart from a column's other values, or pile up among them."""
    numbers = column.parsed.numbers
    some = numbers[:: 1 + len(numbers) // ROWS_JUDGED]
    if len(some) < len(numbers):  # a rare code is likeliest to be the least or the greatest value
        some = np.append(some, [np.fmin.reduce(numbers), np.fmax.reduce(numbers)])
    values, counts = np.unique(some[np.isfinite(some)], return_counts=True)
    if counts.sum() < _FEWEST_VALUES or not np.isin(values, _CODES).any() or len(values) < 3:
        return []
    below = [-code for code in _beyond_the_tail(-values[::-1], counts[::-1], -_CODES)]
    codes = sorted({*_beyond_the_tail(values, counts, _CODES), *below, *_piled_up(values, counts)})
    if not codes:
        return []
    note = _note(column, np.isin(numbers, codes), list(map(label, codes)), "a number")
    caution = "Some outcomes look like codes for a missing value, and were used as numbers. The effect may be far off."
    return [Finding("code", column.name, note, caution * is_outcome, tuple(codes))]


def zero_words(column: Column, treated: Floats | None = None) -> list[Finding]:
    """A finding if "none", or a dash among counts that are never 0, was taken as missing. Outcomes give `treated`."""
    cells = column.cells
    if pd.api.types.is_numeric_dtype(cells.values):
        return []
    numbers = column.parsed.numbers
    gaps = np.flatnonzero(np.isnan(numbers))
    if len(gaps) in (0, len(numbers)):
        return []
    is_whole_text = isinstance(cells.values.dtype, pd.StringDtype) and column.table.positions is None
    if is_whole_text and pc.sum(is_filled(pa.array(cells.values))).as_py() == len(numbers) - len(gaps):
        return []  # every gap is an empty cell, as is usual
    places, texts = pd.factorize(cells.values.iloc[column.table.in_frame(gaps)].astype(str))
    words = {label(text) for text in texts if label_key(text) in {"none", *_DASHES} - cells.spellings.keys()}
    if not words:
        return []
    present = numbers[np.isfinite(numbers)]
    if np.any(present % 1) or np.any(present < 0):
        words -= {"None"}  # as Python writes a missing value
    if np.any(present % 1) or present.min(initial=np.inf) != 1:
        words -= _DASHES
    rows = np.zeros(len(numbers), bool)
    rows[gaps] = np.isin(places, [place for place, text in enumerate(texts) if label(text) in words])
    if not rows.any() or (treated is not None and column.parsed.stray[rows].any()):
        return []
    word, loss = min(words), ""
    if treated is not None:
        loss = (
            f" That leaves out {np.sum(treated[rows] == 1):,} treated and {np.sum(treated[rows] == 0):,} control rows."
        )
    note = (
        f"{column.pointing_at(rows, 'counts as missing')}.{loss} If it means zero, write 0 or map it to 0 under "
        f"[levels] in the settings file. If it does mean missing, add --missing {column.name}={word}."
    )
    return [Finding("word", column.name, note)]


def _is_code(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d+(?:\.\d+)?", text)) and float(text) in _CODES


def _note(column: Column, rows: Bools, codes: list[str], use: str) -> str:
    flags = " ".join(f"--missing {column.name}={code}" for code in codes[:3])
    all_codes = f" The codes seem to be {listing(codes)}." * (len(codes) > 1)
    return (
        f"{column.pointing_at(rows, 'looks like a code for a missing value')}.{all_codes} It is used as {use}. "
        f"If it is a code, add {flags} (missing in Python or a settings file)."
    )


def _beyond_the_tail(values: Floats, counts: Ints, codes: Floats) -> list[float]:
    """The greatest values, if all are codes and a gap parts them from the rest that the tail would not leave."""
    is_code = np.isin(values, codes)
    ordinary_above = np.cumsum((counts * ~is_code)[::-1])[::-1]
    if len(common := np.flatnonzero(is_code & (counts >= _PILE * ordinary_above))):  # see past a typing error or two
        end = common[-1] + 1
        values, counts, is_code = values[:end], counts[:end], is_code[:end]
    ordinary = np.flatnonzero(~is_code)
    for start in range(max(2, ordinary[-1] + 1) if len(ordinary) else 2, len(values)):
        gap, step = values[start] - values[start - 1], np.median(np.diff(values[:start][-6:]))
        tail = np.repeat(values[:start][-_TAIL:], counts[:start][-_TAIL:].clip(max=_TAIL))[-_TAIL:]
        length = max(step, np.mean(tail - tail[0]))
        is_apart = gap > 2 * step or (gap == 2 and step == 1)  # as 9 is from a scale of 1 to 7
        is_two_valued = start == 2 and step == 1
        if is_apart and gap > length and (is_two_valued or counts[start:].sum() * gap / length > _LOG_ODDS):
            return [float(value) for value in values[start:]]
    return []


def _piled_up(values: Floats, counts: Ints) -> list[float]:
    """Codes inside the range of the values, such as 999 among costs, that are far commoner than their neighbours."""
    found = []
    for place in np.flatnonzero(np.isin(values, _PLAINEST)):
        near = np.r_[counts[max(0, place - _NEIGHBOURS) : place], counts[place + 1 : place + 1 + _NEIGHBOURS]]
        if len(near) >= _NEIGHBOURS and counts[place] >= _PILE * near.max():
            found.append(float(values[place]))
    return found
