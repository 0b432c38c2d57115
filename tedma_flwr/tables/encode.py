"""A table as numbers, encoded by the study and never by what one site happens to hold."""

import re
from dataclasses import dataclass

import numpy as np

from tedma_flwr.base.errors import listing, suggestion
from tedma_flwr.base.labels import is_yes_no, label_key, meaning
from tedma_flwr.base.outliers import is_wild
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import in_order, widths_of
from tedma_flwr.tables.oddities import gap_in, number_notes
from tedma_flwr.tables.table import Column, Table


@dataclass(frozen=True)
class Covariates:
    """One column for each covariate: a number or NaN, or a level's place, the last place being for missing."""

    values: Floats
    widths: tuple[int, ...]
    notes: tuple[str, ...]

    def matrix(self, rows: slice | Bools = slice(None)) -> Floats:
        """The encoded columns for some rows."""
        values = self.values if not isinstance(rows, slice) and rows.all() else self.values[rows]
        X, start = np.zeros((len(values), sum(self.widths))), 0
        for own, width in zip(values.T, self.widths, strict=True):
            if width == 1:
                X[:, start] = own
            else:
                X[np.arange(len(X)), start + own.astype(np.int64)] = 1.0
            start += width
        return X


@dataclass(frozen=True)
class Rows:
    """A site's usable rows, and how many were left out for each reason.

    `used` marks them among the table's rows. `lost_by_arm` counts the "treated" and "control" rows with no outcome.
    `notes` and `oddities` quote cells, so they are for the site's own user alone. `cautions` quote no cell and no
    count, so they may stand in a summary that is forwarded.
    """

    X: Floats
    treated: Bools
    outcome: Floats
    left_out: dict[str, int]
    missing: dict[str, int]
    notes: tuple[str, ...]
    oddities: tuple[str, ...]
    cautions: tuple[str, ...]
    lost_by_arm: dict[str, int]
    used: Bools


def encode_covariates(table: Table, study: Study, may_lack: bool = False) -> Covariates:
    """The study's covariates in the table. A level that the study does not list counts as missing, with a note.

    So does a whole column if the table `may_lack` some, as a donor's may.
    """
    columns, notes = [], []
    lacking = [covariate.name for covariate in study.covariates if may_lack and table.lacks(covariate.name)]
    for covariate in in_order(study):
        if covariate.name in lacking and len(lacking) < len(study.covariates):
            nearest = suggestion(covariate.name, map(str, table.frame.columns), or_list=False)
            remedy = "If it has another name, map it under [columns] in the settings file."
            notes.append(
                f"There is no column {covariate.name!r} in {table.source}, so it is left out. {nearest}{remedy}"
            )
            columns.append(np.full(len(table), len(covariate.levels) or np.nan, dtype=np.float64))
            continue
        column = table.column(covariate.name)
        if covariate.kind == "number":
            columns.append(column.numbers())
            continue
        codes, labels = column.coded(covariate.levels)
        places = _level_places(labels, covariate.levels)
        if unlisted := [text for text, place in zip(labels, places, strict=True) if place == len(covariate.levels)]:
            notes.append(f"{column.place}: the study does not list {listing(unlisted)}, which counts as missing.")
        columns.append(np.array([*places, len(covariate.levels)], dtype=np.float64)[codes])
    return Covariates(np.array(columns).reshape(len(columns), len(table)).T, widths_of(study), tuple(notes))


def encode_rows(table: Table, study: Study, may_lack: bool = False) -> Rows:
    """The rows that have both a treatment and an outcome."""
    arms, outcome = study.treatment, study.outcome
    column = table.column(arms.column)
    treated, other_arm = _two_valued(column, arms.treated, arms.control)
    if other_arm.any() and not arms.leave_out_other_arms:
        raise column.error(
            other_arm,
            f"is neither the treated value {arms.treated!r} nor the control value {arms.control!r}",
            "Correct it, or leave other arms out with --control (leave_out_other_arms in a study file)",
        )
    column = table.column(outcome.column)
    if outcome.event is None or outcome.non_event is None:
        values = column.numbers()
    else:
        values, other = _two_valued(column, outcome.event, outcome.non_event)
        if other.any():
            problem = f"is neither the event {outcome.event!r} nor {outcome.non_event!r}"
            raise column.error(other, problem, "Correct it, or leave the cell empty")
    has_arm = ~np.isnan(treated)
    used = has_arm & ~np.isnan(values)
    reasons = {"no_treatment": ~has_arm & ~other_arm, "other_arm": other_arm, "no_outcome": has_arm & ~used}
    covariates = encode_covariates(table, study, may_lack)
    missing = {
        covariate.name: int(np.sum(own == len(covariate.levels) if covariate.levels else np.isnan(own)))
        for covariate, own in zip(in_order(study), covariates.values.T[:, used], strict=True)
    }
    left_out = {reason: int(rows.sum()) for reason, rows in reasons.items()}
    X = covariates.matrix(used)
    oddities = _oddities(table, study, covariates, used)
    lost = {"treated": int(np.sum(~used & (treated == 1))), "control": int(np.sum(~used & (treated == 0)))}
    return Rows(X, treated[used] == 1, values[used], left_out, missing, covariates.notes, oddities, (), lost, used)


def _oddities(table: Table, study: Study, covariates: Covariates, used: Bools) -> tuple[str, ...]:
    own = [pair for pair in zip(in_order(study), covariates.values.T, strict=True) if not table.lacks(pair[0].name)]
    numbers = [covariate.name for covariate, _ in own if not covariate.levels]
    columns = map(table.column, numbers + [study.outcome.column] * (study.outcome.event is None))
    notes = [note for column in columns for note in number_notes(column, is_wild(column.parsed.numbers) & used)]
    if gaps := [gap for covariate, values in own if (gap := gap_in(covariate, values[used]))]:
        notes.append(f"In {table.source}, {'; '.join(gaps)}. The model does without what is not there.")
    return tuple(notes)


def _level_places(labels: list[str], levels: tuple[str, ...]) -> list[int]:
    exact = {label_key(level): place for place, level in enumerate(levels)}
    # In a yes/no category, Y is yes. Among other levels, N may be north.
    answers = {meaning(level): place for place, level in enumerate(levels)}
    answers = answers if len(levels) == 2 and is_yes_no(levels) else {}
    numbers = {_as_number(level): place for place, level in enumerate(levels)}  # 0.50 is 0.5, and 01 is 1
    loose = answers | (numbers if len(numbers) == len(levels) else {})
    return [
        exact.get(label_key(text), loose.get(meaning(text), loose.get(_as_number(text), len(levels))))
        for text in labels
    ]


def _as_number(text: str) -> str:
    if not re.fullmatch(r"-?\d{0,7}\.?\d+", label_key(text)):
        return label_key(text)
    return f"{float(label_key(text)):.7g}" if "." in label_key(text) else str(int(label_key(text)))


def _two_valued(column: Column, yes: str, no: str) -> tuple[Floats, Bools]:
    """1, 0 or NaN for each row, and the rows that hold some third value."""
    codes, labels = column.coded((yes, no))
    known = {meaning(yes): 1.0, meaning(no): 0.0}
    values = np.array([*(known.get(meaning(text), np.nan) for text in labels), np.nan])[codes]
    return values, np.isnan(values) & (codes >= 0)
