"""Whether a column is meant as numbers or as a category, or is no covariate at all."""

import re
import warnings
from collections import Counter
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from tedma_flwr.base.errors import DataWarning, InputError, listing
from tedma_flwr.base.labels import answer, is_yes_no, label_key
from tedma_flwr.base.types import Floats
from tedma_flwr.study.definition import MOST_LEVELS
from tedma_flwr.tables.table import Column

_MEASUREMENT = re.compile(r"[<>=~≤≥$€£ ]*[-+]?\d[\d.,]*(?![\d.,]| ?(?:[-_\u2013]|to ))(.*)")
_MONTH = r"(?:\d\d?|(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?)"
_DATE = re.compile(
    rf"(?:\d{{4}}[-/.年] ?{_MONTH}(?:[-/.月] ?\d\d?日?)|\d\d?[-/. ] ?{_MONTH}[-/. ] ?(?:\d\d){{1,2}}"
    rf"|\d\d?(?=[a-z]){_MONTH}(?:\d\d){{1,2}}|(?=[a-z]){_MONTH} \d\d?,? \d{{4}}"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))(?:[ t:]\d\d?:.*)?"
)
_IDENTIFIER = re.compile(r"(?i:(?:^|[\W_])(?:p|pat|patient|subj|subject|record|case)?(?:id|mrn|ssn))$|[a-z]I[Dd]$")
_ROWS_JUDGED = 50_000
_MANY_LEVELS = 50
_FEW_CODES = 20  # a pandas category of more numbers than this is taken for a measurement
_FEW_DOSES = 4  # so many texts such as "10 mg" may be levels


def covariate_in(column: Column, declared: bool) -> dict[str, Any]:
    """A covariate's entry in the study. One that is `declared` a category is one."""
    numbers, cells = column.parsed.numbers, column.cells
    present = numbers[:_ROWS_JUDGED][~np.isnan(numbers[:_ROWS_JUDGED])]
    if not len(present) and np.isnan(numbers).all() and not column.parsed.stray.any():
        raise InputError(f"{column.place} is empty. Remove it from the covariates.")
    if not declared and (date := date_in(column)):
        raise InputError(
            f"{column.place} holds dates or times, such as {date!r}. Remove it from the covariates, or turn it "
            "into a number such as an age or a year."
        )
    is_binary = set(present[:100]) <= {0, 1} and _zero_and_one(numbers) and not column.parsed.stray.any()
    is_coded = isinstance(cells.values.dtype, pd.CategoricalDtype) and len(cells.distinct[1]) <= _FEW_CODES
    all_labelled = bool(cells.value_labels) and all(code in cells.value_labels for code in cells.stored[:-1])
    if holds_numbers(column) and not (declared or is_binary or is_coded or all_labelled):
        if _is_identifier(column.name, present):
            raise InputError(
                f"{column.place} numbers the rows, as an identifier does. Remove it from the covariates or, if it is "
                'a measurement, give it kind = "number" in a study file.'
            )
        return {"name": column.name, "kind": "number"}
    levels = _levels(column, declared)
    if len(levels) > 20 and len(levels) > min(MOST_LEVELS, np.sum(column.coded(levels)[0] >= 0) / 2):
        raise InputError(
            f"{column.place} has {len(levels)} different values, such as {listing(levels, 2)}, as an identifier would. "
            "Remove it from the covariates, or merge its levels."
        )
    if len(levels) > _MANY_LEVELS:
        note = (
            f"{column.place} has {len(levels)} levels. Each site can use only its common ones; consider merging them."
        )
        warnings.warn(note, DataWarning, stacklevel=1)
    if is_yes_no(levels):
        levels = list({answer(level): level for level in levels}.values())
    return {"name": column.name, "kind": "category", "levels": levels}


def holds_numbers(column: Column) -> bool:
    """Whether it is meant as numbers. Stray text is then an error, and does not make it a category."""
    parsed = column.parsed
    stray = np.count_nonzero(parsed.stray)
    if not stray or np.count_nonzero(~np.isnan(parsed.numbers) | parsed.unclear) >= stray:
        return True
    labels = column.labels()[:2000]
    units = Counter(found[1].strip() for text in labels if (found := _MEASUREMENT.fullmatch(text)))
    return max(units.values(), default=0) > max(_FEW_DOSES, len(labels) / 2)


def _zero_and_one(numbers: Floats) -> bool:
    zeros, ones = np.count_nonzero(numbers == 0), np.count_nonzero(numbers == 1)
    return bool(zeros and ones and zeros + ones == np.count_nonzero(~np.isnan(numbers)))


def _levels(column: Column, declared: bool) -> list[str]:
    """Programs write None for a missing value, and people write none for a level."""
    levels = column.labels()
    if is_yes_no(levels):
        return levels
    spelt = {label_key(level): level for level in column.labels(["none", "na"])}
    keeps_none = declared or bool(column.cells.value_labels) or spelt.get("none") != "None"
    if not keeps_none:
        _note(column, "'None' counts as missing. If it is a level, list the column in --categories.")
    if spelt.get("na") == "NA" and len(levels) > 1 and all(re.fullmatch("[A-Z]{2,4}", level) for level in levels):
        _note(column, "'NA' counts as missing. If it is a level, add it to the covariate's levels in a study file.")
    common = np.flatnonzero(column.counts > len(column.cells.values) / 10)
    spellings = {column.cells.labelled[at] for at in common}
    if alike := sorted(
        text for text in spellings if sum(label_key(text) == label_key(other) for other in spellings) > 1
    ):
        _note(column, f"letter case does not count, so {listing(alike)} are merged. If they differ, rename them.")
    return column.labels(["none"] * keeps_none + ["-"] * ("+" in levels))


def _note(column: Column, text: str) -> None:
    warnings.warn(f"{column.place}: {text}", DataWarning, stacklevel=1)


def date_in(column: Column) -> str | None:
    """One of the column's values, if most of them are dates or spans of time."""
    some = column.cells.values.iloc[:200].dropna()
    texts = [text for text in map(label_key, some) if any(map(str.isdigit, text))]
    dates = [text for text in texts if _DATE.fullmatch(text)]
    if len(some) and isinstance(some.iloc[0], pd.Period | timedelta):
        dates = texts
    return dates[0] if len(dates) > len(texts) / 2 else None


def _is_identifier(name: str, values: Floats) -> bool:
    if len(values) < 30 or np.any(values != values.round()):
        return False
    distinct = len(np.unique(values))
    counts_up = np.mean(np.diff(values) == 1) > 0.9 and distinct >= 30
    is_dense_or_long = np.ptp(values) < 2 * len(values) or 1e7 <= values.min() > values.max() / 10
    return bool(
        counts_up
        or (distinct == len(values) and is_dense_or_long)
        or (_IDENTIFIER.search(name) and distinct > _MANY_LEVELS)
    )
