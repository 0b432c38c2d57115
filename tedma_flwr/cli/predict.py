"""`tedma predict`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tedma_flwr.cli import options as o
from tedma_flwr.cli.table_flags import TableFlags, reads_table


@reads_table
def predict(
    model: Annotated[Path, Argument(help="A saved model.tedma.")],
    file: Annotated[Path, Argument(help="A table with the study's covariates.")],
    site: Annotated[Path | None, Option(metavar="FILE", help="A settings file that maps names and spellings.")] = None,
    *,
    table: TableFlags,
    support: Annotated[
        bool, Option("--support", help="Add a last column: ok, outside-range, rare-level or no-overlap.")
    ] = False,
    least_benefit: o.LeastBenefit = None,
) -> None:
    """Print a file's rows as CSV, with effect, low and high. --least-benefit adds its chance, and the arm to give."""
    from tedma_flwr.report.outputs import write_predictions
    from tedma_flwr.results.effect_model import load

    loaded, settings = load(model), o.settings_of(site, data=file, **table)
    # The settings describe the trial's table. One of new patients may lack its outcome, identifier and visits.
    study, stored = loaded.study, o.settings_of(site)
    its_settings = stored.for_fingerprint(study.fingerprint) or stored
    from_file = its_settings.conventions().columns
    of_the_trial = [study.treatment.column, study.outcome.column, *study.outcome.follow_up.values()]
    rows = settings.table(study, optional=[*of_the_trial, *study.sampling.values(), *from_file])
    least = its_settings.least_benefit if least_benefit is None else least_benefit
    write_predictions(loaded, rows, sys.stdout.buffer, with_support=support, least_benefit=least)
