"""`tedma study init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tedma_flwr.cli import options as o
from tedma_flwr.cli.table_flags import TableFlags, reads_table
from tedma_flwr.cli.terminal import show


@reads_table
def init(
    file: Annotated[Path, Argument(help="The target's table.")],
    target: Annotated[list[str], Option(metavar="NAME", help="A site that wants an estimate. May be repeated.")],
    treatment: o.Treatment,
    outcome: o.Outcome,
    key: Annotated[list[Path], Option(metavar="FILE", help="A site's NAME.pub. Repeat it for every site.")],
    out: Annotated[Path, Option(metavar="FILE", help="The study file to write.")],
    covariates: o.Covariates = "",
    categories: o.Categories = "",
    treated: o.Treated = None,
    control: o.Control = None,
    event: o.Event = None,
    better: o.Better = "higher",
    propensity: o.Propensity = None,
    *,
    table: TableFlags,
    site: Annotated[Path | None, Option(metavar="FILE", help="The settings file with the target's policy.")] = None,
) -> None:
    """Draft the study from the target's table."""
    from tedma_flwr.routes.drafting import start_study

    columns = {"treatment": treatment, "outcome": outcome, "covariates": o.names_in(covariates)}
    values = {"treated": treated, "control": control, "event": event, "better": better, "propensity": propensity}
    study = start_study(
        o.settings_of(site, **table, data=file),
        target,
        key,
        out,
        categories=o.names_in(categories),
        **columns,
        **values,
    )
    show(f"Wrote {out}: study {study.fingerprint[:16]} with {len(study.sites)} sites. Read it, then send each a copy.")
