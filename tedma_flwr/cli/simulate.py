"""`tedma simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Option

from tedma_flwr.cli import options as o
from tedma_flwr.cli.results import run_and_show
from tedma_flwr.cli.table_flags import TableFlags, reads_table

if TYPE_CHECKING:
    from tedma_flwr.estimation.weights.methods import MethodName
    from tedma_flwr.study.treatment import KnownPropensity


@reads_table
def simulate(
    file: Annotated[Path, Argument(help="A table with all sites' rows.")],
    site: Annotated[str, Option(metavar="COL", help="The column that names each row's site.")],
    target: Annotated[str, Option(metavar="NAME", help="The site that wants an estimate.")],
    treatment: o.Treatment,
    outcome: o.Outcome,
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
    site_covariates: Annotated[str, Option(metavar="A,B", help="Columns with one public value for each site.")] = "",
    new_site: o.NewSite = False,
    pool_small: Annotated[bool, Option("--pool-small", help="Join sites that are too small into groups.")] = False,
    subgroups: o.Subgroups = None,
    least_benefit: o.LeastBenefit = None,
    learner: o.Learner = None,
    method: o.Method = None,
    seed: o.Seed = None,
    *,
    table: TableFlags,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Split one table into sites, and run the exchange."""
    from tedma_flwr.routes import simulation

    run_and_show(
        lambda progress: simulation.simulate(
            o.settings_of(None, data=file, **table).file(),
            site=site,
            target=target,
            treatment=treatment,
            outcome=outcome,
            covariates=o.names_in(covariates),
            categories=o.names_in(categories),
            treated=treated,
            control=control,
            event=event,
            time=time,
            horizon=horizon,
            measure=measure,
            entry=entry,
            competing=competing,
            exposure=exposure,
            better=better,
            propensity=cast("KnownPropensity | None", o.chances_in(propensity)),
            weights=weights,
            cluster=cluster,
            site_covariates=o.names_in(site_covariates),
            new_site=new_site,
            pool_small=pool_small,
            strata=table["strata"],
            subgroups=subgroups,
            least_benefit=least_benefit,
            learner=learner or "auto",
            method=cast("MethodName", method or "auto"),
            random_state=seed or 0,
            progress=progress,
        ),
        out,
        as_json,
    )
