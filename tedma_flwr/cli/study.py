"""`tedma study init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tedma_flwr.base.errors import InputError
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
    time: o.Time = None,
    horizon: o.Horizon = None,
    measure: o.Measure = None,
    entry: o.Entry = None,
    competing: o.Competing = None,
    exposure: o.Exposure = None,
    better: o.Better = "higher",
    propensity: o.Propensity = None,
    weights: o.Weights = None,
    cluster: o.Cluster = None,
    site_covariates: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table of public facts, with a row for each site and its name first."),
    ] = None,
    new_site: o.NewSite = False,
    non_event: Annotated[
        str | None, Option(metavar="V", help="The outcome's other value, if the table lacks it.")
    ] = None,
    kind: Annotated[str | None, Option(metavar="number|amount|yes-no", help="A new site's kind of outcome.")] = None,
    *,
    table: TableFlags,
    site: Annotated[Path | None, Option(metavar="FILE", help="The settings file with the target's policy.")] = None,
) -> None:
    """Draft the study from the target's table."""
    from tedma_flwr.routes.drafting import start_study
    from tedma_flwr.tables.drafting.site_covariates import listed_site_covariates

    if site_covariates and not site_covariates.exists():
        raise InputError(
            f"There is no file {str(site_covariates)!r}. The target's table cannot show other sites' covariates, so "
            "give --site-covariates a table with a row for each site: its name, then a column for each covariate."
        )
    columns = {"treatment": treatment, "outcome": outcome, "covariates": o.names_in(covariates)}
    arms = {"treated": treated, "control": control, "propensity": o.chances_in(propensity)}
    values = {"event": event, "non_event": non_event, "kind": kind, "better": better}
    study = start_study(
        o.settings_of(site, **table, data=file, new_site=new_site or None),
        target,
        key,
        out,
        categories=o.names_in(categories),
        **columns,
        **arms,
        **values,
        weights=weights,
        cluster=cluster,
        site_covariates=site_covariates and listed_site_covariates(site_covariates, o.names_in(categories)),
        time=time,
        horizon=horizon,
        measure=measure,
        entry=entry,
        competing=competing,
        exposure=exposure,
    )
    show(f"Wrote {out}: study {study.fingerprint[:16]} with {len(study.sites)} sites. Read it, then send each a copy.")
