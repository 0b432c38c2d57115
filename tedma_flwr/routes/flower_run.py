"""Starting a Flower run and following it, so that a person sees what happens and a script can tell if it failed."""

import time
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path

from tedma_flwr.base.errors import InputError
from tedma_flwr.report.run_log import RunLine, find_run_line
from tedma_flwr.routes.flwr_command import flwr_answer, flwr_lines

_PAUSE_SECONDS = 10  # each new try starts two processes, so a broken connection is not tried often
_MOST_FAILURES = 10
_LAST_READ_SECONDS = 60


def start_run(folder: Path, superlink: str, run_config: Sequence[str]) -> str:
    """Submit an app, and return the run's id. Raises InputError if Flower refuses it."""
    overrides = [part for value in run_config for part in ("--run-config", value)]
    return str(flwr_answer("run", str(folder), superlink, *overrides)["run-id"])


def follow_run(run_id: str, superlink: str, timeout: float, on_line: Callable[[RunLine], None]) -> str | None:
    """Pass on what the strategy says until the run ends. Returns what went wrong, or None if the run completed.

    One process streams the log, and the run's state is asked for only when that stream ends.
    """
    deadline, failures, passed_on = time.monotonic() + timeout, 0, list[RunLine]()

    def read_log(seconds: float) -> None:
        lines = filter(None, map(find_run_line, flwr_lines("log", run_id, superlink, "--stream", seconds=seconds)))
        for line in islice(lines, len(passed_on), None):  # every stream starts at the log's first line
            passed_on.append(line)
            on_line(line)

    while True:
        read_log(deadline - time.monotonic())
        try:
            (run,), failures = flwr_answer("list", superlink, "--run-id", run_id)["runs"], 0
        except InputError as error:  # the run may well outlive a short break in the connection
            run, failures = {"status": ""}, failures + 1
            if failures == _MOST_FAILURES or time.monotonic() >= deadline:
                return f"its state is unknown, since {error}"
        if run["status"].startswith("finished"):
            if not passed_on or passed_on[-1].kind == "progress":  # the stream broke, or ended a moment too soon
                read_log(_LAST_READ_SECONDS)
            return None if run["status"] == "finished:completed" else f"{run['status']}. {run['status-details']}"
        if time.monotonic() >= deadline:
            return f"still going after {timeout:g} seconds. `flwr stop {run_id} {superlink}` ends it"
        time.sleep(max(0, min(_PAUSE_SECONDS, deadline - time.monotonic())))
