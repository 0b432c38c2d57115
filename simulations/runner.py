"""Running many seeded jobs in parallel, resumably, and putting their tables into the docs."""

import json
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from rich.console import Console
from rich.progress import track

from tedma_flwr import DataWarning

Record = dict[str, Any]
ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def run_jobs(work: Callable[..., Record], jobs: Sequence[Record], path: Path, workers: int) -> pd.DataFrame:
    """A row for each job: its arguments and what `work(**job)` returned. Jobs already in the file are not run again."""
    path.parent.mkdir(parents=True, exist_ok=True)
    text = path.read_text() if path.exists() else ""
    whole = text[: text.rfind("\n") + 1]  # a killed run may have left half a line
    done = {_key(line["job"]): line["result"] for line in map(json.loads, whole.splitlines())}
    waiting = [job for job in jobs if _key(job) not in done]
    if waiting:
        finished = Parallel(workers, return_as="generator_unordered")(delayed(_run)(work, job) for job in waiting)
        with path.open("a") as file:
            file.truncate(len(whole))
            for job, result in track(finished, path.stem, len(waiting), console=Console(stderr=True)):
                done[_key(job)] = result
                print(json.dumps({"job": job, "result": result}), file=file, flush=True)
    return pd.DataFrame([job | done[_key(job)] for job in jobs])


def _key(job: Record) -> str:
    return json.dumps(job, sort_keys=True)


def _run(work: Callable[..., Record], job: Record) -> tuple[Record, Record]:
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return job, work(**job)


def markdown(rows: Sequence[Mapping[str, object]]) -> str:
    """A table with a column for each key."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, ["---"] * len(columns), *([str(row.get(key, "")) for key in columns] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def publish(tables: Mapping[str, str], page: Path | None) -> None:
    """Print the tables. With a page, also put each between its `<!-- name -->` and `<!-- end -->` lines there."""
    for name, table in tables.items():
        print(f"\n{name}\n\n{table}")
    if page is not None:
        text = page.read_text()
        for name, table in tables.items():
            parts = re.split(rf"<!-- {name} -->\n.*?<!-- end -->", text, flags=re.DOTALL)
            if len(parts) != 2:
                raise SystemExit(f"{page} needs one line <!-- {name} -->, followed by a line <!-- end -->.")
            text = f"<!-- {name} -->\n{table}\n<!-- end -->".join(parts)
        page.write_text(text)
