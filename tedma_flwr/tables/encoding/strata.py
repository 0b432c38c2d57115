"""The centres or strata within which a site compares its arms."""

from dataclasses import replace

import numpy as np

from tedma_flwr.base.errors import InputError, listing
from tedma_flwr.base.labels import label_key
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.study.definition import Study
from tedma_flwr.tables.table import Table

_FEWEST_IN_ARM = 10  # in fewer, the arms may miss each other by chance


def with_strata(table: Table, name: str | None) -> Table:
    """The table, with its arms compared within each value of that column too."""
    return table if name is None or name in table.strata else replace(table, strata=(*table.strata, name))


def strata_in(table: Table, study: Study, arm: Floats, used: Bools) -> Ints | None:
    """For the `used` rows, the number of each one's stratum, from 0, or None. Rows that name no stratum form one.

    Raises `InputError` if a column of strata is the treatment or the outcome, or if no stratum holds two arms.
    """
    if not table.strata:
        return None
    roles = (study.treatment.column, study.outcome.column, *study.outcome.follow_up.values())
    taken = {label_key(table.header_of(name)) for name in roles}
    stratum = np.zeros(used.sum(), np.int64)
    for column in map(table.column, table.strata):
        if label_key(column.name) in taken:
            raise InputError(f"{column.place} is the treatment or the outcome, so it cannot be the --strata.")
        codes, labels = column.coded()
        stratum = np.unique(stratum * (len(labels) + 1) + codes[used] + 1, return_inverse=True)[1]
    treated, control = stratum[arm[used] > 0], stratum[arm[used] == 0]
    named = [name for name in table.strata if name != table.site_column]
    if named and min(len(treated), len(control)) >= _FEWEST_IN_ARM and not np.isin(treated, control).any():
        raise InputError(
            f"In {table.source}, no stratum of {listing(named)} holds both treated and control rows, so the arms "
            "cannot be compared within any. Name a column of larger groups as --strata, or none."
        )
    return stratum
