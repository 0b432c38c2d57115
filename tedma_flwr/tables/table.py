"""A user's table as it was saved, and its columns as labels or as numbers."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.base.labels import MISSING, label, label_key, meaning
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.tables.cells import Cells, Parsed
from tedma_flwr.tables.numbers import Mark, Numerals

_LARGEST = 1e15


@dataclass(frozen=True)
class Table:
    """A frame, and how to read it. `source` names it in messages, and `lines` says where each row stood in its file.

    `aliases` and `spellings` translate the study's names into the site's own, and its values into the study's.
    `value_labels` are by column name. `decimal` is the user's mark, and `default_mark` that of the file's format.
    `expected` are the columns that will be used, and `positions` the rows.
    """

    frame: pd.DataFrame
    source: str
    lines: Ints | None = None
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    decimal: Mark | None = None
    default_mark: Mark | None = "."
    aliases: Mapping[str, str] = field(default_factory=dict)
    spellings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    expected: tuple[str, ...] = ()
    positions: Ints | None = None
    _cells: dict[str, Cells] = field(default_factory=dict, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def rows(self) -> Ints:
        """The number of each row, from 1. The header, titles and empty rows are not counted."""
        return 1 + (np.arange(len(self.frame)) if self.positions is None else self.positions)

    def take(self, positions: Ints) -> Self:
        """Some of the rows, under their former numbers. Each column is still judged as a whole."""
        return replace(self, positions=self.rows[positions] - 1)

    def translated(self, columns: Mapping[str, str], levels: Mapping[str, Mapping[str, object]]) -> Self:
        """The table under the study's names and spellings."""
        spellings = {
            label_key(name): {label_key(own): label(to) for own, to in pairs.items()} for name, pairs in levels.items()
        }
        return replace(
            self, aliases={label_key(name): own for name, own in columns.items()}, spellings=spellings, _cells={}
        )

    def lacks(self, name: str) -> bool:
        """Whether there is no such column, and the site's settings name none."""
        return label_key(name) not in {*self.aliases, *self._cells} and label_key(name) not in map(
            label_key, self.frame.columns
        )

    def column(self, name: str) -> "Column":
        """The one column of that name, whatever its letter case or padding."""
        key, name = label_key(name), self.aliases.get(label_key(name), label(name))
        if key not in self._cells:
            headers = list(self.frame.columns)
            found = [place for place, header in enumerate(headers) if label_key(header) == label_key(name)]
            if not found:
                nearest = suggestion(name, map(label, headers))
                raise InputError(f"There is no column {name!r} in {self.source}. {nearest}")
            if len(found) > 1:
                raise InputError(f"There are {len(found)} columns named {name!r} in {self.source}. Rename all but one.")
            values, labels = self.frame.iloc[:, found[0]], self.value_labels.get(headers[found[0]], {})
            if str(values.dtype).endswith("_view[pyarrow]"):  # which pandas holds, but cannot work with
                values = pd.Series(pa.array(values).to_pylist())
            self._cells[key] = Cells(
                values, labels, self.spellings.get(key, {}), self.decimal, lambda: self._usual_marks
            )
        return Column(self._cells[key], name, self)

    @cached_property
    def _usual_marks(self) -> tuple[Mark | None, Mark | None]:
        """The one mark that the expected columns of numbers prove, and the format's own."""
        proven: set[Mark] = set()
        for name, values in self.frame.head(2000).items():
            if not self.expected or label_key(name) in map(label_key, self.expected):
                texts = [cell.encode(errors="replace") for cell in values if isinstance(cell, str)]
                numerals = Numerals.of(pa.array(texts, pa.string()))
                proven |= {
                    own for own in numerals.proven if not np.isnan(numerals.readings[own][numerals.present]).any()
                }
        return (None, None) if len(proven) == 2 else (next(iter(proven), None), self.default_mark)


