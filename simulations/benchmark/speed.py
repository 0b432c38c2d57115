"""Time and memory, one case at a time, each in a new process that has already loaded its compiled code."""

import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import joblib
import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import SITES, Scenario
from tedma_flwr import EnsembleForest, draft_study

Timed = Callable[[], object]
_LEAF = 5
_REPEAT_SECONDS = 4


def _grid(ours: bool, **options: object) -> Timed:
    rng = np.random.default_rng(0)
    X, test = rng.normal(size=(250, 5)), rng.normal(size=(2000, 5))
    grid = np.maximum(X[:, :1], 0) + (X[:, :1] - 3) * (np.arange(20) % 2) + 0.3 * X @ rng.normal(size=(5, 20))
    common = {"min_samples_leaf": _LEAF, "n_jobs": joblib.cpu_count(), "random_state": 0}
    if ours:
        forest = EnsembleForest(2000).set_params(**common, **options)
        return lambda: forest.fit(X, grid).predict(test, site=0)
    long = np.column_stack([np.repeat(X, 20, axis=0), np.tile(np.eye(20), (250, 1))])
    test = np.column_stack([test, np.tile(np.eye(20)[0], (2000, 1))])
    return lambda: RandomForestRegressor(2000, **common).fit(long, grid.ravel()).predict(test)


def _job(*sizes: tuple[int, int], covariates: int = 5) -> Timed:
    usual = Scenario()
    network = Scenario(
        baseline=lambda X, site: usual.baseline(X, site % SITES),  # its level would otherwise grow with the network
        sizes=tuple(rows for sites, rows in sizes for _ in range(sites)),
        covariates=covariates,
    ).draw(0)

    def whole_job() -> object:
        result = network.simulate()
        return result.summary, result.effects

    return whole_job


def _pooled_forest() -> Timed:
    from econml.dml import CausalForestDML

    network = Scenario().draw(0)
    frame, forest = network.frame, CausalForestDML(discrete_treatment=True, random_state=0)
    return lambda: forest.fit(frame.y.to_numpy(), frame.z.to_numpy(), X=frame[list(network.test)].to_numpy())


def _million() -> Timed:
    network = Scenario().draw(0)
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(1_000_000, 5)), columns=network.test.columns)
    return partial(network.simulate().model.effect_interval, rows)


def _reading(ours: bool, digits: int) -> Timed:
    folder = TemporaryDirectory()
    frame = Scenario(sizes=(50_000,) * 20, categories=(3, 4), missing=0.05).draw(0).frame
    frame.round(digits).to_csv(Path(folder.name, "rows.csv"), index=False)
    covariates = [f"x{number}" for number in range(1, 6)]
    read = partial(draft_study, treatment="z", outcome="y", covariates=covariates) if ours else pd.read_csv
    return lambda: read(Path(folder.name, "rows.csv"))


CASES: dict[str, Callable[[], Timed]] = {
    "EnsembleForest, 2,000 trees on a 250 x 20 grid": partial(_grid, True),
    "the same with no gate, honesty or subsampling": partial(_grid, True, gate=0, honest=False, max_samples=1.0),
    "RandomForestRegressor on the one-hot table": partial(_grid, False),
    "whole job, 20 sites of 500 rows": partial(_job, (20, 500)),
    "CausalForestDML on those 10,000 rows": _pooled_forest,
    "whole job, 200 sites of 500 rows": partial(_job, (200, 500)),
    "whole job, 20 sites of 5,000 rows": partial(_job, (20, 5000)),
    "whole job, 100 sites of 500 rows": partial(_job, (100, 500)),
    "whole job, 1,000 sites of 500 rows": partial(_job, (1000, 500)),
    "whole job, 1,000 sites of 100 rows": partial(_job, (1000, 100)),
    "whole job, 10,000 sites of 100 rows": partial(_job, (10_000, 100)),
    "whole job, 20 sites of 500 rows, 50 covariates": partial(_job, (20, 500), covariates=50),
    "whole job, 20 sites of 500 rows, 200 covariates": partial(_job, (20, 500), covariates=200),
    "whole job, a target of 10,000 rows": partial(_job, (1, 10_000), (19, 500)),
    "whole job, a target of 100,000 rows": partial(_job, (1, 100_000), (19, 500)),
    "effects and intervals for 1,000,000 rows": _million,
    "reading and interpreting 1,000,000 rows, 2 decimals": partial(_reading, True, 2),
    "pandas.read_csv on that file": partial(_reading, False, 2),
    "reading and interpreting 1,000,000 rows, 15 decimals": partial(_reading, True, 15),
    "pandas.read_csv on that longer file": partial(_reading, False, 15),
}
RATIOS = {
    "whole job ÷ CausalForestDML": ("whole job, 20 sites of 500 rows", "CausalForestDML on those 10,000 rows"),
    "200 covariates ÷ 50": (
        "whole job, 20 sites of 500 rows, 200 covariates",
        "whole job, 20 sites of 500 rows, 50 covariates",
    ),
    "10,000 sites ÷ 1,000": ("whole job, 10,000 sites of 100 rows", "whole job, 1,000 sites of 100 rows"),
}


def cases_matching(parts: Sequence[str]) -> list[str]:
    """For each part, the case of that name or else those whose names contain it. All cases if there is no part."""
    wanted = {case for part in parts for case in CASES if (case == part if part in CASES else part in case)}
    return [case for case in CASES if case in wanted or not parts]


def _cpu_seconds() -> float:
    """Of all this process's threads, and of the children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _time(case: str) -> Record:
    warnings.simplefilter("ignore", FutureWarning)  # from EconML's model search
    _job((3, 200))()
    timed = CASES[case]()
    times: list[float] = []
    cpu_times: list[float] = []
    while sum(times) < _REPEAT_SECONDS:
        began, cpu_began = time.perf_counter(), _cpu_seconds()
        timed()
        times.append(time.perf_counter() - began)
        cpu_times.append(_cpu_seconds() - cpu_began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return {"seconds": float(np.median(times)), "cpu_seconds": float(np.median(cpu_times)), "megabytes": peak}


def measure(case: str) -> Record:
    """The case's wall and CPU seconds, and its process's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_time, case).result()


def tables(folder: Path, cases: Sequence[str]) -> dict[str, str]:
    """Run what is missing of those cases, and return the tables by name."""
    jobs = [{"case": case} for case in cases]
    runs = run_jobs(measure, jobs, folder / "speed.jsonl", workers=1).set_index("case")
    rows = [
        {
            "case": case,
            "wall seconds": f"{runs.seconds[case]:.2f}",
            "CPU seconds": f"{runs.cpu_seconds[case]:.2f}",
            "peak MB": f"{runs.megabytes[case]:.0f}",
        }
        for case in cases
    ]
    ratios = [
        {
            "ratio": name,
            "wall time": f"{runs.seconds[above] / runs.seconds[below]:.2f}",
            "CPU time": f"{runs.cpu_seconds[above] / runs.cpu_seconds[below]:.2f}",
        }
        for name, (above, below) in RATIOS.items()
        if above in cases and below in cases
    ]
    return {"speed": markdown(rows)} | ({"speed-ratios": markdown(ratios)} if ratios else {})
