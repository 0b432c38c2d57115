"""How far the seed alone moves the average effect and its interval, on one and the same table."""

from pathlib import Path

import numpy as np

from simulations.benchmark.trials import columns_of
from simulations.reference import real
from simulations.runner import SHARED, Record, markdown, run_jobs
from simulations.sweep import trial
from tedma_flwr import AveragingResult, simulate

SEEDS, _DESIGNS, _TARGETS = 6, 16, 2


def _ends(result: AveragingResult) -> list[float]:
    average = result._analysis.summariser.runs[0].average.estimates()[0]  # as in the summary, without its checks
    return [average["estimate"], average["low"], average["high"]]


def score(table: str, number: int) -> Record:
    """The widest range of those three figures over the seeds, as a share of the interval's mean width."""
    if table == "drawn":
        design = trial.draw(number, epsilon=None)
        results = (design.simulate(random_state=seed) for seed in range(SEEDS))
    else:
        rows = real.open_trial(SHARED / "data", table)
        columns = {"site": "site", "treatment": "z", "outcome": "y", "covariates": columns_of(table)["covariates"]}
        target, known = real.targets(rows)[-1 - number], float(rows.z.mean().round(1))
        results = (
            simulate(rows, target=target, propensity=known, random_state=seed, **columns) for seed in range(SEEDS)
        )
    found = np.array([_ends(result) for result in results])
    return {"moved": float(np.ptp(found, axis=0).max() / np.mean(found[:, 2] - found[:, 1]))}


def tables(folder: Path, workers: int) -> dict[str, str]:
    """Run what is missing, and return the table by name."""
    jobs = [{"table": "drawn", "number": number} for number in range(_DESIGNS)]
    if (SHARED / "data").exists():
        jobs += [{"table": name, "number": number} for name in real.OPEN for number in range(_TARGETS)]
    runs = run_jobs(score, jobs, folder / "repeatability.jsonl", workers)
    by_source = runs.groupby(np.where(runs.table == "drawn", "the sweep's first designs", "real experiments")).moved
    rows = [
        {"tables": name, "how many": len(moved), "median": f"{moved.median():.2f}", "worst": f"{moved.max():.2f}"}
        for name, moved in by_source
    ]
    return {"repeatability": markdown(rows)}
