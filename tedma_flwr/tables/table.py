"""A user's table as it was saved, and its columns as labels or as numbers."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from tedma_flwr.base.errors import MOST_NAMES, InputError, suggestion
from tedma_flwr.base.labels import MISSING, label, label_key, meaning
from tedma_flwr.base.row_by_row import read_row_by_row
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.tables.cells import Cells, Parsed
from tedma_flwr.tables.conventions import Conventions
from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.numbers import Mark, Numerals
from tedma_flwr.tables.recoding import with_empty_as_no, without_codes

_LARGEST = 1e15


@dataclass(frozen=True)
class Table:
    """A frame, and how to read it.

    Attributes:
        frame: The cells as they were saved.
        source: The table's name in messages.
        lines: Where each row of the frame stood in its file.
        value_labels: By column name.
        decimal: The decimal mark that the user named.
        default_mark: The decimal mark of the file's format.
        aliases: The site's names for the study's columns.
        spellings: The study's spellings for the site's values.
        expected: The columns that will be used.
        positions: The rows of the frame that belong to this table, if not all.
        row_numbers: The number of each row of the frame, if some were not kept.
        conventions: What the site says of its codes, empty cells and identifiers.
        site_column: The column that names the sites, if the table holds several.
        strata: The columns that name the centres or strata within which the arms are compared.
        categories: The columns that the file declares to be categories, as R does with factors.
        unusable: Why some columns cannot be read. That is an error only if they are used.
        percent_lines: For each column of a sheet, the lines whose cells are shown as percentages.
        notes: What the user should know of how the file was read.
        findings: Those of the table's review, if it has had one.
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
    row_numbers: Ints | None = None
    conventions: Conventions = field(default_factory=Conventions)
    site_column: str | None = None
    strata: tuple[str, ...] = ()
    categories: frozenset[str] = frozenset()
    unusable: Mapping[str, str] = field(default_factory=dict)
    percent_lines: Mapping[str, Sequence[int]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] | None = None
    _cells: dict[str, Cells] = field(default_factory=dict, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.frame if self.positions is None else self.positions)

    def in_frame(self, rows: Ints) -> Ints:
        """The positions in the frame of some of the table's rows."""
        return rows if self.positions is None else self.positions[rows]

    @cached_property
    def rows(self) -> Ints:
        """The number of each row, from 1. The header, labels, titles and empty rows are not counted."""
        at = self.in_frame(np.arange(len(self)))
        return 1 + at if self.row_numbers is None else self.row_numbers[at]

    def take(self, positions: Ints) -> Self:
        """Some of the rows, under their former numbers. Each column is still judged as a whole."""
        return replace(self, positions=self.in_frame(positions))

    def only(self, kept: Bools) -> Self:
        """Some of the rows, under their former numbers, as if the file held no others."""
        at = self.in_frame(np.flatnonzero(kept))
        lines = None if self.lines is None else self.lines[at]
        return replace(
            self, frame=self.frame.iloc[at], lines=lines, positions=None, row_numbers=self.rows[kept], _cells={}
        )

    def translated(self, columns: Mapping[str, str], levels: Mapping[str, Mapping[str, object]]) -> Self:
        """The table under the study's names and spellings."""
        spellings = {
            label_key(name): {label_key(local): label(to) for local, to in pairs.items()}
            for name, pairs in levels.items()
        }
        return replace(
            self, aliases={label_key(name): header for name, header in columns.items()}, spellings=spellings, _cells={}
        )

    def lacks(self, name: str) -> bool:
        """Whether there is no such column, and the site's settings name none."""
        return label_key(name) not in {*self.aliases, *self._cells} and label_key(name) not in map(
            label_key, self.frame.columns
        )

    def header_of(self, name: str) -> str:
        """The site's name for a column."""
        return self.aliases.get(label_key(name), label(name))

    def place_of(self, name: str) -> int:
        """The place in the frame of the one column of that name, whatever its letter case or padding."""
        return self._place_of_header(self.header_of(name))

    def column(self, name: str) -> "Column":
        """The column of that name, under the site's spellings and conventions."""
        key, header = label_key(name), self.header_of(name)
        if key not in self._cells:
            cells = replace(self._recoded(key, header), spellings=self.spellings.get(key, {}))
            self._check_percentages(cells, header)
            self._cells[key] = cells
        return Column(self._cells[key], header, self)

    def cells_as_saved(self, header: str) -> Cells:
        """The column with that header, for all rows of the frame."""
        place = self._place_of_header(header)
        if fault := self.unusable.get(label_key(header)):
            raise InputError(f"In {self.source}, column {header!r} {fault}.")
        values, labels = self.frame.iloc[:, place], self.value_labels.get(self.frame.columns[place], {})
        if str(values.dtype).endswith("_view[pyarrow]"):  # which pandas holds, but cannot work with
            values = pd.Series(pa.array(values).to_pylist())
        size = 0.0 if read_row_by_row() else None
        return Cells(values, labels, {}, self.decimal, lambda: self._usual_marks, self.default_mark, size)

    def _place_of_header(self, header: str) -> int:
        found = [place for place, name in enumerate(self.frame.columns) if label_key(name) == label_key(header)]
        if not found:
            nearest = suggestion(header, map(label, self.frame.columns), most=MOST_NAMES)
            raise InputError(f"There is no column {header!r} in {self.source}. {nearest}")
        if len(found) > 1:
            raise InputError(f"There are {len(found)} columns named {header!r} in {self.source}. Rename all but one.")
        return found[0]

    def _recoded(self, key: str, header: str) -> Cells:
        def is_this(name: str | None) -> bool:
            return bool(name) and label_key(self.header_of(name or "")) == label_key(header)

        cells, values = self.cells_as_saved(header), None
        if expected := read_row_by_row():
            cells = replace(cells, usual_size=expected.size.get(key, 0.0))
            values = [*self.spellings.get(key, {}), *expected.values.get(key, ())]
        if any(map(is_this, self.conventions.empty_means_no)):
            cells = with_empty_as_no(cells, values)
        # A code for every column spares the names of sites and strata: hospital 99 is a hospital.
        is_spared = any(map(is_this, (self.site_column, *self.strata)))
        codes = [code for name, code in self.conventions.missing if is_this(name) or not (name or is_spared)]
        return without_codes(cells, codes) if codes else cells

    def _check_percentages(self, cells: Cells, header: str) -> None:
        """A cell that shows 45% holds 0.45, so beside one that holds 45 the column has two scales."""
        if self.lines is None or label_key(header) not in self.percent_lines:
            return
        numbers, is_percent = cells.parsed.numbers, np.isin(self.lines, self.percent_lines[label_key(header)])
        percent, plain = (np.flatnonzero(kind & (np.abs(numbers) > 0)) for kind in (is_percent, ~is_percent))
        if len(percent) and len(plain):
            raise InputError(
                f"In {self.source}, only some cells of column {header!r} are percentages: line "
                f"{self.lines[percent[0]]} shows {100 * numbers[percent[0]]:g}% and holds {numbers[percent[0]]:g}, "
                f"but line {self.lines[plain[0]]} holds {numbers[plain[0]]:g}. Put the whole column on one scale and "
                "in one format."
            )

    @cached_property
    def _usual_marks(self) -> tuple[Mark | None, Mark | None]:
        """The one mark that the expected columns of numbers prove, and the format's own."""
        proven: set[Mark] = set()
        for name, values in self.frame.head(2000).items():
            if not self.expected or label_key(name) in map(label_key, self.expected):
                texts = [cell.encode(errors="replace") for cell in values if isinstance(cell, str)]
                numerals = Numerals.of(pa.array(texts, pa.string()))
                proven |= {
                    mark for mark in numerals.proven if not np.isnan(numerals.readings[mark][numerals.present]).any()
                }
        return (None, None) if len(proven) == 2 else (next(iter(proven), None), self.default_mark)


