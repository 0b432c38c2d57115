"""The values that a treatment or outcome column holds, by their meaning."""

from tedma_flwr.base.errors import InputError, listing
from tedma_flwr.base.labels import is_yes_no, label, meaning
from tedma_flwr.tables.table import Column


def held_values(column: Column, *named: object) -> dict[str | bool, str]:
    """The column's values by their meaning. Raises `InputError` if it has none, or lacks one that is named."""
    wanted = [label(value) for value in named if value is not None]
    found = {meaning(text): text for text in _labels(column, wanted)}
    if not found:
        raise InputError(f"{column.place} is empty. Choose another column.")
    for text in wanted:
        if meaning(text) not in found:
            raise InputError(f"{column.place} has no value {text!r}. Choose from {listing(found.values())}.")
    return found


def _labels(column: Column, wanted: list[str]) -> list[str]:
    """Beside yes and no, "none" and "-" mean missing. Beside anything else they may be values, as in none/mild."""
    labels = column.labels(wanted)
    return labels if is_yes_no(labels) else column.labels([*wanted, "none", "-"])
