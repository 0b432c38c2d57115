"""Asking the person at the terminal."""

import sys
from getpass import getpass
from pathlib import Path
from typing import TYPE_CHECKING

from tedma_flwr.base.errors import InputError
from tedma_flwr.cli.terminal import show

if TYPE_CHECKING:
    from tedma_flwr.exchange.keys import SiteKey
    from tedma_flwr.routes.proposal import Proposal


def confirm(question: str, yes: bool, proposal: "Proposal") -> bool:
    """Show the proposal, with its listing if that is asked for, and say whether the user agrees."""
    show(*proposal.lines)
    while not yes:
        print(f"\n{question} [y/N, or l to list every number] ", end="", file=sys.stderr, flush=True)
        if not (answer := sys.stdin.readline()):
            raise InputError("Nobody answered, so nothing was written. In a script, add --yes.")
        if (answer := answer.strip().lower()) not in ("l", "list"):
            return answer in ("y", "yes")
        show("", *proposal.listing)
    return True


def unlock_key(path: Path) -> "SiteKey":
    """The key in a file, after asking for its passphrase if it needs one."""
    from tedma_flwr.exchange.keys import LockedKeyError, SiteKey

    try:
        return SiteKey.read(path)
    except LockedKeyError:
        if not sys.stdin.isatty():
            raise
        return SiteKey.read(path, getpass("The key's passphrase: "))
