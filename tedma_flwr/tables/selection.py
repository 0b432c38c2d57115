"""A table under its site's conventions, with only the rows that the site keeps."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from tedma_flwr.base.errors import InputError, listing
from tedma_flwr.base.labels import answer, label_key
from tedma_flwr.tables.conventions import Conventions
from tedma_flwr.tables.recoding import holding
from tedma_flwr.tables.table import Table

_SPELLINGS = {True: ("y", "yes", "true"), False: ("n", "no", "false")}


def under(conventions: Conventions, table: Table, optional: Collection[str] = ()) -> Table:
    """The table as the conventions read it. Each column that they name must exist, unless it is `optional`.

    A row is kept if, in every column of `keep`, it holds one of the values given for that column.
    """
    if conventions == Conventions():
        return table
    may_lack = set(map(label_key, optional))
    for name in conventions.columns:
        if label_key(name) not in may_lack:
            table.place_of(name)
    wanted: dict[str, list[str]] = {}
    for name, value in conventions.keep:
        if not (label_key(name) in may_lack and table.lacks(name)):
            wanted.setdefault(table.header_of(name), []).append(value)
    kept = np.ones(len(table.frame), bool)
    for name, values in wanted.items():
        cells, chosen = table.cells_as_saved(name), np.zeros(len(kept), bool)
        for value in values:
            said = answer(value)
            rows = holding(cells, [value, *(() if said is None else _SPELLINGS[said])]) & kept
            if not rows.any():
                held = sorted({cells.labelled[place] for place in np.unique(cells.distinct[0][kept])})
                among = "" if kept.all() else " among the rows that are kept so far"
                raise InputError(
                    f"In {table.source}, column {name!r} is never {value!r}{among}. "
                    f"Give --keep one of its values: {listing(held)}."
                )
            chosen |= rows
        kept = chosen
    return replace(table if kept.all() else table.only(kept), conventions=table.conventions + conventions, _cells={})
