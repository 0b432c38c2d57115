"""Where a site's table is and how to read it: the keys that a settings file and the commands' flags share."""

from collections.abc import Collection
from pathlib import Path
from typing import TypeAlias

from pydantic import Field

from tedma_flwr.base.errors import MOST_NAMES, InputError, suggestion
from tedma_flwr.base.labels import label_key
from tedma_flwr.base.schema import Schema
from tedma_flwr.study.definition import Study
from tedma_flwr.study.fields import Label
from tedma_flwr.tables.conventions import Conventions
from tedma_flwr.tables.encoding.strata import with_strata
from tedma_flwr.tables.read import Data, TableFile, read_for, with_conventions
from tedma_flwr.tables.table import Table

_Value: TypeAlias = str | bool | int | float
_Values: TypeAlias = _Value | list[_Value] | dict[str, _Value | list[_Value]]


class TableSource(Schema):
    """`columns` maps the study's column names to the site's.

    `levels` maps, for a column of the study, the site's spellings to the study's. `strata` is the site's column of
    centres or strata, within which its arms are compared.
    """

    data: Path | None = None
    sheet: Label | None = None
    encoding: str | None = None
    decimal: str | None = None
    missing: _Values | None = None
    id: Label | None = None
    keep: _Values | None = None
    not_id: Label | list[Label] | None = None
    empty_means_no: Label | list[Label] | None = None
    strata: Label | None = None
    columns: dict[Label, Label] = Field(default_factory=dict)
    levels: dict[Label, dict[str, str | int | float | bool]] = Field(default_factory=dict)

    def path(self, key: str) -> Path:
        """A path that the task at hand cannot do without."""
        path: Path | None = getattr(self, key)
        if path is None:
            how = "as FILE" if key == "data" else f"with --{key}"
            raise InputError(f'No {key} was given. Name it {how}, or as {key} = "PATH" in the settings file.')
        return path

    def file(self) -> TableFile:
        """The site's file, and how to read it."""
        conventions = (self.missing, self.id, self.keep, self.not_id, self.empty_means_no)
        return TableFile(self.path("data"), self.sheet, self.encoding, self.decimal, *conventions)

    def conventions(self) -> Conventions:
        """What the site says of its rows, codes and empty cells."""
        return Conventions.of(self.missing, self.keep, self.id, self.not_id, self.empty_means_no)

    def table(self, study: Study, data: Data | None = None, optional: Collection[str] = ()) -> Table:
        """The site's table, or `data`, under the study's names and spellings.

        It may lack those columns named by its conventions that are `optional`.
        """
        values = study.values
        known = {label_key(name): name for name in values}
        for name in (*self.columns, *self.levels):
            if label_key(name) not in known:
                nearest = suggestion(name, values, most=MOST_NAMES)
                raise InputError(f"The settings map {name!r}, which is no column of the study. {nearest}")
        for name, spellings in self.levels.items():
            listed = values[known[label_key(name)]]
            for level in map(str, spellings.values()):
                if level and listed and label_key(level) not in map(label_key, listed):
                    raise InputError(
                        f"The settings map {name!r} to {level!r}, not in the study. {suggestion(level, listed)}"
                    )
        local = [
            label_key(next((header for name, header in self.columns.items() if label_key(name) == key), key))
            for key in known
        ]
        if repeated := [name for name in local if local.count(name) > 1]:
            raise InputError(
                f"The settings give the column {repeated[0]!r} two roles in the study. Map each to its own."
            )
        spelt = [spelling for spellings in self.levels.values() for spelling in spellings]
        if data is None:  # the conventions wait for the translation, as they may use the study's names
            data = TableFile(self.path("data"), self.sheet, self.encoding, self.decimal)
        table = read_for(study, data, self.columns.values(), spelt).translated(self.columns, self.levels)
        conventions = self.conventions()
        covariates = {label_key(each.name) for each in study.covariates}  # which a donor may lack
        covariates -= {label_key(name) for name, _ in conventions.keep}
        return with_conventions(conventions, with_strata(table, self.strata), [*covariates, *optional])
