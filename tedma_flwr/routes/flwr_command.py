"""Calling Flower's own command, whatever the PATH, and reading its output whatever the terminal's settings."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tedma_flwr.base.errors import InputError

QUIET = {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}  # Flower then contacts nobody else
_ANSWER_SECONDS = 120
_STYLE = re.compile(r"\x1b\[[0-9;]*m")


@dataclass(frozen=True)
class Connection:
    """A SuperLink, by its name in the config.toml of Flower's `home`. With no `home`, that of the environment."""

    name: str
    home: Path | None = None

    def to_type(self, *words: str) -> str:
        """A command about this SuperLink, as a person would type it."""
        return f"`{f'FLWR_HOME={shlex.quote(str(self.home))} ' * bool(self.home)}flwr {' '.join(words)} {self.name}`"

    def answer(self, *arguments: str) -> dict[str, Any]:
        """What a command says as JSON. Raises InputError, with Flower's own message, if it fails."""
        command = [find_flwr(), *arguments, "--format", "json"]
        try:
            done = subprocess.run(command, capture_output=True, timeout=_ANSWER_SECONDS, **_options(self.home))
        except (OSError, subprocess.TimeoutExpired) as error:
            raise InputError(f"`flwr {arguments[0]}` gave no answer: {error}. Check the SuperLink.") from error
        printed = _STYLE.sub("", done.stdout)
        try:  # a notice, such as of a new version, may stand before or after it
            answer: dict[str, Any] = json.JSONDecoder().raw_decode(printed, printed.index("{"))[0]
        except ValueError:
            answer = {"error-message": printed + _STYLE.sub("", done.stderr)}
        if not answer.get("success"):
            raise InputError(f"`flwr {arguments[0]}` failed: {' '.join(str(answer.get('error-message')).split())}")
        return answer

    def lines(self, *arguments: str, seconds: float) -> Iterator[str]:
        """The lines that a command prints, as they come. It is ended after that many seconds."""
        command = [find_flwr(), *arguments]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, **_options(self.home)
        ) as process:
            timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), process.kill)
            timer.start()
            try:
                yield from (_STYLE.sub("", line) for line in process.stdout or ())
            finally:
                timer.cancel()
                process.kill()


def find_flwr() -> str:
    """The full path of the `flwr` that belongs to this interpreter. Windows would not look in a child's own PATH."""
    for folder in (*_script_folders(), *os.get_exec_path()):
        for name in ("flwr.exe", "flwr"):
            if found := shutil.which(str(Path(folder, name).absolute())):
                return found
    raise InputError(f"There is no `flwr` command beside {sys.executable}. Install flwr with that Python's pip.")


def _script_folders() -> list[str]:
    beside = Path(sys.executable).parent
    for_user = sysconfig.get_path("scripts", sysconfig.get_preferred_scheme("user"))
    return [str(beside), str(beside / "Scripts"), sysconfig.get_path("scripts"), for_user]


def _options(home: Path | None) -> dict[str, Any]:
    path = os.pathsep.join([str(Path(find_flwr()).parent), *os.get_exec_path()])  # for the commands that it starts
    environment = os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1", "PYTHONIOENCODING": "utf-8"}
    if home:
        environment |= QUIET | {"FLWR_HOME": str(home.absolute())}
    return {"env": environment, "stdin": subprocess.DEVNULL, "encoding": "utf-8", "errors": "replace"}
