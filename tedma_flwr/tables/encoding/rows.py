"""A table as numbers, encoded by the study and never by what one site happens to hold."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tedma_flwr.base.errors import listing, suggestion
from tedma_flwr.base.outliers import is_wild
from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import in_order, widths_of
from tedma_flwr.tables.encoding.oddities import GAPS_ARE_HARMLESS, gap_in, number_notes
from tedma_flwr.tables.encoding.sampling import sampling_in, weights_in
from tedma_flwr.tables.encoding.strata import strata_in
from tedma_flwr.tables.encoding.variables import arms_in, levels_in, offering_new_site, outcomes_in
from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.review.flags import FLAG
from tedma_flwr.tables.review.whole import review, review_covariates
from tedma_flwr.tables.table import Table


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
        for column, width in zip(values.T, self.widths, strict=True):
            if width == 1:
                X[:, start] = column
            else:
                X[np.arange(len(X)), start + column.astype(np.int64)] = 1.0
            start += width
        return X


@dataclass(frozen=True)
class Rows:
    """A site's usable rows, and how many were left out for each reason.

    `arm` is 0 for the control and counts the study's treated arms from 1. For a time to an event, `outcome` is 1 where
    the `time` ended in the event. `follow_up` holds the outcome's other columns, by their role. `stratum` numbers from
    0 the centres or strata within which arms are compared.

    `used` marks them among the table's rows. `lost_by_arm` counts the "treated" and "control" rows with no outcome.
    `notes` and `oddities` quote cells, so they are for the site's own user alone. `cautions` quote no cell and no
    count, so they may stand in a summary that is forwarded.
    """

    X: Floats
    arm: Ints
    outcome: Floats
    follow_up: Mapping[str, Floats]
    stratum: Ints | None
    left_out: dict[str, int]
    missing: dict[str, int]
    notes: tuple[str, ...]
    oddities: tuple[str, ...]
    cautions: tuple[str, ...]
    lost_by_arm: dict[str, int]
    used: Bools
    sampling: Sampling = SIMPLE

    @cached_property
    def treated(self) -> Bools:
        """The rows of any treated arm."""
        return self.arm > 0

    @property
    def time(self) -> Floats | None:
        """Each row's time to the event or to the end of follow-up, if the outcome has one."""
        return self.follow_up.get("time")

    @property
    def details(self) -> list[Floats | Ints]:
        """All that is known of each row, beyond its covariates, arm and outcome."""
        return [
            *self.follow_up.values(),
            *(each for each in (self.stratum,) if each is not None),
            *self.sampling.columns,
        ]

    def take(self, rows: Bools | Ints) -> Self:
        """Some of the rows. What is said of the table stays."""
        used = np.zeros(len(self.used), bool)
        used[np.flatnonzero(self.used)[rows]] = True
        return replace(
            self,
            X=self.X[rows],
            arm=self.arm[rows],
            outcome=self.outcome[rows],
            follow_up={role: each[rows] for role, each in self.follow_up.items()},
            stratum=None if self.stratum is None else self.stratum[rows],
            used=used,
            sampling=self.sampling.take(rows),
        )

    def outcome_by(self, horizon: float | None) -> Floats:
        """The outcome, without the events that came after a horizon."""
        return self.outcome if self.time is None else self.outcome * (self.time <= (horizon or 0.0))


def encode_covariates(table: Table, study: Study) -> Covariates:
    """The study's covariates in a table of rows to predict for, with all that its user should know of them."""
    covariates = _covariates(table, study, may_lack=False)
    findings = table.findings if table.findings is not None else review_covariates(table, study)
    return replace(covariates, notes=(*covariates.notes, *(found.note for found in findings if found.note)))


def weights_alone(table: Table, study: Study) -> tuple[Bools, Sampling]:
    """Where no outcome is read: the rows with some weight, and their weights. With no such column, all are alike."""
    every = np.ones(len(table), bool)
    if study.weights is None or table.lacks(study.weights) or np.isnan(table.column(study.weights).numbers()).all():
        return every, SIMPLE
    if (weight := weights_in(table, study, every)) is None or not weight.any():
        return every, SIMPLE
    return weight > 0, Sampling.of(weight[weight > 0], None)


