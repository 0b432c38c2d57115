"""Several rows for one patient. Each would count as another patient, and every interval would shrink."""

import re
from typing import NoReturn

import numpy as np
import pandas as pd

from tedma_flwr.base.errors import InputError, listing
from tedma_flwr.base.labels import label, label_key
from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.recoding import holding
from tedma_flwr.tables.review.trial import Trial, words_in

_NUMBER = "(?:id|identifier|no|nr|num|number|nummer|code|key)"
_PATIENT = re.compile(
    rf".*(?:subj|subject|patient|patienten|participant|respondent|record){_NUMBER}"
    rf"|(?:pat|pt|person|case|rand|randomi[sz]ation|screening|child|student){_NUMBER}"
    r"|(?:p|study|response)?id|id(?:pat|patient|paciente)|patient|participant|subj|subject|mrn|ssn|nhs(?:no|number)"
)
_SITE = re.compile(rf"(?:study)?(?:site|cent(?:er|re)|hosp(?:ital)?|clinic|country|study|trial)(?:{_NUMBER}|name)?")
_GROUP = re.compile(
    r"house|^hh|famil|ward|village|cluster|school|class|clinic|practice|doctor|physician|provider|therapist|nurse"
    r"|surgeon|address|room|team|couple|mother|hosp|cent(?:er|re)|site"
)
_OCCASION = re.compile("param|visit|event|time|week|month|day|period|wave|instance|flag|fl$")
_FEWEST_PATIENTS = 10
_MOST_ROWS_EACH = 30  # with more rows for each value, a column is taken for a patient's only if they share an arm
_MOST_OCCASIONS = 100
_NEARLY_ALL = 0.95
_LOG_ODDS = 14  # agreement counts if chance would give it less than once in a million tables


def repeated_patients(trial: Trial) -> list[Finding]:
    """Refuse a table in which a patient has several usable rows. Report groups of rows that only may be patients."""
    table, cluster = trial.table, trial.study.cluster
    dismissed = {label_key(table.header_of(name)) for name in (*table.conventions.not_id, *table.strata)}
    if cluster and _PATIENT.fullmatch(_squashed(name := table.header_of(cluster))) and label_key(name) not in dismissed:
        raise InputError(
            f"{table.column(cluster).place} seems to name patients, so it cannot be the --cluster: the policy counts "
            f"each row as a patient. Keep one row for each or, if it names groups, add --not-id {name}."
        )
    headers = {label_key(name): name for name in trial.other_columns}
    for name in table.conventions.id:
        header = headers.get(label_key(table.header_of(name)))
        if header is None:
            raise InputError(f"{table.column(name).place} has another role, so it cannot be the --id. Name another.")
        _check_identifier(trial, header, is_named=True)
    if table.conventions.id:
        return []
    names = [name for key, name in headers.items() if key not in dismissed]
    by_name = [name for name in names if _PATIENT.fullmatch(_squashed(name))]
    # CDISC's USUBJID is unique by definition, where SUBJID may start again at each centre.
    for name in [name for name in by_name if _squashed(name) == "usubjid"] or by_name:
        _check_identifier(trial, name, is_named=False)
    findings = [found for name in names if name not in by_name for found in _judge_by_values(trial, name)]
    return findings[:1]


def _squashed(name: str) -> str:
    return "".join(words_in(name.replace("#", " no")))


def _within(values: Ints, groups: Ints) -> Ints:
    """Values made distinct between groups, as where each site numbers its patients from 1."""
    return np.where(values < 0, -1, values * (groups.max(initial=0) + 2) + groups + 1)


def _pairs(keys: Ints) -> tuple[Ints, Ints]:
    """Each row whose key occurred before, preceded by the last row that had it."""
    order = np.argsort(keys, kind="stable")
    repeats = (keys[order][1:] == keys[order][:-1]) & (keys[order][1:] >= 0)
    return order[:-1][repeats], order[1:][repeats]


