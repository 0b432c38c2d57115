"""Writing a ready Flower app, and running one so that a script can tell whether it failed."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import tomli_w

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.base.files import write_files

_WAITS = {"tedma-timeout": 3600, "tedma-connect-timeout": 60}
_RUN_CONFIG: dict[str, dict[str, object]] = {
    "target": {"tedma-site": "site.toml", "tedma-out": "out", **_WAITS},
    "relay": {"tedma-study": "study.toml", "tedma-payloads": "payloads", **_WAITS},
}
_POLL_SECONDS = 3
_COMMAND_SECONDS = 120
_MOST_FAILURES = 20


def write_app(folder: Path, role: str) -> None:
    """Write a Flower app whose bundle is two short files of code, whatever else comes to lie in the folder."""
    if role not in _RUN_CONFIG:
        raise InputError(f"There is no role {role!r}. {suggestion(role, _RUN_CONFIG)}")
    app = {
        "publisher": "tedma",
        "fab-include": ["/tedma_server.py", "/tedma_client.py"],
        "components": {"serverapp": "tedma_server:app", "clientapp": "tedma_client:app"},
        "config": _RUN_CONFIG[role],
    }
    project = {
        "name": f"tedma-{role}",
        "version": "1.0.0",
        "description": f"tedma-flwr {role}",
        "license": "Apache-2.0",
    }
    contents = {
        folder / "pyproject.toml": tomli_w.dumps({"project": project, "tool": {"flwr": {"app": app}}}).encode(),
        folder / "tedma_server.py": _ready_app(f"strategies/{role}.py"),
        folder / "tedma_client.py": _ready_app("clients/from_file.py"),
    }
    for path in contents:
        if path.exists():
            raise InputError(f"{str(path)!r} exists. Choose another folder.")
    write_files(contents)


def _ready_app(name: str) -> bytes:
    """The wheel carries copies of the ready apps as data. A checkout has the originals."""
    copy = files("tedma_flwr") / "apps" / f"{name}.txt"
    return (copy if copy.is_file() else Path(__file__).parents[2] / name).read_bytes()


def run_app(folder: Path, superlink: str, run_config: Sequence[str], timeout: float) -> tuple[str, str | None]:
    """Start a run and wait for its end. Returns its id and, unless it completed, what went wrong."""
    overrides = [part for value in run_config for part in ("--run-config", value)]
    run_id, deadline = str(_flwr("run", str(folder), superlink, *overrides)["run-id"]), time.monotonic() + timeout
    failures = 0
    while time.monotonic() < deadline:
        try:
            (run,), failures = _flwr("list", superlink, "--run-id", run_id)["runs"], 0
        except InputError as error:  # the run may well outlive a short break in the connection
            run, failures = {"status": ""}, failures + 1
            if failures == _MOST_FAILURES:
                return run_id, f"its state is unknown, since {error}"
        if run["status"].startswith("finished"):
            return run_id, None if run[
                "status"
            ] == "finished:completed" else f"{run['status']}. {run['status-details']}"
        time.sleep(_POLL_SECONDS)
    return run_id, f"still going after {timeout:g} seconds. `flwr stop {run_id} {superlink}` ends it"


def _flwr(*arguments: str) -> Any:
    environment = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])}
    command = ["flwr", *arguments, "--format", "json"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=_COMMAND_SECONDS)
        answer = json.loads(done.stdout)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"`flwr {arguments[0]}` gave no answer: {error}. Check the SuperLink.") from error
    except ValueError:
        answer = {"error-message": done.stdout + done.stderr}
    if not answer.get("success"):
        raise InputError(f"`flwr {arguments[0]}` failed: {' '.join(str(answer.get('error-message')).split())}")
    return answer
