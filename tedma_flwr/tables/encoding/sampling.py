"""The columns that say how a site's rows were drawn: their weights and their clusters."""

import numpy as np

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.sampling import Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.study.definition import Study
from tedma_flwr.tables.table import Table

_WIDEST = 1e9  # ratio of two weights: beyond it, one of them is surely a code or a slip


def weights_in(table: Table, study: Study, needed: Bools) -> Floats | None:
    """Each row's weight, if the study names any. Raises `InputError` unless the `needed` rows have one of 0 or more."""
    if study.weights is None:
        return None
    if table.lacks(study.weights):
        raise InputError(
            f"There is no column {study.weights!r} in {table.source}, which the study names for the weights. If every "
            "patient was as likely to be included, add it with a 1 in each row. If it has another name, map it under "
            "[columns] in the settings file."
        )
    column = table.column(study.weights)
    weight = column.numbers()
    if (wrong := needed & ~(weight >= 0)).any():
        raise column.error(wrong, "is no weight", "Give each row a positive weight, or 0 to leave it out")
    if (tiny := needed & (weight > 0) & (weight < weight[needed].max(initial=0.0) / _WIDEST)).any():
        raise column.error(tiny, "is under a billionth of the largest weight", "Check both, or write 0 to leave it out")
    return weight


def sampling_in(table: Table, study: Study, weight: Floats | None, used: Bools) -> tuple[Sampling, list[str]]:
    """For the `used` rows, with a note for the site's own user if some of them name no cluster."""
    cluster, notes = None, []
    if study.cluster is not None:
        column = table.column(study.cluster)
        cluster = column.coded()[0]
        if (alone := used & (cluster < 0)).any():
            notes.append(f"{column.pointing_at(alone, 'names no cluster')}. Each such row is a cluster of its own.")
        cluster = _within_centres(table, np.where(alone, len(table) + np.arange(len(table)), cluster))[used]
    return Sampling.of(None if weight is None else weight[used], cluster), notes


def _within_centres(table: Table, cluster: Ints) -> Ints:
    """Where a table holds several sites, ward 1 of one is not ward 1 of another."""
    return (
        cluster
        if table.site_column is None
        else cluster + 2 * len(table) * (1 + table.column(table.site_column).coded()[0])
    )
