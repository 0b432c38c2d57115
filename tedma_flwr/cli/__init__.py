"""The `tedma` command: arguments, progress and printing."""

import sys
import warnings

from tedma_flwr.base.errors import InputError
from tedma_flwr.cli.commands import app
from tedma_flwr.cli.terminal import note


def main() -> None:
    """Run the command. A user's mistake exits with 2 and a message, with no traceback."""
    warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
    try:
        app(prog_name="tedma")
    except InputError as error:
        note(f"Error: {error}")
        sys.exit(2)
