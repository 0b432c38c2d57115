"""A site's settings file, which never leaves it."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field

from tedma_flwr.base.errors import InputError, listing
from tedma_flwr.base.labels import label_key
from tedma_flwr.base.schema import read_toml
from tedma_flwr.base.types import FilePath
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.weights.methods import MethodName
from tedma_flwr.exchange.ledger import Ledger
from tedma_flwr.study.definition import Study
from tedma_flwr.study.fields import Label
from tedma_flwr.tables.read import Data
from tedma_flwr.tables.source import TableSource
from tedma_flwr.tables.table import Table

FORMAT = 1
# One study's results must not replace another's, and a site is new, trusts code or plans its analysis study by study.
_NEVER_INHERITED = ("study", "out", "payloads", "trust_code", "new_site", "subgroups", "least_benefit")


class StudySettings(TableSource):
    """A site's settings for one study. Which keys are given decides the site's part: see docs/deployment.md."""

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
    new_site: bool = False
    subgroups: tuple[str, ...] | str = ()
    least_benefit: Annotated[float, Field(strict=True)] | None = None
    min_donors: Annotated[int, Field(ge=0)] = 0
    trust_code: tuple[Label, ...] = ()
    policy: Policy = Field(default_factory=Policy)

    def own_ledger(self) -> Ledger:
        """The ledger that the settings name, or else the one beside the key: for B.key, B.ledger."""
        beside_key = self.key and self.key.with_suffix(".ledger")
        return Ledger(self.ledger or self.path("key").with_suffix(".ledger"), beside_key)

    def starting_from(self, folder: Path) -> Self:
        """The same settings, with their paths taken to start from a folder."""
        paths: dict[str, Any] = {key: folder / value for key, value in self if isinstance(value, Path)}
        if ".py:" in self.learner:
            paths["learner"] = str(folder / self.learner)
        return self.model_copy(update=paths)

    def overridden(self, flags: dict[str, Any]) -> Self:
        """The same settings, with the flags that are not None in place of their keys."""
        return self.model_copy(update={name: value for name, value in flags.items() if value is not None})


class SiteSettings(StudySettings):
    """A whole settings file: the keys at its top, and any further `studies`, which inherit from those."""

    studies: tuple[StudySettings, ...] = ()

    @classmethod
    def read(cls, path: FilePath) -> Self:
        """The settings in a file, in which paths start from the file's own folder. Raises InputError for a mistake."""
        folder = Path(path).parent
        top = read_toml(cls, path, "settings file", FORMAT).starting_from(folder)
        studies = tuple(top._completed(entry.starting_from(folder)) for entry in top.studies)
        settings = top.model_copy(update={"studies": studies})
        if mistake := settings._mistake():
            raise InputError(f"In the settings file {str(path)!r}: {mistake}")
        return settings

    def each_study(self) -> list[StudySettings]:
        """The settings for each study. The top of the file counts if it names one, or if nothing else does."""
        return [self, *self.studies] if self.study or not self.studies else list(self.studies)

    def for_fingerprint(self, fingerprint: str) -> StudySettings | None:
        """The settings for the study with that fingerprint, or None. A file with no `studies` is its own answer.

        Raises InputError if it is listed twice, or may be one whose file cannot be read.
        """
        if not self.studies:
            return self
        found, unreadable = [], None
        for settings in self.each_study():
            try:
                if Study.read(settings.path("study")).fingerprint == fingerprint:
                    found.append(settings)
            except InputError as error:  # one broken study must not stop the others
                unreadable = error
        if len(found) > 1:
            paths = listing(settings.path("study").name for settings in found)
            raise InputError(f"The settings list one study more than once ({paths}). Keep one entry.")
        if unreadable and not found:
            raise unreadable
        return found[0] if found else None

    def for_study_file(self, path: Path | None) -> StudySettings:
        """The settings for the study in a file, or else for the only one. Raises InputError if that leaves a doubt."""
        if not self.studies:
            return self.overridden({"study": path})
        listed = self.each_study()
        choices = ", ".join(repr(str(settings.study)) for settings in listed)
        if path is None:
            if len(listed) > 1:
                raise InputError(
                    f"The settings list several studies: {choices}. Name one with --study, or as tedma-study in a run."
                )
            return listed[0]
        if (settings := self.for_fingerprint(Study.read(path).fingerprint)) is None:
            raise InputError(f"The study {str(path)!r} is none of those in the settings: {choices}. Add it there.")
        return settings.overridden({"study": path})

    def overridden(self, flags: dict[str, Any]) -> Self:
        """The same settings, with the flags that are not None in place of their keys, for every study."""
        studies = tuple(settings.overridden(flags) for settings in self.studies)
        return super().overridden(flags | {"studies": studies})

    def table(self, study: Study, data: Data | None = None, optional: Collection[str] = ()) -> Table:
        """The site's table, or `data`, read as the settings for that study say."""
        return TableSource.table(self.for_fingerprint(study.fingerprint) or self, study, data, optional)

    def _completed(self, entry: StudySettings) -> StudySettings:
        """An entry with what it inherits from the top of the file."""
        inherited = StudySettings.model_fields.keys() - entry.model_fields_set - set(_NEVER_INHERITED)
        # How one file is read and spelt says nothing about another, and a wrong spelling could swap the arms.
        has_other_table = entry.data not in (None, self.data) and bool(self.data or self.study)
        if has_other_table:
            inherited -= TableSource.model_fields.keys()
        values = {key: getattr(self, key) for key in inherited}
        values["policy"] = self.policy.model_copy(
            update={key: getattr(entry.policy, key) for key in entry.policy.model_fields_set}
        )
        if entry.study and not has_other_table and (self.columns or self.levels):
            with suppress(InputError):  # it is reported when that study is used
                columns = set(map(label_key, Study.read(entry.study).values))
                for key in ("columns", "levels"):
                    unmapped = columns - set(map(label_key, getattr(entry, key)))
                    shared = {name: value for name, value in getattr(self, key).items() if label_key(name) in unmapped}
                    values[key] = shared | getattr(entry, key)
        return entry.model_copy(update=values)

    def _mistake(self) -> str | None:
        if any(entry.study is None for entry in self.studies):
            return 'an entry under [[studies]] names no study. Add study = "PATH" to it.'
        for key in _NEVER_INHERITED if self.studies and not self.study else ():
            if getattr(self, key):
                return f"{key!r} stands at the top, where no study is named. Move it into its study's entry."
        folders = [settings.out.resolve() for settings in self.each_study() if settings.out]
        if len(set(folders)) < len(folders):
            return "two studies have the same 'out', so one's results would replace the other's. Give each its own."
        return None
