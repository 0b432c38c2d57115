"""The values that a treatment or outcome column holds, by their meaning."""

import warnings

from tedma_flwr.base.errors import DataWarning, InputError, listing
from tedma_flwr.base.labels import answer, is_yes_no, label, meaning
from tedma_flwr.tables.review.flags import refuse_flag
from tedma_flwr.tables.table import Column


def held_values(column: Column, *named: object, may_lack: bool = False) -> dict[str | bool, str]:
    """The column's values by their meaning. Raises `InputError` if it has none, or lacks one that is named.

    One that `may_lack` a value by chance is completed, with a warning, where it leaves no doubt about the others.
    """
    wanted = [label(value) for value in named if value is not None]
    found = {meaning(text): text for text in _labels(column, wanted)}
    if not found:
        raise InputError(f"{column.place} is empty. Choose another column.")
    if may_lack and (len(found) == 1 or found.keys() <= set(map(meaning, wanted))):
        found |= _lacking(column, found, wanted)
    for text in wanted:
        if meaning(text) not in found:
            raise InputError(f"{column.place} has no value {text!r}. Choose from {listing(found.values())}.")
    return found


def opposite(value: str) -> str | None:
    """No for any spelling of yes, and the reverse. Every spelling of either is read alike."""
    said = answer(value)
    return None if said is None else str(int(not said))


def _lacking(column: Column, found: dict[str | bool, str], wanted: list[str]) -> dict[str | bool, str]:
    lacking = [text for text in wanted if meaning(text) not in found]
    if len(found) == 1:
        refuse_flag(column)
        lacking = lacking or list(filter(None, map(opposite, found.values())))
    if lacking:
        note = f"{column.place} holds only {listing(found.values())}. The study adds {listing(lacking)}: check that."
        warnings.warn(note, DataWarning, stacklevel=1)
    return {meaning(text): text for text in lacking}


def _labels(column: Column, wanted: list[str]) -> list[str]:
    """Beside yes and no, "none" and "-" mean missing. Beside anything else they may be values, as in none/mild."""
    labels = column.labels(wanted)
    return labels if is_yes_no(labels) else column.labels([*wanted, "none", "-"])
