"""A site's settings file, which never leaves it."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field

from tedma_flwr.base.schema import read_toml
from tedma_flwr.base.types import FilePath
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.ensemble.methods import MethodName
from tedma_flwr.exchange.ledger import Ledger
from tedma_flwr.study.definition import Label
from tedma_flwr.tables.source import TableSource

FORMAT = 1


class SiteSettings(TableSource):
    """Which keys are given decides the site's part: see docs/deployment.md."""

    study: Path | None = None
    key: Path | None = None
    name: Label | None = None
    sealed: Path | None = None
    payloads: Path | None = None
    out: Path | None = None
    ledger: Path | None = None
    learner: str = "auto"
    method: MethodName = "auto"
    seed: Annotated[int, Field(ge=0)] = 0
    min_donors: Annotated[int, Field(ge=0)] = 0
    trust_code: tuple[Label, ...] = ()
    policy: Policy = Field(default_factory=Policy)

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
