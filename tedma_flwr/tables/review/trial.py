"""A table as the checks see it: arms and outcomes for every row, and everything else for a sample of the rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from tedma_flwr.base.labels import MISSING, label, label_key
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.study.definition import Covariate, Study
from tedma_flwr.tables.encoding.variables import flags_in, levels_in, places_among
from tedma_flwr.tables.table import Table

ROWS_JUDGED = 10_000  # enough to see any fault that is large enough to be reported
_OPENING = 64
_LARGEST = 1e18
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")


@dataclass(frozen=True)
class Trial:
    """`arm` is 0 for the control, a treated arm's number from 1, or NaN. `outcome` is NaN also where a time is.

    `flag` is the outcome whatever the time, and 2 or more for a competing event. `site` is each row's place among
    `site_names`, which are none for one site's table.
    """

    table: Table
    study: Study
    arm: Floats
    outcome: Floats
    flag: Floats
    time: Floats | None
    site: Ints
    site_names: Sequence[str]

    @classmethod
    def of(cls, table: Table, study: Study, sites: tuple[Ints, Sequence[str]] | None) -> Self:
        """A cell that cannot be read counts as missing here. It is reported when the rows are encoded."""
        treatment, outcome = study.treatment, study.outcome
        arm = places_among(table.column(treatment.column), (treatment.control, *treatment.arms))[0]
        column = table.column(outcome.column)
        values = flags_in(column, outcome)[0] if outcome.flag_values else column.parsed.numbers
        time = table.column(outcome.time).parsed.numbers if outcome.time else None
        timed = values if time is None else np.where(np.isnan(time), np.nan, values * (values < 2))
        if outcome.exposure:
            timed = np.where(table.column(outcome.exposure).parsed.numbers > 0, values, np.nan)
        site, names = sites or (np.zeros(len(table), np.int64), ())
        if names:
            arm = np.where(site < 0, np.nan, arm)
        return cls(table, study, arm, timed, values, time, site, names)

    @cached_property
    def treated(self) -> Floats:
        """1 for any treated arm, 0 for the control, or NaN."""
        return np.minimum(self.arm, 1)

    def comparisons(self) -> list[Self]:
        """For each treated arm, a trial of that arm and the control, at the sites that have it."""
        arms = self.study.treatment.arms
        if len(arms) == 1:
            return [self]
        trials = []
        for number, name in enumerate(arms, start=1):
            rows = np.isin(self.arm, (0, number)) & np.isin(self.site, self.site[self.arm == number])
            study = self.study.model_copy(
                update={"treatment": self.study.treatment.model_copy(update={"treated": name})}
            )
            trials.append(replace(self, study=study, arm=np.where(rows, self.treated, np.nan)))
        return trials

    @cached_property
    def used(self) -> Bools:
        """The rows that have an arm and an outcome."""
        return ~np.isnan(self.treated) & np.isfinite(self.outcome)

    @cached_property
    def sample(self) -> Ints:
        """Every row of a small table, in order.

        Of a large one, rows at random, and the opening rows wherever they occur, as they do twice after pasting.
        """
        count = len(self.table)
        if count <= ROWS_JUDGED:
            return np.arange(count)
        bits = np.ascontiguousarray(self.outcome).view(np.int64)  # so that NaN equals NaN
        starts = np.flatnonzero(bits[: count - _OPENING] == bits[0])
        for offset in range(1, _OPENING):
            starts = starts[bits[starts + offset] == bits[offset]]
        openings = (starts[:2, None] + np.arange(_OPENING)).ravel()
        return np.union1d(openings, np.random.default_rng(0).integers(count, size=ROWS_JUDGED))

    @cached_property
    def covariates(self) -> list[tuple[Covariate, Floats]]:
        """Each covariate that the table has, in the sample: a number or a level's place, and NaN if missing."""
        some, found = self.table.take(self.sample), []
        for covariate in self.study.covariates:
            if not some.lacks(covariate.name):
                column = some.column(covariate.name)
                values = levels_in(column, covariate.levels)[0] if covariate.levels else column.parsed.numbers
                missing = values == len(covariate.levels) if covariate.levels else ~np.isfinite(values)
                found.append((covariate, np.where(missing, np.nan, values)))
        return found

    @cached_property
    def other_columns(self) -> dict[str, pd.Series]:
        """The columns with no role in the study, by header, for every row of the frame."""
        table = self.table
        taken = {label_key(table.header_of(name)) for name in (*self.study.values, table.site_column) if name}
        return {label(name): cells for name, cells in table.frame.items() if label_key(name) not in taken}

    @cached_property
    def other_values(self) -> dict[str, Ints]:
        """The same columns in the sample, as `value_places`."""
        return {name: self.value_places(name, self.sample) for name in self.other_columns}

    @cached_property
    def other_numbers(self) -> dict[str, Floats]:
        """Those of them that hold numbers, in the sample, with NaN where missing."""
        found = {name: self.numbers_in(name, self.sample) for name in self.other_columns}
        is_held = {name: places >= 0 for name, places in self.other_values.items()}
        return {name: each for name, each in found.items() if np.sum(~np.isnan(each)) > 0.9 * is_held[name].sum()}

    def numbers_in(self, name: str, rows: Ints) -> Floats:
        """For some rows of a column with no role, its numbers, with a decimal point or comma; or else NaN."""
        cells = self._cells(name, rows)
        if not pd.api.types.is_numeric_dtype(cells):
            texts = [str(cell).replace(",", ".") for cell in cells.dropna().iloc[:_OPENING]]
            if texts and np.isnan(pd.to_numeric(np.array(texts, object), errors="coerce")).all():
                return np.full(len(rows), np.nan)  # text, of which no more need be read
            cells = pd.to_numeric(pd.Series([str(cell).replace(",", ".") for cell in cells], dtype=object), "coerce")
        numbers = cells.to_numpy(np.float64, na_value=np.nan)
        return np.where(np.abs(numbers) < _LARGEST, numbers, np.nan)

    def value_places(self, name: str, rows: Ints) -> Ints:
        """For some rows of a column with no role, each one's place among the distinct values, or -1 if missing."""
        try:
            places, values = pd.factorize(self._cells(name, rows))
        except (TypeError, NotImplementedError):  # cells that hold lists
            return np.full(len(rows), -1)
        if pd.api.types.is_numeric_dtype(values):
            return places
        try:
            texts = pd.Series(values).astype(pd.StringDtype("pyarrow")).str.strip().str.lower()
        except UnicodeError:
            return places
        return np.append(pd.factorize(texts.mask(texts.isin(MISSING)))[0], -1)[places]

    def _cells(self, name: str, rows: Ints) -> pd.Series:
        cells = self.other_columns[name]
        if str(cells.dtype).endswith("_view[pyarrow]"):
            cells = self.table.cells_as_saved(name).values
        return cells.iloc[self.table.in_frame(rows)]


def words_in(name: str) -> list[str]:
    """The words of a column's name, in lower case: "os", "time" for OS_TIME, os.time or osTime."""
    return [word.lower() for word in _WORD.findall(name)]
