"""The flags that several commands share."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, CallbackParam, Context, Option

from tedma_flwr.base.errors import InputError

if TYPE_CHECKING:
    from tedma_flwr.roles.settings import SiteSettings, StudySettings


def _unless_default(context: Context, parameter: CallbackParam, value: str) -> str | None:
    source = context.get_parameter_source(parameter.name or "")
    return None if source and source.name == "DEFAULT" else value


Treatment = Annotated[str, Option(metavar="COL", help="The column that holds the arm.")]
Outcome = Annotated[str, Option(metavar="COL", help="The outcome: a number, a count, yes/no or a time's event flag.")]
Covariates = Annotated[str, Option(metavar="A,B,C", help="Columns measured before treatment.")]
Categories = Annotated[str, Option(metavar="A,B", help="Covariates whose numbers are really codes.")]
Treated = Annotated[
    list[str] | None,
    Option(metavar="V", help="The treated value, unless it is 1, true or yes. Repeat it for several arms."),
]
Control = Annotated[str | None, Option(metavar="V", help="The control value. Other arms are left out.")]
Event = Annotated[str | None, Option(metavar="V", help="The outcome's value that means the event.")]
Time = Annotated[str | None, Option(metavar="COL", help="The time to the event, or to the end of follow-up.")]
Horizon = Annotated[float | None, Option(metavar="T", help="With --time: the time up to which arms are compared.")]
Measure = Annotated[
    str | None,
    Option(
        metavar="risk|rmst",
        help="With --time: the risk by the horizon (the default), or the mean time free of the event.",
    ),
]
Entry = Annotated[str | None, Option(metavar="COL", help="With --time: when each patient came under observation.")]
Competing = Annotated[
    list[str] | None, Option(metavar="V", help="With --time: the flag's value for a competing event. May be repeated.")
]
Exposure = Annotated[str | None, Option(metavar="COL", help="The time at risk, if the outcome counts events.")]
Better = Annotated[
    str | None,
    Option(
        metavar="higher|lower",
        help="Which outcome is better: by default higher, but lower for a rate or a risk by a horizon.",
        show_default=False,
        callback=_unless_default,
    ),
]
Propensity = Annotated[
    str | None,
    Option(metavar="P|equal|ARM=P,...", help="The known chance of treatment, or of each arm; else estimated."),
]
Weights = Annotated[str | None, Option(metavar="COL", help="Each row's sampling weight.")]
Cluster = Annotated[str | None, Option(metavar="COL", help="Each row's ward, practice or family.")]
NewSite = Annotated[bool, Option("--new-site", help="The target has no outcomes yet: read only its covariates.")]
Subgroups = Annotated[
    list[str] | None,
    Option(metavar="A,B=CUT,CUT", help="Report the effect by these covariates' levels, or between a number's cuts."),
]
LeastBenefit = Annotated[
    float | None,
    Option(metavar="B", help="The least benefit worth treating for, in the effect's units: 0.02 for 2 points of risk."),
]
Learner = Annotated[
    str | None, Option(metavar="L", help="auto (the default), causal-tree, causal-forest or MODULE:NAME.")
]
Method = Annotated[str | None, Option(metavar="M", help="auto (the default), or the paper's forest or tree.")]
Seed = Annotated[int | None, Option(metavar="N", help="The seed; 0 by default.")]
Settings = Annotated[Path | None, Option("--site", metavar="FILE", help="The site's settings file. Flags override it.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Write both reports, both summaries, effects.csv and model.tedma.")
]
OwnTable = Annotated[Path | None, Argument(help="This site's table.")]
StudyFile = Annotated[Path | None, Option(metavar="FILE", help="This site's copy of the study.")]
KeyFile = Annotated[Path | None, Option(metavar="FILE", help="This site's private NAME.key.")]
Yes = Annotated[bool, Option("--yes", help="Do not ask.")]
Json = Annotated[bool, Option("--json", help="Print the summary as JSON, and nothing else.")]


def names_in(text: str) -> list[str]:
    """The names in A,B,C."""
    return [name for name in text.split(",") if name.strip()]


def chances_in(text: str | None) -> str | dict[str, str] | None:
    """The arms and chances in ARM=P,ARM=P. Any other text is left for the study to read."""
    if text is None or "=" not in text:
        return text
    pairs = re.findall(r"\s*(.+?)=([^,=]*)(?:,|$)", text)  # an arm's name may itself hold a comma
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"--propensity {text!r} names an arm twice. Give each one chance.")
    return dict(pairs)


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
