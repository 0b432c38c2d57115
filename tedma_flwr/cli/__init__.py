"""The `tedma` command: arguments, progress and printing."""

import sys
import warnings

import typer

from tedma_flwr.base.errors import InputError
from tedma_flwr.cli import deploying, filing, trying
from tedma_flwr.cli.terminal import note

app = typer.Typer(
    help="Estimate which patients a treatment helps, borrowing models, never rows, from other sites.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # they would print local variables, and so patients' values
)
# Each command imports what it needs when it runs, so that `tedma --help` answers at once.
for commands in (trying.app, filing.app, deploying.app):
    app.add_typer(commands)


def main() -> None:
    """Run the command. A user's mistake exits with 2 and a message, with no traceback."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            app(prog_name="tedma")
    except InputError as error:
        note(f"Error: {error}")
        sys.exit(2)
