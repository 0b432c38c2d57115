"""The commands. Each imports what it needs when it runs, so that `tedma --help` answers at once."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from tedma_flwr.base.files import check_folder
from tedma_flwr.cli.terminal import note, progress_bars, show, show_summary

if TYPE_CHECKING:
    from tedma_flwr.flower import AveragingResult

app = typer.Typer(
    help="Estimate which patients a treatment helps, borrowing models, never rows, from other sites.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # they would print local variables, and so patients' values
)

Out = Annotated[
    Path | None, Option(metavar="DIR", help="Write effects.csv, model.tedma, summary.json and report.html here.")
]


@app.command()
def demo(out: Out = None) -> None:
    """Run a simulated trial in 20 hospitals, where the truth is known."""
    from tedma_flwr.demo import demo_network

    network = demo_network()
    result = _run(network.frame, network.arguments, out, as_json=False)
    borrowed, local = network.error_of(result.model), network.error_of(result.local_model)
    show(
        "",
        f"Error against the true effects of {len(network.true_effect):,} new patients (root mean square, mmHg)",
        f"  {'with borrowing':<25}{borrowed:.2f}",
        f"  {'local model':<25}{local:.2f}",
    )


@app.command()
def simulate(
    file: Annotated[Path, Argument(help="A CSV file with all sites' rows.")],
    site: Annotated[str, Option(metavar="COL", help="The column that names each row's site.")],
    target: Annotated[str, Option(metavar="NAME", help="The site that wants an estimate.")],
    treatment: Annotated[str, Option(metavar="COL", help="The column that holds the arm.")],
    outcome: Annotated[str, Option(metavar="COL", help="The outcome: a number, or yes/no.")],
    covariates: Annotated[str, Option(metavar="A,B,C", help="Columns measured before treatment.")],
    treated: Annotated[str | None, Option(metavar="V", help="The treated value, unless it is 1, true or yes.")] = None,
    control: Annotated[str | None, Option(metavar="V", help="The control value. Other arms are left out.")] = None,
    event: Annotated[str | None, Option(metavar="V", help="The outcome's value that counts as 1.")] = None,
    better: Annotated[str, Option(metavar="higher|lower", help="Which outcome is better.")] = "higher",
    propensity: Annotated[
        float | None, Option(metavar="P", help="The known chance of treatment; else estimated.")
    ] = None,
    learner: Annotated[str, Option(metavar="L", help="auto, causal-tree or causal-forest.")] = "auto",
    method: Annotated[str, Option(metavar="M", help="auto, or the paper's forest or tree.")] = "auto",
    seed: Annotated[int, Option(metavar="N", help="Every site's seed.")] = 0,
    out: Out = None,
    as_json: Annotated[bool, Option("--json", help="Print the summary as JSON, and nothing else.")] = False,
) -> None:
    """Split one table into sites, and run the sealed exchange between them."""
    arguments = {
        "site": site,
        "target": target,
        "treatment": treatment,
        "outcome": outcome,
        "covariates": [name for name in covariates.split(",") if name.strip()],
        "treated": treated,
        "control": control,
        "event": event,
        "better": better,
        "propensity": propensity,
        "learner": learner,
        "method": method,
        "random_state": seed,
    }
    _run(file, arguments, out, as_json)


@app.command()
def predict(
    model: Annotated[Path, Argument(help="A saved model.tedma.")],
    file: Annotated[Path, Argument(help="A CSV file with the study's covariates.")],
) -> None:
    """Print the file's rows as CSV, with effect, low and high added."""
    from tedma_flwr.model import load
    from tedma_flwr.outputs import write_predictions

    write_predictions(load(model), file, sys.stdout.buffer)


@app.command()
def keygen(
    name: Annotated[str, Argument(help="The site's name in the study.")],
    out: Annotated[Path, Option(metavar="DIR", help="Write NAME.key and NAME.pub here.")],
) -> None:
    """Make a site's keys, and print its entry for the study file."""
    import tomli_w

    from tedma_flwr.exchange.keys import SiteKey

    key = SiteKey.generate(name)
    note(f"Wrote {key.save(out)}, which stays at this site, and the public keys beside it.")
    show(*tomli_w.dumps({"sites": {key.name: key.public.model_dump()}}).splitlines())


def _run(data: Any, arguments: dict[str, Any], out: Path | None, as_json: bool) -> "AveragingResult":
    if out is not None:
        check_folder(out)
    with progress_bars() as progress:
        from tedma_flwr import outputs, simulation

        result = simulation.simulate(data, **arguments, progress=progress)
        summary = result.summary
    if out is not None:
        result.save(out)
        note(f"Wrote effects.csv, model.tedma, summary.json and report.html to {out}")
    if as_json:
        sys.stdout.write(outputs.summary_json(summary))
    else:
        show_summary(summary)
    return result
