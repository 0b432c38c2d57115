"""A table of all sites' rows, split by site and checked as a whole."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tedma_flwr.base.errors import DataWarning, InputError, suggestion
from tedma_flwr.base.labels import label, label_key
from tedma_flwr.base.types import Ints
from tedma_flwr.study.definition import Study
from tedma_flwr.tables.encoding.sampling import weights_in
from tedma_flwr.tables.encoding.variables import arms_in, outcomes_in
from tedma_flwr.tables.review.whole import review, review_covariates
from tedma_flwr.tables.table import Table


@dataclass(frozen=True)
class SplitTable:
    """`site_of_row` is each row's place among the `names`, or -1. A `new_site`'s arms and outcomes are never read.

    The rows of the `private` donors have no say in how other sites' rows are read.
    """

    table: Table
    column: str
    site_of_row: Ints
    names: Sequence[str]
    target: str
    new_site: bool
    private: Sequence[str] = ()

    @classmethod
    def of(cls, table: Table, column: str, target: object, new_site: bool, expected: Sequence[str]) -> Self:
        """Split by a column, in which the `expected` names are never missing. Raises InputError if no row is target."""
        site_of_row, names = table.column(column).coded(expected)
        if (nowhere := site_of_row < 0).any():
            note = f"{table.column(column).pointing_at(nowhere, 'names no site')}. Such rows are left out."
            warnings.warn(note, DataWarning, stacklevel=3)
        if new_site and len(names) < 2:
            raise InputError(f"{table.column(column).place} names one site. A new site needs others to learn from.")
        return cls(table, column, site_of_row, names, _site_named(target, names, "target"), new_site)

    @cached_property
    def with_outcomes(self) -> Table:
        """The rows whose arms and outcomes are read."""
        return self.table.take(self._read_rows) if self.new_site else self.table

    @cached_property
    def tables(self) -> dict[str, Table]:
        """Each site's rows."""
        order = np.argsort(self.site_of_row, kind="stable")
        _, *parts = np.split(order, np.searchsorted(self.site_of_row[order], np.arange(len(self.names))))
        tables = {
            name: replace(self.table.take(rows), source=f"{self.table.source} at site {name!r}")
            for name, rows in zip(self.names, parts, strict=True)
        }
        apart = self.without(self.private).tables if self.private else tables
        return {name: (tables if name in self.private else apart)[name] for name in self.names}

    def without(self, sites: Collection[str]) -> Self:
        """As if the table held no rows of these sites."""
        kept = ~np.isin(self.site_of_row, [self.names.index(name) for name in sites])
        return replace(self, table=self.table.only(kept), site_of_row=self.site_of_row[kept], private=())

    def for_each(self, given: Any, default: Any) -> dict[str, Any]:
        """Each site's setting, from one for all or from a dict for some."""
        if not isinstance(given, Mapping):
            return dict.fromkeys(self.names, given)
        named = {_site_named(name, self.names, "site"): value for name, value in given.items()}
        return dict.fromkeys(self.names, default) | named

    def check_design(self, study: Study) -> None:
        """The user holds every site's rows, so a mistake at any site is an error here and not a skipped donor."""
        if label_key(self.column) in map(label_key, study.values):
            raise InputError(
                f"The column {self.column!r} names the sites, so it cannot be the treatment, outcome or a covariate."
            )
        table, site = self.with_outcomes, self.site_of_row[self._read_rows]
        arm, outcome = arms_in(table, study)[0], outcomes_in(table, study)[0]
        used = ~np.isnan(arm + outcome) & (site >= 0)
        for covariate in study.covariates:
            if not covariate.levels:
                self.table.column(covariate.name).numbers()
        weights_in(table, study, used)
        if study.cluster:
            table.column(study.cluster)
        with_both_arms = np.intersect1d(site[used & (arm == 0)], site[used & (arm > 0)])
        if len(self.names) > 1 and used.any() and not len(with_both_arms):
            raise InputError(
                f"{table.column(study.treatment.column).place} is constant within every site, as in a "
                "cluster-randomised trial. This method compares arms within each site and cannot handle cluster "
                "randomisation of whole sites. Name a larger unit as the site, and the present one as --cluster."
            )

    def reviewed(self, study: Study, randomised: bool) -> dict[str, Table]:
        """The sites' tables after one review of all rows, which sees more than a small site would.

        The target reports it. Its rows are also reviewed alone, as a fault in them may be lost among the others.
        What the rows of private donors show is told to the user, and stays out of the summary.
        """
        target = self.tables[self.target]
        of_all = review(self.with_outcomes, study, randomised, (self.site_of_row[self._read_rows], self.names))
        alone = review_covariates(target, study) if self.new_site else review(target, study, randomised)
        if self.private:
            of_all = tuple(replace(found, note=found.note or found.caution, caution="") for found in of_all)
        seen = {(found.topic, found.column) for found in of_all}
        at_target = [found for found in alone if (found.topic, found.column) not in seen or self.private]
        silent = tuple(replace(found, note="", caution="") for found in of_all)
        donors = {name: replace(rows, findings=silent, notes=()) for name, rows in self.tables.items()}
        return donors | {self.target: replace(target, findings=(*of_all, *at_target))}

    @cached_property
    def _read_rows(self) -> Ints:
        is_blanked = (self.site_of_row == self.names.index(self.target)) & self.new_site
        return np.flatnonzero(~is_blanked)


def _site_named(wanted: object, names: Sequence[str], role: str) -> str:
    for name in names:
        if label_key(name) == label_key(wanted):
            return name
    raise InputError(f"The table has no rows for the {role} {label(wanted)!r}. {suggestion(label(wanted), names)}")
