"""The study's treatment, outcome and covariates in a table, each as one number for each row."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from tedma_flwr.base.errors import InputError, listing
from tedma_flwr.base.labels import is_yes_no, label_key, meaning
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.study.definition import Study
from tedma_flwr.study.outcome import Outcome
from tedma_flwr.study.treatment import MOST_ARMS
from tedma_flwr.tables.encoding.times import THIRD_VALUE, check_entries, counts_in, durations_in, is_adam_censoring
from tedma_flwr.tables.table import Column, Table

SIZEABLE = 100  # rows: among fewer, an arm that a tenth of all patients get, or a second value, may be absent by chance


def arms_in(table: Table, study: Study) -> tuple[Floats, Bools]:
    """Each row's arm or NaN, 0 being the control, and the rows of other arms: an error unless the study allows."""
    treatment = study.treatment
    column = table.column(treatment.column)
    arm, other_arm = places_among(column, (treatment.control, *treatment.arms))
    if other_arm.any() and not treatment.leave_out_other_arms:
        treated = "the treated value" if len(treatment.arms) == 1 else "one of the treated values"
        raise column.error(
            other_arm,
            f"is neither {treated} {listing(treatment.arms, MOST_ARMS)} nor the control value {treatment.control!r}",
            "Correct it, name it with --missing if it is a code, or leave other arms out with --control "
            "(leave_out_other_arms in a study file)",
        )
    return arm, other_arm


def outcomes_in(table: Table, study: Study) -> tuple[Floats, dict[str, Floats]]:
    """Each row's outcome, with 1 for the event, and its follow-up by role. Any other text is an error.

    The outcome is NaN where it or its follow-up is missing.
    """
    outcome = study.outcome
    column = table.column(outcome.column)
    follow_up = {role: durations_in(table.column(name), role) for role, name in outcome.follow_up.items()}
    if outcome.entry:
        check_entries(table.column(outcome.entry), follow_up["entry"], follow_up["time"])
    if not outcome.flag_values:
        values = counts_in(column, follow_up["exposure"]) if outcome.exposure else column.numbers()
    else:
        values, other = flags_in(column, outcome)
        if other.any():
            known = f" nor {listing(outcome.competing)}" * bool(outcome.competing)
            problem = f"is neither the event {outcome.event!r} nor {outcome.non_event!r}{known}"
            remedy = "Correct it or, if it is a code for a missing value, name it with --missing"
            raise column.error(other, problem, THIRD_VALUE if outcome.time else remedy)
    if outcome.competing:
        follow_up["competing"], values = (values > 1).astype(float), np.where(values > 1, 0.0, values)
    return np.where(np.isnan(sum(follow_up.values())), np.nan, values), follow_up


def flags_in(column: Column, outcome: Outcome) -> tuple[Floats, Bools]:
    """Each row's place among the outcome's `flag_values` or NaN, and the rows that hold some other value."""
    places, other = places_among(column, outcome.flag_values)
    if outcome.time and other.any():
        codes, labels = column.coded(outcome.flag_values)
        censors = np.array([*(is_adam_censoring(outcome.column, outcome.event, text) for text in labels), False])[codes]
        return np.where(other & censors, 0.0, places), other & ~censors
    return places, other


@contextmanager
def offering_new_site(table: Table, treatment: str, outcome: str) -> Iterator[None]:
    """Add the remedy to an error about a target's table that has no outcomes, as a new site's has none."""
    try:
        yield
    except InputError as error:
        is_blank = table.lacks(treatment) if table.lacks(outcome) else not table.column(outcome).labels()
        if not is_blank:
            raise
        raise InputError(
            f"{error} If this site has no outcomes yet, add --new-site (in Python, new_site=True)."
        ) from None


def levels_in(column: Column, levels: Sequence[str]) -> tuple[Floats, list[str]]:
    """Each row's place among the levels, the place after the last being for missing, and the labels not among them."""
    codes, labels = column.coded(levels)
    places = _level_places(labels, levels)
    unlisted = [text for text, place in zip(labels, places, strict=True) if place == len(levels)]
    return np.array([*places, len(levels)], dtype=np.float64)[codes], unlisted


def _level_places(labels: list[str], levels: Sequence[str]) -> list[int]:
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


def places_among(column: Column, values: Sequence[str]) -> tuple[Floats, Bools]:
    """Each row's place among the values or NaN, and the rows that hold some other value."""
    codes, labels = column.coded(values)
    known = {meaning(value): place for place, value in enumerate(values)}
    places = np.array([*(known.get(meaning(text), np.nan) for text in labels), np.nan])[codes]
    return places, np.isnan(places) & (codes >= 0)
