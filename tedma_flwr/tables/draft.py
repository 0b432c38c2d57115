"""Drafting a study from a table and the names of its columns."""

import secrets
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tedma_flwr.base.errors import InputError, listing
from tedma_flwr.base.labels import is_yes_no, label, label_key, meaning
from tedma_flwr.base.schema import parse
from tedma_flwr.study.definition import PublicKeys, Study
from tedma_flwr.tables.kinds import covariate_in, holds_numbers
from tedma_flwr.tables.read import Data, read_table
from tedma_flwr.tables.review.flags import refuse_flag
from tedma_flwr.tables.review.missing_codes import code_hint
from tedma_flwr.tables.table import Column


def draft_columns(
    data: Data,
    *,
    treatment: str,
    outcome: str,
    covariates: Sequence[str],
    categories: Sequence[str] = (),
    treated: object = None,
    control: object = None,
    event: object = None,
    better: str = "higher",
    propensity: float | None = None,
    targets: Sequence[str] = (),
    sites: Mapping[str, PublicKeys] | None = None,
) -> Study:
    """A study with a new random id, and the arms, outcome and covariates in `data`. See `draft_study`."""
    if isinstance(covariates, str):
        raise InputError("Give the covariates as a list of column names.")
    if strays := [name for name in categories if label_key(name) not in map(label_key, covariates)]:
        raise InputError(f"The categories {listing(strays)} are not among the covariates. List them in both.")
    table = read_table(data, [treatment, outcome, *covariates], [str(value) for value in (treated, control, event)])
    for role, name in (("treatment", treatment), ("outcome", outcome)):
        if label_key(name) in map(label_key, covariates):
            raise InputError(
                f"{table.column(name).place} has two roles: the {role} and a covariate. Remove it from --covariates."
            )
    declared = {*map(label_key, categories), *table.categories}
    values = {
        "id": secrets.token_hex(16),
        "targets": targets,
        "treatment": _treatment(table.column(treatment), treated, control) | {"propensity": propensity},
        "outcome": _outcome(table.column(outcome), event) | {"better": better},
        "covariates": [covariate_in(table.column(name), label_key(name) in declared) for name in covariates],
        "sites": sites or {},
    }
    return parse(Study, values, "the study")


def _labels(column: Column, wanted: list[str]) -> list[str]:
    """Beside yes and no, "none" and "-" mean missing. Beside anything else they may be values, as in none/mild."""
    labels = column.labels(wanted)
    return labels if is_yes_no(labels) else column.labels([*wanted, "none", "-"])


def _distinct(column: Column, *named: object) -> dict[str | bool, str]:
    """The column's values by their meaning. Each named value must be among them."""
    wanted = [label(value) for value in named if value is not None]
    found = {meaning(text): text for text in _labels(column, wanted)}
    if not found:
        raise InputError(f"{column.place} is empty. Choose another column.")
    for text in wanted:
        if meaning(text) not in found:
            raise InputError(f"{column.place} has no value {text!r}. Choose from {listing(found.values())}.")
    return found


def _treatment(column: Column, treated: object, control: object) -> dict[str, Any]:
    found = _distinct(column, treated, control)
    arms, hint = listing(found.values()), code_hint(found.values())
    if len(found) == 1:
        refuse_flag(column)
        raise InputError(f"{column.place} has only one arm, {arms}. An effect needs treated and control rows.")
    if len(found) > 2 and label_key(column.name) in found.keys() - map(meaning, (treated, control)):
        places, labels = column.coded()
        repeats = places == list(map(label_key, labels)).index(label_key(column.name))
        if repeats.sum() < len(repeats) / 20:
            remedy = "Delete that row, and check that no patient's row was pasted twice"
            raise column.error(repeats, "repeats the header, as where two tables were pasted together", remedy)
    codes = column.coded()[0] if control is None and len(found) > 2 else np.zeros(0)
    if len(codes) > 20 and codes[-1] >= 0 and np.sum(codes == codes[-1]) == 1:
        remedy = "Remove it if it holds totals, or else name the two arms with --treated and --control"
        raise column.error(codes == codes[-1], "is in the last row alone", remedy)
    if treated is None and control is None and found.keys() == {True, False}:
        treated = found[True]
    if treated is None and (control is None or len(found) > 2):
        also = " and the control arm with --control" if len(found) > 2 and control is None else ""
        raise InputError(
            f"{column.place} holds {arms}. Name the treated arm with --treated{also} (in Python, treated=).{hint}"
        )
    if control is None and len(found) > 2:
        raise InputError(
            f"{column.place} holds {arms}. Name the control arm with --control; other arms are left out.{hint}"
        )
    named = {meaning(value) for value in (treated, control) if value is not None}
    other = next((text for key, text in found.items() if key not in named), None)
    return {
        "column": column.name,
        "treated": other if treated is None else found[meaning(treated)],
        "control": other if control is None else found[meaning(control)],
        "leave_out_other_arms": control is not None,
    }


def _outcome(column: Column, event: object) -> dict[str, Any]:
    numbers = column.parsed.numbers
    if (
        event is None
        and len(numbers)
        and np.any((numbers > np.fmin.reduce(numbers)) & (numbers < np.fmax.reduce(numbers)))
        and holds_numbers(column)
    ):
        return {"column": column.name}
    found = _distinct(column, event)
    values = listing(found.values())
    if len(found) == 1:
        refuse_flag(column)
        rows = "every row that has a value" if (column.coded(list(found.values()))[0] < 0).any() else "every row"
        raise InputError(f"{column.place} is {values} in {rows}. An effect needs an outcome that varies.")
    if event is None and found.keys() == {True, False}:
        event = found[True]
    if event is None and ((len(found) > 2 and holds_numbers(column)) or not column.parsed.stray.any()):
        return {"column": column.name}
    if len(found) > 2:
        raise InputError(
            f"{column.place} holds {values}. An outcome is a number or has two values: recode it, or "
            "name a code for a missing value with --missing."
        )
    if event is None:
        raise InputError(
            f"{column.place} holds {values}. Name the one that counts as 1 with --event (in Python, event=)."
        )
    return {"column": column.name, "event": found.pop(meaning(event)), "non_event": found.popitem()[1]}
