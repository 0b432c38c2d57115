"""The commands of the exchange by files."""

import os
import sys
from functools import partial
from getpass import getpass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import check_folder
from tedma_flwr.cli import options as o
from tedma_flwr.cli.results import run_and_show
from tedma_flwr.cli.terminal import note, show

if TYPE_CHECKING:
    from tedma_flwr.exchange.keys import SiteKey

app, study_app = Typer(), Typer(help="Start a study.", no_args_is_help=True)
app.add_typer(study_app, name="study")

OwnTable = Annotated[Path | None, Argument(help="This site's table.")]
StudyFile = Annotated[Path | None, Option(metavar="FILE", help="This site's copy of the study.")]
KeyFile = Annotated[Path | None, Option(metavar="FILE", help="This site's private NAME.key.")]
Yes = Annotated[bool, Option("--yes", help="Do not ask.")]


@app.command()
def keygen(
    name: Annotated[str, Argument(help="The site's name in the study.")],
    out: Annotated[Path, Option(metavar="DIR", help="Write NAME.key and NAME.pub here.")],
    passphrase: Annotated[bool, Option("--passphrase", help="Lock the key: asks, or reads TEDMA_PASSPHRASE.")] = False,
) -> None:
    """Make a site's keys, and print its entry for the study."""
    import tomli_w

    from tedma_flwr.exchange.keys import PASSPHRASE_VARIABLE, SiteKey

    secret = os.environ.get(PASSPHRASE_VARIABLE) if passphrase else None
    if passphrase and not secret:
        secret = getpass("Passphrase: ") if sys.stdin.isatty() else None
        if not secret or secret != getpass("Again: "):
            raise InputError(f"No passphrase was given twice alike. Try again, or put it in {PASSPHRASE_VARIABLE}.")
    key = SiteKey.generate(name)
    path = key.save(out, secret)
    note(f"Wrote {path}, which stays at this site, and {path.with_suffix('.pub')}, which goes to the target.")
    show(*tomli_w.dumps({"sites": {key.name: key.public.model_dump()}}).splitlines())


@study_app.command()
def init(
    file: Annotated[Path, Argument(help="The target's table.")],
    target: Annotated[list[str], Option(metavar="NAME", help="A site that wants an estimate. May be repeated.")],
    treatment: o.Treatment,
    outcome: o.Outcome,
    covariates: o.Covariates,
    key: Annotated[list[Path], Option(metavar="FILE", help="A site's NAME.pub. Repeat it for every site.")],
    out: Annotated[Path, Option(metavar="FILE", help="The study file to write.")],
    categories: o.Categories = "",
    treated: o.Treated = None,
    control: o.Control = None,
    event: o.Event = None,
    better: o.Better = "higher",
    propensity: o.Propensity = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    site: Annotated[Path | None, Option(metavar="FILE", help="The settings file with the target's policy.")] = None,
) -> None:
    """Draft the study from the target's table."""
    from tedma_flwr.by_file import start_study

    columns = {"treatment": treatment, "outcome": outcome, "covariates": o.names_in(covariates)}
    values = {"treated": treated, "control": control, "event": event, "better": better, "propensity": propensity}
    study = start_study(
        o.settings_of(site, sheet=sheet, encoding=encoding, decimal=decimal, data=file),
        target,
        key,
        out,
        categories=o.names_in(categories),
        **columns,
        **values,
    )
    show(f"Wrote {out}: study {study.fingerprint[:16]} with {len(study.sites)} sites. Read it, then send each a copy.")


@app.command()
def check(
    file: OwnTable = None,
    study: StudyFile = None,
    site: o.Settings = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
) -> None:
    """Check a table against the study, sending nothing."""
    from tedma_flwr.by_file import check_table

    show(*check_table(o.settings_of(site, sheet=sheet, encoding=encoding, decimal=decimal, data=file, study=study)))