@dataclass(frozen=True)
class Column:
    """One column, for the table's rows."""

    cells: Cells
    name: str
    table: Table

    @property
    def _positions(self) -> Ints | slice:
        return slice(None) if self.table.positions is None else self.table.positions

    @cached_property
    def counts(self) -> Ints:
        """How many of the rows hold each distinct value."""
        return np.bincount(self.distinct_places, minlength=len(self.cells.distinct[1]))

    def labels(self, named: Collection[str] = ()) -> list[str]:
        """The labels that occur, sorted, without those for a missing value. A `named` label is never missing."""
        spellings, missing = self._spellings(named), MISSING - {label_key(name) for name in named}
        shown = dict(
            sorted(((label_key(spellings[at]), spellings[at]) for at in np.flatnonzero(self.counts)), reverse=True)
        )
        return [shown[key] for key in sorted(shown.keys() - missing)]

    def coded(self, named: Collection[str] = ()) -> tuple[Ints, list[str]]:
        """Each row's place among the `labels`, or -1 if missing, and those labels."""
        places, labels = self.label_places(named)
        return places[self.distinct_places], labels

    @property
    def distinct_places(self) -> Ints:
        """Each row's place among the column's distinct values."""
        return self.cells.distinct[0][self._positions]

    def label_places(self, named: Collection[str] = ()) -> tuple[Ints, list[str]]:
        """As `coded`, but for each distinct value and not for each row."""
        labels, spellings = self.labels(named), self._spellings(named)
        place, places = {label_key(text): number for number, text in enumerate(labels)}, np.full(len(spellings), -1)
        places[self.counts > 0] = [place.get(label_key(spellings[at]), -1) for at in np.flatnonzero(self.counts)]
        return places, labels

    def _spellings(self, named: Collection[str]) -> list[str]:
        """A column's value labels, unless it is its codes that are `named`."""
        labelled, stored = self.cells.labelled, self.cells.stored
        if labelled is stored:
            return stored
        judged = self.cells
        if judged.usual_size is not None:  # by the file's list of labels, whichever of them the rows hold
            judged = replace(judged, values=pd.Series(list(judged.value_labels), dtype=object))
        by_label, by_code = (
            {name: [meaning(text) == meaning(name) for text in every] for name in named}
            for every in (judged.labelled, judged.stored)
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
                "Write a plain number such as 12.5, or name it with --missing if it marks a missing value; "
                "list a covariate of codes in --categories"
            )
            raise self.error(parsed.stray, "is not a number", remedy)
        if (huge := np.abs(parsed.numbers) > _LARGEST).any():
            raise self.error(huge, "is too large to be a measurement", "Correct it, or leave the cell empty")
        return parsed.numbers

    @cached_property
    def parsed(self) -> Parsed:
        """The numbers that can be read, and the rows that hold something else."""
        whole = self.cells.parsed
        return Parsed(whole.numbers[self._positions], whole.stray[self._positions], whole.unclear[self._positions])

    def error(self, where: Bools, problem: str, remedy: str) -> InputError:
        """An error that points at the first of the rows at fault."""
        return InputError(f"{self.pointing_at(where, problem)}. {remedy}.")

    def pointing_at(self, where: Bools, problem: str) -> str:
        """The place and the value of the first of some rows, and what is wrong with it."""
        first, others, lines = int(np.argmax(where)), int(where.sum()) - 1, self.table.lines
        row, position = int(self.table.rows[first]), int(self.table.in_frame(np.array([first]))[0])
        also = f" ({others} more {'row is' if others == 1 else 'rows are'} like it)" if others else ""
        line = "" if lines is None else f" (line {lines[position]})"
        cell = self.cells.values.iloc[position]
        value = (cell.strip() if isinstance(cell, str) else label(cell))[:60]
        return f"{self.place}, row {row}{line}: {value!r} {problem}{also}"

    @property
    def place(self) -> str:
        """The start of a message about this column."""
        return f"In {self.table.source}, column {self.name!r}"
