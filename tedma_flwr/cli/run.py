"""`tedma run`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from tedma_flwr.cli.terminal import note, show
from tedma_flwr.report.run_log import RunLine


def run(
    folder: Annotated[Path, Argument(help="The Flower app.")],
    superlink: Annotated[str, Argument(help="The connection's name in Flower's config.toml.")],
    run_config: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="As for `flwr run`.")] = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="How long to wait for the run's end.")] = 3 * 3600,
) -> None:
    """Like `flwr run`, but wait, say who answered, and exit with 1 if it fails."""
    from tedma_flwr.routes.flower_run import follow_run, start_run

    run_id, warnings = start_run(folder, superlink, run_config or []), list[str]()
    show(f"Run {run_id} started.")

    def on_line(line: RunLine) -> None:
        if line.kind == "warning":
            warnings.append(line.text)
        else:
            (note if line.kind == "progress" else show)(line.text)

    try:
        problem = follow_run(run_id, superlink, timeout, on_line)
    except KeyboardInterrupt:
        note(f"Run {run_id} goes on. `flwr stop {run_id} {superlink}` ends it.")
        raise
    if problem:
        for warning in warnings:
            show(warning)
        note(f"Error: run {run_id}: {problem.rstrip('.')}. See `flwr log {run_id} {superlink} --show`.")
        raise Exit(1)
    show(" ".join([f"Run {run_id} completed{', with a warning' * bool(warnings)}.", *warnings]))
