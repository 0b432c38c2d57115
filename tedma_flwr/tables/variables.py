"""The study's treatment, outcome and covariates in a table, each as one number for each row."""

import re
from collections.abc import Sequence

import numpy as np

from tedma_flwr.base.labels import is_yes_no, label_key, meaning
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.study.definition import Study
from tedma_flwr.tables.table import Column, Table


def arms_in(table: Table, study: Study) -> tuple[Floats, Bools]:
    """1 for treated, 0 for control or NaN, and the rows of other arms. Those are an error unless the study allows."""
    arms = study.treatment
    column = table.column(arms.column)
    treated, other_arm = two_valued(column, arms.treated, arms.control)
    if other_arm.any() and not arms.leave_out_other_arms:
        raise column.error(
            other_arm,
            f"is neither the treated value {arms.treated!r} nor the control value {arms.control!r}",
            "Correct it, name it with --missing if it is a code, or leave other arms out with --control "
            "(leave_out_other_arms in a study file)",
        )
    return treated, other_arm


def outcomes_in(table: Table, study: Study) -> Floats:
    """Each row's outcome or NaN, with 1 for the event. Any other text is an error."""
    outcome = study.outcome
    column = table.column(outcome.column)
    if outcome.event is None or outcome.non_event is None:
        return column.numbers()
    values, other = two_valued(column, outcome.event, outcome.non_event)
    if other.any():
        problem = f"is neither the event {outcome.event!r} nor {outcome.non_event!r}"
        raise column.error(other, problem, "Correct it or, if it is a code for a missing value, name it with --missing")
    return values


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


def two_valued(column: Column, yes: str, no: str) -> tuple[Floats, Bools]:
    """1, 0 or NaN for each row, and the rows that hold some third value."""
    places, labels = column.label_places((yes, no))
    known = {meaning(yes): 1.0, meaning(no): 0.0}
    values = np.array([*(known.get(meaning(text), np.nan) for text in labels), np.nan])[places]
    is_third, codes = np.isnan(values) & (places >= 0), column.distinct_places
    return values[codes], is_third[codes] if is_third.any() else np.zeros(len(codes), bool)
