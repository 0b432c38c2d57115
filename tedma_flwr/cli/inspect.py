"""`tedma inspect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tedma_flwr.cli.prompts import unlock_key
from tedma_flwr.cli.terminal import show


def inspect(
    payload: Annotated[Path, Argument(help="A payload file.")],
    study: Annotated[Path | None, Option(metavar="FILE", help="Verify it against this study.")] = None,
    key: Annotated[Path | None, Option(metavar="FILE", help="The target's NAME.key, to show what it holds.")] = None,
) -> None:
    """Say what a payload is and, to its target, every number that it holds."""
    from tedma_flwr.routes.by_file import inspect_file
    from tedma_flwr.study.definition import Study

    show(*inspect_file(payload, Study.read(study) if study else None, unlock_key(key) if key else None))