@dataclass(frozen=True)
class Column:
    """One column, for the table's rows."""

    cells: Cells
    name: str
    table: Table

    @property
    def _own(self) -> Ints | slice:
        return slice(None) if self.table.positions is None else self.table.positions

    @cached_property
    def counts(self) -> Ints:
        """How many of the rows hold each distinct value."""
        codes, values = self.cells.distinct
        return np.bincount(codes[self._own], minlength=len(values))

    def labels(self, named: Collection[str] = ()) -> list[str]:
        """The labels that occur, sorted, without those for a missing value. A `named` label is never missing."""
        spellings, missing = self._spellings(named), MISSING - {label_key(name) for name in named}
        shown = dict(
            sorted(((label_key(spellings[at]), spellings[at]) for at in np.flatnonzero(self.counts)), reverse=True)
        )
        return [shown[key] for key in sorted(shown.keys() - missing)]

    def coded(self, named: Collection[str] = ()) -> tuple[Ints, list[str]]:
        """Each row's place among the `labels`, or -1 if missing, and those labels."""
        labels, spellings = self.labels(named), self._spellings(named)
        place, places = {label_key(text): number for number, text in enumerate(labels)}, np.full(len(spellings), -1)
        places[self.counts > 0] = [place.get(label_key(spellings[at]), -1) for at in np.flatnonzero(self.counts)]
        return places[self.cells.distinct[0][self._own]], labels

    def _spellings(self, named: Collection[str]) -> list[str]:
        """A column's value labels, unless it is its codes that are `named`."""
        labelled, stored = self.cells.labelled, self.cells.stored
        if labelled is stored:
            return stored
        by_label, by_code = (
            {name: [meaning(own) == meaning(name) for own in every] for name in named} for every in (labelled, stored)
        )
        labels_found, codes_found = (sum(map(any, found.values())) for found in (by_label, by_code))
        if labels_found == codes_found and by_label != by_code and any(name in stored for name in named):
            raise InputError(f"{self.place} has codes and value labels that read two ways. Name its values by label.")
        return stored if codes_found > labels_found else labelled

    def numbers(self) -> Floats:
        """The column as numbers, with NaN where missing. Any other text is an error."""
        parsed = self.parsed
        if parsed.unclear.any():
            remedy = "Write all its numbers alike, or name the decimal mark with --decimal (decimal in a settings file)"
            raise self.error(parsed.unclear, "reads two ways, with a decimal point or a decimal comma", remedy)
        if parsed.stray.any():
            remedy = (
                "Write a plain number such as 12.5, or leave the cell empty; list a covariate of codes in --categories"
            )
            raise self.error(parsed.stray, "is not a number", remedy)
        if (huge := np.abs(parsed.numbers) > _LARGEST).any():
            raise self.error(huge, "is too large to be a measurement", "Correct it, or leave the cell empty")
        return parsed.numbers

    @cached_property
    def parsed(self) -> Parsed:
        """The numbers that can be read, and the rows that hold something else."""
        whole = self.cells.parsed
        return Parsed(whole.numbers[self._own], whole.stray[self._own], whole.unclear[self._own])

    def error(self, where: Bools, problem: str, remedy: str) -> InputError:
        """An error that points at the first of the rows at fault."""
        return InputError(f"{self.pointing_at(where, problem)}. {remedy}.")

    def pointing_at(self, where: Bools, problem: str) -> str:
        """The place and the value of the first of some rows, and what is wrong with it."""
        row, others, lines = int(self.table.rows[np.argmax(where)]), int(where.sum()) - 1, self.table.lines
        also = f" ({others} more {'row is' if others == 1 else 'rows are'} like it)" if others else ""
        line = "" if lines is None else f" (line {lines[row - 1]})"
        cell = self.cells.values.iloc[row - 1]
        value = (cell.strip() if isinstance(cell, str) else label(cell))[:60]
        return f"{self.place}, row {row}{line}: {value!r} {problem}{also}"

    @property
    def place(self) -> str:
        """The start of a message about this column."""
        return f"In {self.table.source}, column {self.name!r}"
