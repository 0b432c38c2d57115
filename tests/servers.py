"""Running the commands of the docs, and ending every process that they start."""

import os
import re
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from tests.support import ROOT


def shell_blocks(page):
    return re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), flags=re.DOTALL)


def free_ports(count):
    """The first of `count` free ports in a row, below those that the system hands out."""
    for first in range(20000 + os.getpid() % 500 * 20, 32000, count):
        with suppress(OSError), ExitStack() as stack:
            for port in range(first, first + count):
                stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first
    raise RuntimeError("no free ports")


class Shell:
    """Bash in one folder. What it starts carries a mark in its environment, and only that is ever ended."""

    def __init__(self, folder, **variables):
        self.folder, self.mark = folder, f"{os.getpid()}:{folder}"
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        home = {"FLWR_HOME": str(folder / "flwr-home"), "XDG_STATE_HOME": str(folder / "state")}
        self.environment = os.environ | {"PATH": path, "TEDMA_TEST_SHELL": self.mark, **home, **variables}

    def start(self, script, prefix=(), **options):
        command = [*prefix, "bash", "-euc", script]
        return subprocess.Popen(command, cwd=self.folder, env=self.environment, stdin=subprocess.DEVNULL, **options)

    def run(self, script, expected=0, **options):
        log = self.folder / "shell.log"  # not a pipe, which servers in the background would hold open
        with log.open("w") as file:
            code = self.start(script, stdout=file, stderr=file, **options).wait(timeout=900)
        logs = "".join(f"\n--- {path.name}\n{path.read_text()[-2500:]}" for path in self.folder.glob("*.log"))
        assert code == expected, logs
        return log.read_text()

    def processes(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("TEDMA_TEST_SHELL") == self.mark:
                    found.append(process)
        return found

    def end(self, processes=None):
        roots = self.processes() if processes is None else processes
        everything = set(roots)
        for process in roots:
            with suppress(psutil.Error):
                everything |= set(process.children(recursive=True))
        for process in everything:
            with suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(everything, timeout=5)
