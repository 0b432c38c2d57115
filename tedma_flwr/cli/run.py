"""`tedma run`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from tedma_flwr.cli.terminal import note, show


def run(
    folder: Annotated[Path, Argument(help="The Flower app.")],
    superlink: Annotated[str, Argument(help="The connection's name in Flower's config.toml.")],
    run_config: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="As for `flwr run`.")] = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="How long to wait for the run's end.")] = 3 * 3600,
) -> None:
    """Like `flwr run`, but wait, and exit with 1 if it fails."""
    from tedma_flwr.routes.deployment import run_app

    run_id, problem = run_app(folder, superlink, run_config or [], timeout)
    if problem:
        note(f"Error: run {run_id}: {problem.rstrip('.')}. See `flwr log {run_id} {superlink} --show`.")
        raise Exit(1)
    show(f"Run {run_id} completed. `flwr log {run_id} {superlink} --show` names any site that was skipped.")
