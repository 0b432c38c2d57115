"""Public facts about each site, from a table in which they are constant within a site."""

from collections.abc import Collection, Sequence

import numpy as np

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.labels import label, label_key
from tedma_flwr.base.types import Ints
from tedma_flwr.study.definition import SiteCovariates
from tedma_flwr.tables.read import Data, read_table
from tedma_flwr.tables.table import Column, Table


def site_covariates_in(
    table: Table, names: Sequence[str], site_of_row: Ints, sites: Sequence[str], categories: Collection[str] = ()
) -> SiteCovariates:
    """For each named column, each site's one value: a number or, if any is text or it is in `categories`, a level."""
    if isinstance(names, str):
        raise InputError("Give the site covariates as a list of column names.")
    declared = {*map(label_key, categories), *table.categories}
    return {name: _by_site(table.column(name), site_of_row, sites, label_key(name) in declared) for name in names}


def listed_site_covariates(data: Data, categories: Collection[str] = ()) -> SiteCovariates:
    """From a table whose first column names the sites, and whose others are their covariates."""
    table = read_table(data)
    first, *names = map(label, table.frame.columns)
    if not names:
        raise InputError(f"{table.source} has one column. It needs the sites' names, then one for each site covariate.")
    return site_covariates_in(table, names, *table.column(first).coded(), categories)


def _by_site(column: Column, site_of_row: Ints, sites: Sequence[str], is_category: bool) -> dict[str, float | str]:
    levels: list[float | str]
    if is_category or column.parsed.stray.any():
        places, texts = column.coded()
        levels = list(texts)
    else:
        numbers = column.numbers()
        distinct, places = np.unique(numbers, return_inverse=True)
        places, levels = np.where(np.isnan(numbers), -1, places), distinct.tolist()
    values: dict[str, float | str] = {}
    for site, place in np.unique(np.column_stack([site_of_row, places])[(site_of_row >= 0) & (places >= 0)], axis=0):
        if sites[site] in values:
            raise InputError(
                f"{column.place} is both {label(values[sites[site]])!r} and {label(levels[place])!r} at the site "
                f"{sites[site]!r}. A site covariate has one value for each site. If it describes the patients, list "
                "it in --covariates."
            )
        values[sites[site]] = levels[place]
    if lacking := [site for site in sites if site not in values]:
        raise InputError(
            f"{column.place} is empty at the site {lacking[0]!r}. Give every site a value, or leave it out."
        )
    return values
