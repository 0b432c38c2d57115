"""`tedma run`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from tedma_flwr.cli.terminal import note, show
from tedma_flwr.report.run_log import RunLine


def run(
    folder: Annotated[Path, Argument(help="The SuperLink's folder, to run its own app, or else a Flower app.")],
    superlink: Annotated[
        str | None, Argument(help="After an app: the SuperLink's folder, or its name in Flower's config.toml.")
    ] = None,
    run_config: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="As for `flwr run`.")] = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="How long to wait for the run's end.")] = 3 * 3600,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only ask whether each site is ready. No table is read, and no model leaves.")
    ] = False,
) -> None:
    """Like `flwr run`, but wait, say who answered, and exit with 1 if it fails."""
    from tedma_flwr.routes.flower_run import follow_run, start_run
    from tedma_flwr.routes.hosts.superlink import APP, connection_to, set_up_connection

    app, link = (folder, connection_to(superlink)) if superlink else (folder / APP, set_up_connection(folder))
    run_id, warnings = start_run(app, link, run_config or [], dry_run), list[str]()
    show(f"Run {run_id} started.")

    def on_line(line: RunLine) -> None:
        if line.kind == "warning":
            warnings.append(line.text)
        else:
            (note if line.kind == "progress" else show)(line.text)

    try:
        problem = follow_run(run_id, link, timeout, on_line)
    except KeyboardInterrupt:
        note(f"Run {run_id} goes on. {link.to_type('stop', run_id)} ends it.")
        raise
    if problem:
        for warning in warnings:
            show(warning)
        note(f"Error: run {run_id}: {problem.rstrip('.')}. See {link.to_type('log', '--show', run_id)}.")
        raise Exit(1)
    if dry_run:
        show(" ".join(["The dry run is over, and nothing left any site.", *(warnings or ["Every site is ready."])]))
        raise Exit(int(bool(warnings)))
    show(" ".join([f"Run {run_id} completed{', with a warning' * bool(warnings)}.", *warnings]))
