"""The study's treatment, from its column and what the user says of it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tedma_flwr.base.errors import InputError, listing
from tedma_flwr.base.labels import label, label_key, meaning
from tedma_flwr.tables.drafting.held_values import held_values
from tedma_flwr.tables.review.flags import refuse_flag
from tedma_flwr.tables.review.missing_codes import code_hint
from tedma_flwr.tables.table import Column, Table


def named_arms(treated: object) -> list[str]:
    """The treated arms that a user named: none, one or a list."""
    if treated is None:
        return []
    return list(map(label, treated if isinstance(treated, Iterable) and not isinstance(treated, str) else [treated]))


def treatment_in(column: Column, treated: Sequence[str], control: object, may_lack: bool = False) -> dict[str, Any]:
    """The treatment's entry in the study. An arm need not be named if it is the only one left."""
    found = held_values(column, *treated, control, may_lack=may_lack)
    arms, hint = listing(found.values()), code_hint(found.values())
    if len(found) == 1:
        refuse_flag(column)
        raise InputError(f"{column.place} has only one arm, {arms}. An effect needs treated and control rows.")
    named = {meaning(value) for value in (*treated, control) if value is not None}
    others = [text for key, text in found.items() if key not in named]
    if len(found) > 2:
        _refuse_stray_rows(column, others, looks_for_totals=control is None and len(others) > 1)
    if not named and found.keys() == {True, False}:
        treated, others = [found[True]], [found[False]]
    if not treated and len(others) > 1:
        also = " and the control arm with --control" if len(found) > 2 and control is None else ""
        several = " For several treated arms, repeat --treated or give a list." * (len(found) > 2)
        raise InputError(
            f"{column.place} holds {arms}. Name the treated arm with --treated{also} (in Python, treated=)."
            f"{several}{hint}"
        )
    if control is None and not others:
        raise InputError(f"{column.place} holds {arms}, and all are named as treated. Name one as --control instead.")
    if control is None and len(others) > 1:
        raise InputError(
            f"{column.place} holds {arms}. Name the control arm with --control; other arms are left out.{hint}"
        )
    return {
        "column": column.name,
        "treated": [found[meaning(arm)] for arm in treated] or others,
        "control": others[0] if control is None else found[meaning(control)],
        "leave_out_other_arms": control is not None,
    }


def treatment_at_new_site(table: Table, name: str, treated: Sequence[str], control: object) -> dict[str, Any]:
    """The entry for a table that may have no arms yet, so that named ones are taken on trust."""
    if treated and control is not None:
        return {"column": name, "treated": treated, "control": label(control), "leave_out_other_arms": True}
    try:
        return treatment_in(table.column(name), treated, control)
    except InputError:
        raise InputError(
            f"A new site's table does not show the arms of {name!r}. Name them as the donors write them, with "
            "--treated and --control (in Python, treated= and control=)."
        ) from None


def _refuse_stray_rows(column: Column, unnamed: Sequence[str], looks_for_totals: bool) -> None:
    places, labels = column.coded()
    if label_key(column.name) in map(label_key, unnamed):
        repeats = places == list(map(label_key, labels)).index(label_key(column.name))
        if repeats.sum() < len(repeats) / 20:
            remedy = "Delete that row, and check that no patient's row was pasted twice"
            raise column.error(repeats, "repeats the header, as where two tables were pasted together", remedy)
    if looks_for_totals and len(places) > 20 and places[-1] >= 0 and np.sum(places == places[-1]) == 1:
        remedy = "Remove it if it holds totals, or else name the two arms with --treated and --control"
        raise column.error(places == places[-1], "is in the last row alone", remedy)
