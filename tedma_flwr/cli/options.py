"""The flags that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from tedma_flwr.roles.settings import SiteSettings, StudySettings

Treatment = Annotated[str, Option(metavar="COL", help="The column that holds the arm.")]
Outcome = Annotated[str, Option(metavar="COL", help="The outcome: a number, or yes/no.")]
Covariates = Annotated[str, Option(metavar="A,B,C", help="Columns measured before treatment.")]
Categories = Annotated[str, Option(metavar="A,B", help="Covariates whose numbers are really codes.")]
Treated = Annotated[str | None, Option(metavar="V", help="The treated value, unless it is 1, true or yes.")]
Control = Annotated[str | None, Option(metavar="V", help="The control value. Other arms are left out.")]
Event = Annotated[str | None, Option(metavar="V", help="The outcome's value that counts as 1.")]
Better = Annotated[str, Option(metavar="higher|lower", help="Which outcome is better.")]
Propensity = Annotated[float | None, Option(metavar="P", help="The known probability of treatment; else estimated.")]
Learner = Annotated[
    str | None, Option(metavar="L", help="auto (the default), causal-tree, causal-forest or MODULE:NAME.")
]
Method = Annotated[str | None, Option(metavar="M", help="auto (the default), or the paper's forest or tree.")]
Seed = Annotated[int | None, Option(metavar="N", help="The seed; 0 by default.")]
Settings = Annotated[Path | None, Option("--site", metavar="FILE", help="The site's settings file. Flags override it.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Write effects.csv, model.tedma, summary.json and report.html.")
]
OwnTable = Annotated[Path | None, Argument(help="This site's table.")]
StudyFile = Annotated[Path | None, Option(metavar="FILE", help="This site's copy of the study.")]
KeyFile = Annotated[Path | None, Option(metavar="FILE", help="This site's private NAME.key.")]
Yes = Annotated[bool, Option("--yes", help="Do not ask.")]
Json = Annotated[bool, Option("--json", help="Print the summary as JSON, and nothing else.")]


def names_in(text: str) -> list[str]:
    """The names in A,B,C."""
    return [name for name in text.split(",") if name.strip()]


def settings_of(path: Path | None, **flags: object) -> "SiteSettings":
    """The settings in a file, if any, with the flags that were given in place of its keys."""
    from tedma_flwr.roles.settings import SiteSettings

    return (SiteSettings.read(path) if path else SiteSettings()).overridden(flags)


def study_settings(path: Path | None, study: Path | None, **flags: object) -> "StudySettings":
    """Like `settings_of`, for the study that was named, or else for the only one."""
    return settings_of(path, **flags).for_study_file(study)


def each_study_settings(path: Path | None, study: Path | None, **flags: object) -> list["StudySettings"]:
    """Like `settings_of`, for the study that was named, or else for each."""
    return [study_settings(path, study, **flags)] if study else settings_of(path, **flags).each_study()
