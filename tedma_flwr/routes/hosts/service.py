"""The script that starts one of Flower's programs, and the systemd unit that keeps it running."""

import getpass
import os
import re
import shlex
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.base.files import check_folder
from tedma_flwr.exchange.register import register_folder
from tedma_flwr.routes.flwr_command import QUIET, find_flwr

SCRIPT, FLOWER_HOME = "start.sh", "flwr-home"

_SCRIPT = """\
#!/bin/sh
# Runs {description} until it is stopped.
set -e
cd "$(dirname "$0")"
export PATH={programs}:"$PATH"
export FLWR_HOME="$PWD/{home}" {quiet}
# The register of released models must last, and be the one that `tedma approve` uses.
export XDG_STATE_HOME={state}
export NUMBA_CACHE_DIR="${{NUMBA_CACHE_DIR-$PWD/cache/numba}}" MPLCONFIGDIR="${{MPLCONFIGDIR-$PWD/cache/matplotlib}}"
exec {command}
"""

_UNIT = """\
[Unit]
Description={description}
Wants=network-online.target
After=network-online.target
# A node exits until it is registered, and for a minute after a crash. Keep trying.
StartLimitIntervalSec=0

[Service]
User={account}
ExecStart=/bin/sh "{script}"
Restart=always
RestartSec=30
NoNewPrivileges=yes

[Install]
WantedBy=multi-user.target
"""


@dataclass(frozen=True)
class Service:
    """A program that runs in a folder, under the present account. `command` has a list of words for each line."""

    folder: Path
    name: str
    description: str
    command: Sequence[Sequence[str]]

    @property
    def unit(self) -> Path:
        """The unit's file. systemd takes few characters in a name."""
        return self.folder / f"{re.sub(r'[^A-Za-z0-9-]', '_', self.name)}.service"

    def check(self) -> None:
        """Raise InputError if it cannot be written, and warn of an account that is too mighty."""
        if (script := self.folder / SCRIPT).exists():
            raise InputError(
                f"{str(script)!r} exists, so this folder is set up. To set it up again, delete that file: keys, "
                "settings and ledger are kept."
            )
        check_folder(self.folder)
        if not str(self.folder.absolute()).isprintable():
            raise InputError(f"A service cannot run in {str(self.folder)!r}. Choose a name with no control character.")
        if os.name == "posix" and os.geteuid() == 0:
            warnings.warn(
                "The service would run as root, and so would the code of whoever submits a run. On a real host, run "
                "this command under an account made for it.",
                DataWarning,
                stacklevel=1,
            )

    def files(self) -> dict[Path, bytes]:
        """The unit and the script."""
        script = _SCRIPT.format(
            description=self.description,
            programs=shlex.quote(str(Path(find_flwr()).parent)),
            home=FLOWER_HOME,
            quiet=" ".join(f"{name}={value}" for name, value in QUIET.items()),
            state=shlex.quote(str(self._state_folder())),
            command=" \\\n  ".join(map(shlex.join, self.command)),
        )
        path = re.sub(r'[\\"]', r"\\\g<0>", str(self.folder.resolve() / SCRIPT)).replace("$", "$$")
        unit = _UNIT.format(description=self.description.rstrip("\\"), account=_account(), script=path)
        return {self.unit: unit.replace("%", "%%").encode(), self.folder / SCRIPT: script.encode()}

    def how_to_start(self) -> list[str]:
        """The unit is copied, since the service's own account must not be able to edit it."""
        return [
            f"  sudo cp {shlex.quote(str(self.unit))} /etc/systemd/system/",
            f"  sudo systemctl enable --now {self.unit.stem}",
            f"  Or, to try it without systemd: sh {shlex.quote(str(self.folder / SCRIPT))}",
        ]

    def _state_folder(self) -> Path:
        """The account's own if it has one, so that the service and commands typed by hand keep one register."""
        with suppress(InputError, OSError):
            check_folder(register_folder())
            return register_folder().parents[1]
        return self.folder.resolve() / "state"


def _account() -> str:
    if os.name != "posix":
        return getpass.getuser()
    import pwd  # the environment's USER can be that of whoever typed `su`

    with suppress(KeyError):
        return pwd.getpwuid(os.geteuid()).pw_name
    return str(os.geteuid())