def encode_rows(table: Table, study: Study, may_lack: bool = False) -> Rows:
    """The rows that have both a treatment and an outcome. A table that `may_lack` covariates is a donor's.

    Raises `InputError` for a cell that cannot be read, and for a table that its review refuses.
    """
    with nullcontext() if may_lack else offering_new_site(table, study.treatment.column, study.outcome.column):
        arm, other_arm = arms_in(table, study)
        outcome, follow_up = outcomes_in(table, study)
    has_arm = ~np.isnan(arm)
    used = has_arm & ~np.isnan(outcome)
    reasons = {"no_treatment": ~has_arm & ~other_arm, "other_arm": other_arm, "no_outcome": has_arm & ~used}
    lost = reasons["no_outcome"]
    if (weight := weights_in(table, study, used)) is not None:
        reasons["no_weight"], used = used & (weight == 0), used & (weight > 0)
    (sampling, sampling_notes), covariates = (
        sampling_in(table, study, weight, used),
        _covariates(table, study, may_lack),
    )
    findings = table.findings if table.findings is not None else review(table, study)
    return Rows(
        X=covariates.matrix(used),
        arm=arm[used].astype(np.int64),
        outcome=outcome[used],
        follow_up={role: each[used] for role, each in follow_up.items()},
        stratum=strata_in(table, study, arm, used),
        left_out={reason: int(rows.sum()) for reason, rows in reasons.items()},
        missing=missing_counts(study, covariates.values[used]),
        notes=(*covariates.notes, *sampling_notes, *(found.note for found in findings if found.note)),
        oddities=_oddities(table, study, covariates, used, findings),
        cautions=tuple(found.caution for found in findings if found.caution),
        lost_by_arm={"treated": int(np.sum(lost & (arm > 0))), "control": int(np.sum(lost & (arm == 0)))},
        used=used,
        sampling=sampling,
    )


def missing_counts(study: Study, values: Floats) -> dict[str, int]:
    """How many of those rows of `Covariates.values` lack each covariate."""
    return {
        covariate.name: int(np.sum(column == len(covariate.levels) if covariate.levels else np.isnan(column)))
        for covariate, column in zip(in_order(study), values.T, strict=True)
    }


def _covariates(table: Table, study: Study, may_lack: bool) -> Covariates:
    """A level that the study does not list counts as missing, with a note. So does a column that is lacking."""
    columns, notes = [], list(table.notes)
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
        places, unlisted = levels_in(column, covariate.levels) if covariate.levels else (column.numbers(), [])
        if unlisted:
            notes.append(f"{column.place}: the study does not list {listing(unlisted)}, which counts as missing.")
        columns.append(places)
    return Covariates(np.array(columns).reshape(len(columns), len(table)).T, widths_of(study), tuple(notes))


def _oddities(
    table: Table, study: Study, covariates: Covariates, used: Bools, findings: tuple[Finding, ...]
) -> tuple[str, ...]:
    held = [pair for pair in zip(in_order(study), covariates.values.T, strict=True) if not table.lacks(pair[0].name)]
    numbers = [covariate.name for covariate, _ in held if not covariate.levels]
    notes = []
    for column in map(table.column, numbers + [study.outcome.column] * (study.outcome.event is None)):
        wild = is_wild(column.parsed.numbers) & used
        if codes := [code for found in findings if found.column == column.name for code in found.codes]:
            wild &= ~np.isin(column.parsed.numbers, codes)  # they have a note of their own
        notes += number_notes(column, wild)
    flags = {found.column for found in findings if found.topic == FLAG}
    gaps = [
        gap_in(covariate, values[used]) for covariate, values in held if table.header_of(covariate.name) not in flags
    ]
    if any(gaps):
        notes.append(f"In {table.source}, {'; '.join(filter(None, gaps))}. {GAPS_ARE_HARMLESS}")
    return tuple(notes)
