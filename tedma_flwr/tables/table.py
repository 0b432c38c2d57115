"""A user's table as it was saved, and its columns as labels or as numbers."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.base.labels import MISSING, fold, label
from tedma_flwr.base.types import Bools, Floats, Ints

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_LARGEST = 1e15


@dataclass(frozen=True)
class Table:
    """`source` names the table in messages, and `rows` numbers its rows from 1, the header not counted.

    `aliases` and `spellings` translate the study's names into the site's own, and its values into the study's.
    """

    frame: pd.DataFrame
    source: str
    rows: Ints
    aliases: Mapping[str, str] = field(default_factory=dict)
    spellings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, positions: Ints) -> Self:
        """Some of the rows, under their former numbers."""
        return replace(self, frame=self.frame.iloc[positions], rows=self.rows[positions])

    def translated(self, columns: Mapping[str, str], levels: Mapping[str, Mapping[str, object]]) -> Self:
        """The table under the study's names and spellings."""
        spellings = {fold(name): {fold(own): label(to) for own, to in pairs.items()} for name, pairs in levels.items()}
        return replace(self, aliases={fold(name): own for name, own in columns.items()}, spellings=spellings)

    def lacks(self, name: str) -> bool:
        """Whether there is no such column, and the site's settings name none."""
        return fold(name) not in self.aliases and fold(name) not in map(fold, self.frame.columns)

    def column(self, name: str) -> "Column":
        """The one column of that name, whatever its letter case or padding."""
        spellings, name = self.spellings.get(fold(name), {}), self.aliases.get(fold(name), label(name))
        headers = list(self.frame.columns)
        found = [place for place, header in enumerate(headers) if label(header) == label(name)]
        found = found or [place for place, header in enumerate(headers) if fold(header) == fold(name)]
        if not found:
            raise InputError(f"There is no column {name!r} in {self.source}. {suggestion(name, map(label, headers))}")
        if len(found) > 1:
            raise InputError(f"There are {len(found)} columns named {name!r} in {self.source}. Rename all but one.")
        return Column(self.frame.iloc[:, found[0]], label(name), self, spellings)


@dataclass(frozen=True)
class Column:
    """One column. Each distinct value is interpreted once."""

    values: pd.Series
    name: str
    table: Table
    spellings: Mapping[str, str]

    @cached_property
    def _distinct(self) -> tuple[Ints, list[str]]:
        codes, values = pd.factorize(self.values)
        labels = [*map(label, values), ""]
        if self.spellings:
            labels = [self.spellings.get(fold(text), text) for text in labels]
        return np.where(codes < 0, len(values), codes), labels

    def labels(self, named: Collection[str] = ()) -> tuple[Ints, list[str]]:
        """Each row's place in a sorted list of labels, or -1 if missing. A `named` label is never missing."""
        codes, spellings = self._distinct
        missing = MISSING - {fold(name) for name in named}
        folded = [fold(spelling) for spelling in spellings]
        shown = dict(sorted(zip(folded, spellings, strict=True), reverse=True))
        place = {key: number for number, key in enumerate(sorted(shown.keys() - missing))}
        return np.array([place.get(key, -1) for key in folded])[codes], [shown[key] for key in place]

    def numbers(self) -> Floats:
        """The column as numbers, with NaN where missing. Any other text is an error."""
        numbers, stray = self.parsed
        if stray.any():
            remedy = (
                "Write a plain number such as 12.5, or leave the cell empty; list a covariate of codes in --categories"
            )
            raise self.error(stray, "is not a number", remedy)
        if (huge := np.abs(numbers) > _LARGEST).any():
            raise self.error(huge, "is too large to be a measurement", "Correct it, or leave the cell empty")
        return numbers

    @cached_property
    def parsed(self) -> tuple[Floats, Bools]:
        """The numbers that can be read, and the rows that hold other text."""
        is_real = pd.api.types.is_numeric_dtype(self.values) and not pd.api.types.is_complex_dtype(self.values)
        if is_real and not self.spellings:
            return self.values.to_numpy(dtype=np.float64, na_value=np.nan), np.zeros(len(self.values), bool)
        codes, spellings = self._distinct
        numbers = np.array([float(text) if _NUMBER.fullmatch(text) else np.nan for text in spellings])
        stray = np.isnan(numbers)
        stray[stray] = [fold(spellings[place]) not in MISSING for place in np.flatnonzero(stray)]
        return numbers[codes], stray[codes]

    def error(self, where: Bools, problem: str, remedy: str) -> InputError:
        """An error that points at the first of the rows at fault."""
        first, others = int(np.argmax(where)), int(where.sum()) - 1
        also = f" ({others} more {'row is' if others == 1 else 'rows are'} like it)" if others else ""
        value = label(self.values.iloc[first])[:60]
        return InputError(f"{self.place}, row {self.table.rows[first]}: {value!r} {problem}{also}. {remedy}.")

    @property
    def place(self) -> str:
        """The start of a message about this column."""
        return f"In {self.table.source}, column {self.name!r}"
