"""`tedma app`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tedma_flwr.cli.terminal import show


def make_app(
    folder: Annotated[Path, Argument(help="Where to write the app.")],
    role: Annotated[str, Option(metavar="target|relay", help="Who holds the SuperLink.")] = "target",
) -> None:
    """Write a ready Flower app."""
    from tedma_flwr.routes.deployment import write_app

    write_app(folder, role)
    show(f"Wrote the {role}'s app to {folder}. Its pyproject.toml lists the run config. Start it with `tedma run`.")
