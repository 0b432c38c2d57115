"""What a table may hold and still be used, with a warning: wild values, and covariates that say nothing."""

import numpy as np

from tedma_flwr.base.errors import listing
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.study.definition import Covariate
from tedma_flwr.tables.table import Column

GAPS_ARE_HARMLESS = "The model does without what is not there."


def number_notes(column: Column, wild: Bools) -> list[str]:
    """Wild values, and value labels on numbers: 99 may be labelled "unknown" without being declared missing."""
    notes, cells = [], column.cells
    remedy = "If it marks a missing value, name it with --missing (missing in a settings file)."
    if wild.any():
        notes.append(f"{column.pointing_at(wild, 'lies far from the other values')}. It is clipped. {remedy}")
    if cells.value_labels and not cells.spellings:
        pairs = [f"{code} = {text}" for code, text in zip(cells.stored, cells.labelled, strict=True) if code != text]
        if pairs:
            notes.append(f"{column.place} is read as numbers, though it has the labels {listing(pairs)}. {remedy}")
    return notes


def gap_in(covariate: Covariate, values: Floats) -> str | None:
    """What a site's rows lack of a covariate, given as numbers or as its levels' places."""
    levels, name = covariate.levels, covariate.name
    present = values[values < len(levels)] if levels else values[~np.isnan(values)]
    if not len(present):
        return f"{name!r} is missing in every row"
    if present.min() == present.max():
        return f"{name!r} is constant"
    counts = np.bincount(present.astype(np.int64), minlength=len(levels)) if levels else ()
    absent = [level for level, count in zip(levels, counts, strict=True) if not count]
    return f"{name!r} is never {listing(absent, 4)}" if absent else None
