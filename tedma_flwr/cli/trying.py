"""The commands that need no other site: demo, simulate and predict."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from tedma_flwr.cli import options as o
from tedma_flwr.cli.results import run_and_show
from tedma_flwr.cli.terminal import show

app = Typer()


@app.command()
def demo(out: o.Out = None) -> None:
    """Run 20 simulated hospitals, where the truth is known."""
    from tedma_flwr import demo_network, simulate

    network = demo_network()
    result = run_and_show(lambda progress: simulate(network.frame, **network.arguments, progress=progress), out, False)
    show(
        "",
        f"Error against the true effects of {len(network.true_effect):,} new patients (root mean square, mmHg)",
        f"  {'with borrowing':<25}{network.error_of(result.model):.2f}",
        f"  {'local model':<25}{network.error_of(result.local_model):.2f}",
    )


@app.command()
def simulate(
    file: Annotated[Path, Argument(help="A table with all sites' rows.")],
    site: Annotated[str, Option(metavar="COL", help="The column that names each row's site.")],
    target: Annotated[str, Option(metavar="NAME", help="The site that wants an estimate.")],
    treatment: o.Treatment,
    outcome: o.Outcome,
    covariates: o.Covariates,
    categories: o.Categories = "",
    treated: o.Treated = None,
    control: o.Control = None,
    event: o.Event = None,
    better: o.Better = "higher",
    propensity: o.Propensity = None,
    learner: o.Learner = None,
    method: o.Method = None,
    seed: o.Seed = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Split one table into sites, and run the exchange."""
    from tedma_flwr import TableFile, simulation

    run_and_show(
        lambda progress: simulation.simulate(
            TableFile(file, sheet, encoding, decimal),
            site=site,
            target=target,
            treatment=treatment,
            outcome=outcome,
            covariates=o.names_in(covariates),
            categories=o.names_in(categories),
            treated=treated,
            control=control,
            event=event,
            better=better,
            propensity=propensity,
            learner=learner or "auto",
            method=method or "auto",
            random_state=seed or 0,
            progress=progress,
        ),
        out,
        as_json,
    )


@app.command()
def predict(
    model: Annotated[Path, Argument(help="A saved model.tedma.")],
    file: Annotated[Path, Argument(help="A table with the study's covariates.")],
    site: Annotated[Path | None, Option(metavar="FILE", help="A settings file that maps names and spellings.")] = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
) -> None:
    """Print a file's rows as CSV, with effect, low and high."""
    from tedma_flwr.model import load
    from tedma_flwr.outputs import write_predictions

    loaded, settings = load(model), o.settings_of(site, data=file, sheet=sheet, encoding=encoding, decimal=decimal)
    write_predictions(loaded, settings.table(loaded.study), sys.stdout.buffer)
