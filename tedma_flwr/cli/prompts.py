"""Asking the person at the terminal."""

import sys
from getpass import getpass
from pathlib import Path
from typing import TYPE_CHECKING

from tedma_flwr.base.errors import InputError
from tedma_flwr.cli.terminal import show

if TYPE_CHECKING:
    from tedma_flwr.exchange.keys import SiteKey


def confirm(question: str, yes: bool, lines: list[str]) -> bool:
    """Show the lines, and say whether the user agrees."""
    show(*lines)
    if yes:
        return True
    print(f"\n{question} [y/N] ", end="", file=sys.stderr, flush=True)
    if not (answer := sys.stdin.readline()):
        raise InputError("Nobody answered, so nothing was written. In a script, add --yes.")
    return answer.strip().lower() in ("y", "yes")


def unlock_key(path: Path) -> "SiteKey":
    """The key in a file, after asking for its passphrase if it needs one."""
    from tedma_flwr.exchange.keys import LockedKeyError, SiteKey

    try:
        return SiteKey.read(path)
    except LockedKeyError:
        if not sys.stdin.isatty():
            raise
        return SiteKey.read(path, getpass("The key's passphrase: "))
