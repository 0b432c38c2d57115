"""Time and memory of `tedma share` and `tedma combine` on an observational table of a registry's size."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet
from scipy.special import expit

from simulations.runner import Record, markdown, run_jobs

COVARIATES, SMALL = 50, 2000
CASES = [
    {"command": "share", "rows": 300_000, "kind": "number", "ending": "csv"},
    {"command": "share", "rows": 300_000, "kind": "time", "ending": "parquet"},
    {"command": "share", "rows": 1_000_000, "kind": "yes-no", "ending": "parquet"},
    {"command": "combine", "rows": 300_000, "kind": "number", "ending": "parquet"},
]
NAMES = [f"x{number}" for number in range(COVARIATES)]


def write_table(path: Path, rows: int, kind: str) -> None:
    """Every covariate is a weak confounder, and two are strong ones that bend. A CSV file has every digit."""
    rng = np.random.default_rng(rows)
    X = rng.standard_normal((COVARIATES, rows))
    sickness = X.sum(axis=0) / 20 + 0.5 * np.abs(X[0]) + 0.5 * np.maximum(X[1], 0) - 0.6
    z = 1 * (rng.random(rows) < expit(sickness))
    linear = sickness + z * (0.3 + 0.1 * X[2])
    event, end = rng.exponential(np.exp(2 - linear)), rng.uniform(0.5, 2, rows)
    outcome = {
        "number": {"y": linear + rng.normal(size=rows)},
        "yes-no": {"y": 1 * (rng.random(rows) < expit(linear - 2))},
        "time": {"y": 1 * (event < end), "years": np.minimum(event, end)},
    }[kind]
    table = pa.table(dict(zip(NAMES, X, strict=True)) | {"z": z} | outcome)
    (csv.write_csv if path.suffix == ".csv" else parquet.write_table)(table, path)


def _run(folder: str, *arguments: str) -> Record:
    """Python, in a new process. Tables are written there too, or it would inherit their memory."""
    settings = os.environ | {"XDG_STATE_HOME": folder, "PYTHONPATH": str(Path(__file__).parents[2])}
    with Path(folder, "log").open("w") as log:
        process = subprocess.Popen([sys.executable, *arguments], cwd=folder, env=settings, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(Path(folder, "log").read_text())
    gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return {"cpu_seconds": usage.ru_utime + usage.ru_stime, "gigabytes": gigabytes}


def measure(command: str, rows: int, kind: str, ending: str) -> Record:
    """The command's CPU seconds and peak memory, from its start to its files. The other site has few rows."""
    large, small = f"large.{ending}", f"small.{ending}"
    donor, target = (large, small) if command == "share" else (small, large)
    roles = f"--treatment z --outcome y --covariates {','.join(NAMES)}" + " --time years --horizon 1" * (kind == "time")
    lines = [
        "keygen A --out .",
        "keygen B --out .",
        f"study init {small} --target A {roles} --key A.pub --key B.pub --out study.toml",
        f"share {donor} --study study.toml --key B.key --out payloads --yes",
        f"combine {target} --study study.toml --key A.key --payloads payloads --out results",
    ]
    with TemporaryDirectory() as folder:
        for name, count in ((large, rows), (small, SMALL)):
            _run(folder, "-m", __name__, name, str(count), kind)
        for line in lines[: 4 + (command == "combine")]:
            found = _run(folder, "-m", "tedma_flwr.cli", *line.split())
    return found


def tables(folder: Path) -> dict[str, str]:
    """Run what is missing, and return the table."""
    rows = [
        {
            "command": f"`tedma {run['command']}`",
            "rows": f"{run['rows']:,}",
            "outcome": run["kind"],
            "file": run["ending"],
            "peak GB": f"{run['gigabytes']:.2f}",
            "CPU seconds": f"{run['cpu_seconds']:.0f}",
            "for each 100,000 rows": f"{run['cpu_seconds'] / run['rows'] * 1e5:.0f}",
        }
        for run in run_jobs(measure, CASES, folder / "registry.jsonl", workers=1).to_dict("records")
    ]
    return {"registry-size": markdown(rows)}


if __name__ == "__main__":
    write_table(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