@app.command()
def share(
    out: Annotated[Path, Option(metavar="DIR", help="Write a payload for each target here.")],
    file: OwnTable = None,
    study: StudyFile = None,
    key: KeyFile = None,
    site: o.Settings = None,
    learner: o.Learner = None,
    seed: o.Seed = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    yes: Yes = False,
    approve: Annotated[bool, Option("--approve", help="Fit afresh, and allow a second, different model.")] = False,
) -> None:
    """Fit this site's model, show what would leave, and seal it."""
    from tedma_flwr.by_file import share_files
    from tedma_flwr.site import Site

    check_folder(out)
    settings = o.settings_of(
        site,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        data=file,
        study=study,
        key=key,
        learner=learner,
        seed=seed,
    )
    donor = Site.of(settings, key=_unlock(settings.path("key")))
    written = share_files(donor, out, partial(_ask, "Write it?", yes), afresh=approve, attended=not yes)
    note(f"Wrote {', '.join(map(str, written))}" if written else "Nothing was written.")
    if not written:
        raise Exit(1)


@app.command()
def approve(study: StudyFile = None, key: KeyFile = None, site: o.Settings = None, yes: Yes = False) -> None:
    """Show the new model that a node holds back, and approve it."""
    from tedma_flwr.by_file import approve_waiting

    if not approve_waiting(o.settings_of(site, study=study, key=key), partial(_ask, "Approve it?", yes)):
        note("Nothing was approved.")
        raise Exit(1)
    note("Approved. The node sends it when it is next asked.")


@app.command()
def log(key: KeyFile = None, site: o.Settings = None) -> None:
    """List what has left this site, and check that the log is intact."""
    from tedma_flwr.report.contents import describe_log

    ledger = o.settings_of(site, key=key).own_ledger()
    if not ledger.log.exists():
        raise InputError(f"There is no log {str(ledger.log)!r}. Check the path, or else nothing has left yet.")
    show(*describe_log(ledger.entries()))


@app.command()
def inspect(
    payload: Annotated[Path, Argument(help="A payload file.")],
    study: Annotated[Path | None, Option(metavar="FILE", help="Verify it against this study.")] = None,
    key: Annotated[Path | None, Option(metavar="FILE", help="The target's NAME.key, to show what it holds.")] = None,
) -> None:
    """Say what a payload is and, to its target, what it holds."""
    from tedma_flwr.by_file import inspect_file
    from tedma_flwr.study import Study

    show(*inspect_file(payload, Study.read(study) if study else None, _unlock(key) if key else None))


@app.command()
def combine(
    file: OwnTable = None,
    study: StudyFile = None,
    key: KeyFile = None,
    payloads: Annotated[Path | None, Option(metavar="DIR", help="The folder with the donors' payloads.")] = None,
    site: o.Settings = None,
    learner: o.Learner = None,
    method: o.Method = None,
    min_donors: Annotated[int | None, Option(metavar="N", help="Fail with fewer usable donors.")] = None,
    trust_code: Annotated[
        list[str] | None, Option(metavar="NAME", help="Load this donor's pickle, and so run its code.")
    ] = None,
    seed: o.Seed = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """At the target, combine the payloads that have arrived."""
    from tedma_flwr.by_file import combine_files
    from tedma_flwr.site import Site

    paths = {"data": file, "study": study, "key": key, "payloads": payloads, "out": out}
    settings = o.settings_of(
        site,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        **paths,
        learner=learner,
        method=method,
        min_donors=min_donors,
        trust_code=trust_code,
        seed=seed,
    )
    target = Site.of(settings, key=_unlock(settings.path("key")))
    run_and_show(lambda progress: combine_files(target, settings, progress), settings.out, as_json)


def _ask(question: str, yes: bool, lines: list[str]) -> bool:
    show(*lines)
    if yes:
        return True
    print(f"\n{question} [y/N] ", end="", file=sys.stderr, flush=True)
    if not (answer := sys.stdin.readline()):
        raise InputError("Nobody answered, so nothing was written. In a script, add --yes.")
    return answer.strip().lower() in ("y", "yes")


def _unlock(path: Path) -> "SiteKey":
    from tedma_flwr.exchange.keys import LockedKeyError, SiteKey

    try:
        return SiteKey.read(path)
    except LockedKeyError:
        if not sys.stdin.isatty():
            raise
        return SiteKey.read(path, getpass("The key's passphrase: "))
