"""The target runs the strategy. Its settings, key and table lie on the SuperLink's host, which it must control."""

from pathlib import Path

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp

from tedma_flwr.flower import TreeAveraging, private_log

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    """Collect the donors' models, fit, and write the four result files."""
    config = context.run_config
    settings, wait = Path(str(config["tedma-site"])), float(config["tedma-connect-timeout"])
    study = str(config.get("tedma-study", "")) or None  # needed only if the settings list several
    with private_log(settings.with_suffix(".log")):
        strategy = TreeAveraging.from_settings(settings, study=study, connect_timeout=wait)
        strategy.start(grid, timeout=float(config["tedma-timeout"])).save(str(config["tedma-out"]))
