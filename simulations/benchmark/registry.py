"""Time and memory for one observational site of a registry's size, each in a new process."""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.special import expit

from simulations.runner import Record, markdown, run_jobs
from tedma_flwr import DataWarning, simulate

COVARIATES, SMALL, EFFECT = 50, 2000, 0.3
CASES = (("donor", 300_000), ("donor", 1_000_000), ("target", 300_000))
NAMES = [f"x{number}" for number in range(COVARIATES)]


def table(rows: int, kind: str = "number", seed: int = 0) -> pd.DataFrame:
    """A large site and a small one. Every covariate is a weak confounder, and two are strong ones that bend."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((COVARIATES, rows + SMALL)).T
    sickness = X.sum(axis=1) / 20 + 0.5 * np.abs(X[:, 0]) + 0.5 * np.maximum(X[:, 1], 0) - 0.6
    z = 1 * (rng.random(len(X)) < expit(sickness))
    linear = sickness + z * (EFFECT + 0.1 * X[:, 2])
    y = linear + rng.normal(size=len(X)) if kind == "number" else 1 * (rng.random(len(X)) < expit(linear - 2))
    site = np.where(np.arange(len(X)) < rows, 0, 1)
    return pd.DataFrame(X, columns=NAMES, copy=False).assign(site=site, z=z, y=y)


def _write(rows: int, kind: str, path: Path) -> None:
    table(rows, kind).to_parquet(path)


def _time(role: str, path: Path) -> Record:
    warnings.simplefilter("ignore", DataWarning)
    began = time.process_time()
    result = simulate(path, site="site", target=int(role == "donor"), treatment="z", outcome="y", covariates=NAMES)
    summary, _ = result.summary, result.effects
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    large = next(each for each in summary["network"]["sites"] if each["name"] == "0")  # type: ignore[index]
    return {"cpu_seconds": time.process_time() - began, "gigabytes": peak, **large}


def measure(role: str, rows: int, kind: str = "number") -> Record:
    """From reading the file to the summary: CPU seconds, peak memory, and the large site's own average effect."""
    context = multiprocessing.get_context("spawn")
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        pool.submit(_write, rows, kind, Path(folder, "rows.parquet")).result()
        return pool.submit(_time, role, Path(folder, "rows.parquet")).result()


def tables(folder: Path) -> dict[str, str]:
    """Run what is missing, and return the table."""
    runs = run_jobs(measure, [{"role": role, "rows": rows} for role, rows in CASES], folder / "registry.jsonl", 1)
    rows = [
        {
            "the large site": f"a {run['role']} of {run['rows']:,} rows",
            "its numbers, GB": f"{run['rows'] * COVARIATES * 8 / 2**30:.2f}",
            "peak GB": f"{run['gigabytes']:.2f}",
            "CPU seconds": f"{run['cpu_seconds']:.0f}",
            "CPU seconds for 100,000 rows": f"{run['cpu_seconds'] / run['rows'] * 1e5:.0f}",
        }
        for run in runs.to_dict("records")
    ]
    return {"registry-size": markdown(rows)}
