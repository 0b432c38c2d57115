"""How far the seed alone moves the average effect and its interval, on one and the same table."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from simulations.benchmark.trials import columns_of
from simulations.reference import real
from simulations.runner import SHARED, Record, markdown, run_jobs
from simulations.sweep import trial
from tedma_flwr import AveragingResult, simulate
from tedma_flwr.roles.target import Target
from tedma_flwr.routes import simulation

SEEDS, _DESIGNS, _TARGETS = 6, 16, 2


def _ends(result: AveragingResult) -> list[float]:
    average = result._analysis.summariser.runs[0].average.estimates()[0]  # as in the summary, without its checks
    return [average["estimate"], average["low"], average["high"]]


def _moved(results: Iterable[AveragingResult]) -> float:
    """The widest range of those three figures, as a share of the interval's mean width."""
    found = np.array([_ends(result) for result in results])
    return float(np.ptp(found, axis=0).max() / np.mean(found[:, 2] - found[:, 1]))


def score(table: str, number: int) -> Record:
    """How far they move with the target's seed, given one set of payloads, and with every site's seed and keys."""
    run: Callable[..., AveragingResult]
    if table == "drawn":
        run = trial.draw(number, epsilon=None).simulate
    else:
        rows = real.open_trial(SHARED / "data", table)
        columns = {"site": "site", "treatment": "z", "outcome": "y", "covariates": columns_of(table)["covariates"]}
        target, known = real.targets(rows)[-1 - number], float(rows.z.mean().round(1))
        run = partial(simulate, rows, target=target, propensity=known, **columns)

    def with_targets(seed: int) -> AveragingResult:
        with patch.object(simulation, "Target", lambda site, method: Target(replace(site, seed=seed), method)):
            return run(random_state=0)

    return {
        "the target's": _moved(map(with_targets, range(SEEDS))),
        "every site's": _moved(run(random_state=seed) for seed in range(SEEDS)),
    }


def tables(folder: Path, workers: int) -> dict[str, str]:
    """Run what is missing, and return the table by name."""
    jobs = [{"table": "drawn", "number": number} for number in range(_DESIGNS)]
    if (SHARED / "data").exists():
        jobs += [{"table": name, "number": number} for name in real.OPEN for number in range(_TARGETS)]
    runs = run_jobs(score, jobs, folder / "repeatability.jsonl", workers)
    by_source = runs.groupby(np.where(runs.table == "drawn", "the sweep's first designs", "real experiments"))
    rows = [
        {"whose seed": whose, "tables": name, "how many": len(its)}
        | {"median": f"{its[whose].median():.2f}", "worst": f"{its[whose].max():.2f}"}
        for whose in ("the target's", "every site's")
        for name, its in by_source
    ]
    return {"repeatability": markdown(rows)}
