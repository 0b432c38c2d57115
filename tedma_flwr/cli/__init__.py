"""The `tedma` command: arguments, progress and printing."""

import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from tedma_flwr.base.errors import InputError
from tedma_flwr.cli import (
    approve,
    check,
    combine,
    demo,
    flower_app,
    inspect,
    keygen,
    log,
    node,
    predict,
    run,
    share,
    simulate,
    study,
    superlink,
)
from tedma_flwr.cli.terminal import note, show

app = typer.Typer(
    help="Estimate which patients a treatment helps, borrowing models, never rows, from other sites.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # they would print local variables, and so patients' values
)
# Each command imports what it needs when it runs, so that `tedma --help` answers at once.
for command in (
    *(demo.demo, simulate.simulate, predict.predict),
    *(keygen.keygen, check.check, share.share, approve.approve, log.log, inspect.inspect, combine.combine),
):
    app.command()(command)
app.command("app")(flower_app.make_app)
app.command()(run.run)


def _add_group(name: str, purpose: str, *commands: Callable[..., None]) -> None:
    app.add_typer(group := typer.Typer(help=purpose, no_args_is_help=True), name=name)
    for command in commands:
        group.command()(command)


_add_group("study", "Start a study.", study.init)
_add_group("node", "Set up a site's Flower node.", node.init)
_add_group("superlink", "Set up Flower's server, and register nodes with it.", superlink.init, superlink.register)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from tedma_flwr.base.version import __version__

        show(f"tedma-flwr {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None: ...


def main() -> None:
    """Run the command. A user's mistake exits with 2 and a message, with no traceback."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            app(prog_name="tedma")
    except InputError as error:
        note(f"Error: {error}")
        sys.exit(2)