def _rows_and_keys(trial: Trial, name: str) -> tuple[Ints, Ints]:
    # With no usable row at all, a patient's arm and outcome may stand in different rows.
    rows = np.flatnonzero(trial.used) if trial.used.any() else np.arange(len(trial.table))
    values = trial.value_places(name, rows)
    if codes := [code for column, code in trial.table.conventions.missing if label_key(column) == label_key(name)]:
        values[holding(trial.table.cells_as_saved(name), codes)[trial.table.in_frame(rows)]] = -1
    return rows, _within(values, trial.site[rows])


def _check_identifier(trial: Trial, name: str, is_named: bool) -> None:
    rows, keys = _rows_and_keys(trial, name)
    first, second = _pairs(keys)
    if not len(first):
        return
    if not is_named:
        patients = np.count_nonzero(keys >= 0) - len(first)
        share_arms = np.mean(trial.arm[rows[first]] == trial.arm[rows[second]]) > _NEARLY_ALL
        if patients < min(_FEWEST_PATIENTS, len(rows) / 3) or (
            len(rows) > _MOST_ROWS_EACH * patients and not share_arms
        ):
            return
    strata = set(map(label_key, trial.table.strata))
    for other in trial.other_columns:
        is_site = other != name and (_SITE.fullmatch(_squashed(other)) or label_key(other) in strata)
        if is_site and not len(_pairs(_within(keys, trial.value_places(other, rows)))[0]):
            return
    _refuse(trial, name, is_named)


