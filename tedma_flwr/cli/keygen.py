"""`tedma keygen`."""

import os
import sys
from getpass import getpass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tedma_flwr.base.errors import InputError
from tedma_flwr.cli.terminal import note, show


def keygen(
    name: Annotated[str, Argument(help="The site's name in the study.")],
    out: Annotated[Path, Option(metavar="DIR", help="Write NAME.key and NAME.pub here.")],
    passphrase: Annotated[bool, Option("--passphrase", help="Lock the key: asks, or reads TEDMA_PASSPHRASE.")] = False,
) -> None:
    """Make a site's keys, and print its entry for the study."""
    import tomli_w

    from tedma_flwr.exchange.keys import PASSPHRASE_VARIABLE, SiteKey

    secret = os.environ.get(PASSPHRASE_VARIABLE) if passphrase else None
    if passphrase and not secret:
        secret = getpass("Passphrase: ") if sys.stdin.isatty() else None
        if not secret or secret != getpass("Again: "):
            raise InputError(f"No passphrase was given twice alike. Try again, or put it in {PASSPHRASE_VARIABLE}.")
    key = SiteKey.generate(name)
    path = key.save(out, secret)
    note(f"Wrote {path}, which stays at this site, and {path.with_suffix('.pub')}, which goes to the target.")
    show(*tomli_w.dumps({"sites": {key.name: key.public.model_dump()}}).splitlines())
