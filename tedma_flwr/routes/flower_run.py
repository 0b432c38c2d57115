"""Starting a Flower run and following it, so that a person sees what happens and a script can tell if it failed."""

import tempfile
import time
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path

import tomli_w

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import write_files
from tedma_flwr.report.run_log import RunLine, find_run_line
from tedma_flwr.routes.deployment import dry_run_files
from tedma_flwr.routes.flwr_command import Connection
from tedma_flwr.routes.run_config import app_config, overrides_in

_PAUSE_SECONDS = 10  # each new try starts two processes, so a broken connection is not tried often
_MOST_FAILURES = 10
_LAST_READ_SECONDS = 60


def start_run(folder: Path, superlink: Connection, run_config: Sequence[str], is_dry: bool = False) -> str:
    """Submit an app, and return the run's id. Raises InputError for a mistake in the config, or if Flower refuses.

    A dry run submits an app of its own with the same config, so that no app can take it for a real one.
    """
    with tempfile.TemporaryDirectory() as scratch:
        if not is_dry and not (folder / "pyproject.toml").exists():  # Flower may know it, as an app on its Hub
            flags = [part for text in run_config for part in ("--run-config", text)]
        else:
            defaults = app_config(folder)
            overrides, file = overrides_in(run_config, defaults), Path(scratch, "overrides.toml")
            file.write_bytes(tomli_w.dumps(overrides).encode())
            flags = ["--run-config", str(file)]
            if is_dry:
                folder = Path(scratch, "app")
                write_files(dry_run_files(folder, defaults))
        return str(superlink.answer("run", str(folder), superlink.name, *flags)["run-id"])


def follow_run(run_id: str, superlink: Connection, timeout: float, on_line: Callable[[RunLine], None]) -> str | None:
    """Pass on what the strategy says until the run ends. Returns what went wrong, or None if the run completed.

    One process streams the log, and the run's state is asked for only when that stream ends.
    """
    deadline, failures, passed_on = time.monotonic() + timeout, 0, list[RunLine]()

    def read_log(seconds: float) -> None:
        logged = superlink.lines("log", run_id, superlink.name, "--stream", seconds=seconds)
        lines = filter(None, map(find_run_line, logged))
        for line in islice(lines, len(passed_on), None):  # every stream starts at the log's first line
            passed_on.append(line)
            on_line(line)

    while True:
        read_log(deadline - time.monotonic())
        try:
            (run,), failures = superlink.answer("list", superlink.name, "--run-id", run_id)["runs"], 0
        except InputError as error:  # the run may well outlive a short break in the connection
            run, failures = {"status": ""}, failures + 1
            if failures == _MOST_FAILURES or time.monotonic() >= deadline:
                return f"its state is unknown, since {error}"
        if run["status"].startswith("finished"):
            if not passed_on or passed_on[-1].kind == "progress":  # the stream broke, or ended a moment too soon
                read_log(_LAST_READ_SECONDS)
            return None if run["status"] == "finished:completed" else f"{run['status']}. {run['status-details']}"
        if time.monotonic() >= deadline:
            return f"still going after {timeout:g} seconds. {superlink.to_type('stop', run_id)} ends it"
        time.sleep(max(0, min(_PAUSE_SECONDS, deadline - time.monotonic())))
