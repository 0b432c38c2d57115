"""A site's settings file, which never leaves it."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.base.labels import fold
from tedma_flwr.base.settings import Settings, read_toml
from tedma_flwr.base.types import FilePath
from tedma_flwr.exchange.ledger import Ledger
from tedma_flwr.policy import Policy
from tedma_flwr.study import Label, Study
from tedma_flwr.tables.read import Data, TableFile, read_for
from tedma_flwr.tables.table import Table

FORMAT = 1


class SiteSettings(Settings):
    """Which keys are given decides the site's part: see docs/deployment.md.

    `columns` maps the study's column names to the site's. `levels` maps, for a column of the study, the site's
    spellings to the study's.
    """

    study: Path | None = None
    key: Path | None = None
    data: Path | None = None
    sheet: Label | None = None
    encoding: str | None = None
    decimal: str | None = None
    name: Label | None = None
    sealed: Path | None = None
    payloads: Path | None = None
    out: Path | None = None
    ledger: Path | None = None
    learner: str = "auto"
    method: str = "auto"
    seed: Annotated[int, Field(ge=0)] = 0
    min_donors: Annotated[int, Field(ge=0)] = 0
    trust_code: tuple[Label, ...] = ()
    policy: Policy = Field(default_factory=Policy)
    columns: dict[Label, Label] = Field(default_factory=dict)
    levels: dict[Label, dict[str, str | int | float | bool]] = Field(default_factory=dict)

    @classmethod
    def read(cls, path: FilePath) -> Self:
        """The settings in a file. Paths in it start from the file's own folder."""
        settings, folder = read_toml(cls, path, "settings file", FORMAT), Path(path).parent
        paths = {key: folder / value for key, value in settings if isinstance(value, Path)}
        learner = str(folder / settings.learner) if ".py:" in settings.learner else settings.learner
        return settings.model_copy(update={**paths, "learner": learner})

    def own_ledger(self) -> Ledger:
        """The ledger that the settings name, or else the one beside the key: for B.key, B.ledger."""
        usual = self.key and self.key.with_suffix(".ledger")
        return Ledger(self.ledger or self.path("key").with_suffix(".ledger"), usual)

    def path(self, key: str) -> Path:
        """A path that the task at hand cannot do without."""
        path: Path | None = getattr(self, key)
        if path is None:
            how = "as FILE" if key == "data" else f"with --{key}"
            raise InputError(f'No {key} was given. Name it {how}, or as {key} = "PATH" in the settings file.')
        return path

    def file(self) -> TableFile:
        """The site's file, and how to read it."""
        return TableFile(self.path("data"), self.sheet, self.encoding, self.decimal)

    def table(self, study: Study, data: Data | None = None) -> Table:
        """The site's table, or `data`, under the study's names and spellings."""
        values = study.values
        known = {fold(name): name for name in values}
        for name in (*self.columns, *self.levels):
            if fold(name) not in known:
                raise InputError(
                    f"The settings map {name!r}, which is no column of the study. {suggestion(name, values)}"
                )
        for name, spellings in self.levels.items():
            listed = values[known[fold(name)]]
            for level in map(str, spellings.values()):
                if level and listed and fold(level) not in map(fold, listed):
                    raise InputError(
                        f"The settings map {name!r} to {level!r}, not in the study. {suggestion(level, listed)}"
                    )
        local = [fold(next((own for name, own in self.columns.items() if fold(name) == key), key)) for key in known]
        if repeated := [name for name in local if local.count(name) > 1]:
            raise InputError(
                f"The settings give the column {repeated[0]!r} two roles in the study. Map each to its own."
            )
        own = [spelling for spellings in self.levels.values() for spelling in spellings]
        table = read_for(study, self.file() if data is None else data, self.columns.values(), own)
        return table.translated(self.columns, self.levels)