def _judge_by_values(trial: Trial, name: str) -> list[Finding]:
    """Whatever its name, a column is a patient's if rows that share its value share their arm and a covariate."""
    sample = trial.sample
    keys = _within(np.where(trial.used[sample], trial.other_values[name], -1), trial.site[sample])
    sizes = np.unique(keys[keys >= 0], return_counts=True)[1]
    if (
        len(sizes) < 2 * _FEWEST_PATIENTS
        or sizes.sum() < trial.used[sample].sum() / 2
        or sizes.max() > sizes.sum() / 10
    ):
        return []
    first, second = _pairs(keys)
    evidence = _agreement(trial.arm[sample], first, second)
    if not evidence:
        return []
    cells = trial.other_columns[name].iloc[trial.table.in_frame(sample)]
    numbers = pd.to_numeric(cells.astype(object), errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if np.any(numbers[np.isfinite(numbers)] % 1):  # a measurement
        return []
    shared = [_agreement(values, first, second) for _, values in trial.covariates if not _in_step(numbers, values)]
    is_group = bool(_GROUP.search(_squashed(name)))
    if any(shared) and evidence + max(shared) > _LOG_ODDS and np.mean(np.array(shared) > 0) >= 0.5 and not is_group:
        _refuse(trial, name, is_named=False)
    # A dose, too, is shared only within an arm, so the arm alone needs the support of a name or of equal groups.
    is_regular = np.bincount(sizes)[2:].max() > 0.8 * len(sizes)
    is_number = re.fullmatch(_NUMBER, (words_in(name) or [""])[-1])
    if evidence < _LOG_ODDS or not (is_group or is_regular or is_number):
        return []
    caution = (
        f"Rows that share a value of {name!r} are in the same arm, as one patient's visits or a household randomised "
        "together would be. Each row counts as a patient randomised alone, so the intervals may be too narrow. "
        f"Keep one row for each with --keep COLUMN=VALUE, name groups with --cluster {name} or, if the rows are "
        f"independent, add --not-id {name}."
    )
    return [Finding("repeats", name, caution=caution)]


def _agreement(values: Floats, first: Ints, second: Ints) -> float:
    """If nearly all the pairs of rows agree, minus the log of the probability of that by chance. Otherwise 0."""
    known = ~np.isnan(values[first] + values[second])
    agreeing = np.count_nonzero(values[first] == values[second])
    if not known.any() or agreeing < _NEARLY_ALL * known.sum():
        return 0.0
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    by_chance = float(np.sum((counts / counts.sum()) ** 2))
    return float(-agreeing * np.log(by_chance)) if by_chance < 0.8 else 0.0


def _in_step(numbers: Floats, values: Floats) -> bool:
    """Whether one column is the other in disguise, as the year of birth is the age."""
    return bool(abs(pd.DataFrame({"a": numbers, "b": values}).corr("spearman").to_numpy()[0, 1]) > _NEARLY_ALL)


def _refuse(trial: Trial, name: str, is_named: bool) -> NoReturn:
    table, (rows, keys) = trial.table, _rows_and_keys(trial, name)
    first, second = (rows[side] for side in _pairs(keys))
    one, two = first[second.argmin()], second.min()
    value = label(trial.other_columns[name].iloc[table.in_frame(np.array([one]))[0]])[:60]
    present = np.count_nonzero(keys >= 0)
    go_on = f" If {name!r} is no patient's number but, say, a household's, add --not-id {name}, or name the right --id."
    raise InputError(
        f"In {table.source}, column {name!r} repeats: {value!r} is in rows {table.rows[one]} and {table.rows[two]}, "
        f"and {present:,} rows have only {present - len(first):,} different values. Each row counts as one patient, so "
        f"several rows for a patient would make every interval too narrow. {_remedy(trial, first, second)}"
        f"{'' if is_named else go_on}"
    )


def _start_of_intervals(trial: Trial, first: Ints, second: Ints) -> str | None:
    """The column that starts one of a patient's rows at the time at which the other stops, if any does."""
    rows = np.concatenate([first, second])
    columns = {name: trial.numbers_in(name, rows) for name in list(trial.other_columns)[:_MOST_OCCASIONS]}
    stops = list(columns.values()) if trial.time is None else [trial.time[rows]]
    if entry := trial.study.outcome.follow_up.get("entry"):
        columns = {entry: trial.table.column(entry).parsed.numbers[rows]}
    for name, start in columns.items():
        for stop in stops:
            meets = np.roll(start, len(first)) == stop  # either row may come first in the table
            if np.mean(start < stop) > _NEARLY_ALL and np.mean(meets) > 0.2 and len(np.unique(stop - start)) > 1:
                return name
    return None


def _remedy(trial: Trial, first: Ints, second: Ints) -> str:
    """Name the column that best tells a patient's rows apart."""
    if not trial.used.any():
        return "No row has both an arm and an outcome: join each patient's rows into one."
    step, occasions = 1 + len(first) // 2000, {}
    if start := _start_of_intervals(trial, first[::step], second[::step]):
        return (
            f"The rows are intervals, each of which starts in {start!r} where another stops. Make one row for each "
            "patient, with the treatment and the covariates of the first row, since later values may follow from the "
            "outcome. Give it the time at which the patient's follow-up ended, and whether that was in the event. If "
            "the first row does not start at 0, name its start with --entry."
        )
    rows = np.concatenate([first[::step], second[::step]])
    for name in trial.other_columns:
        before, after = np.split(places := trial.value_places(name, rows), 2)
        if places.max() < _MOST_OCCASIONS and (differing := np.mean(before != after)) > 0.1:
            occasions[name] = (bool(_OCCASION.search(name.lower())), differing, -places.max())
    if not occasions:
        return "Delete the rows that are copies, or pick one row for each patient with --keep COLUMN=VALUE."
    name = max(occasions, key=lambda name: occasions[name])
    cells = trial.other_columns[name].iloc[trial.table.in_frame(np.sort(rows))].dropna()
    values = list(dict.fromkeys(map(label, cells)))
    example = f"{name}={values[-1][:60]}"
    return (
        f"The rows differ in {name!r} ({listing(values)}): pick one row for each patient, as with "
        f"--keep {repr(example) if ' ' in example else example} (keep in Python or a settings file)."
    )
