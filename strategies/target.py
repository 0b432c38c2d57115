"""The target runs the strategy. Its settings, key and table lie on the SuperLink's host, which it must control."""

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp

from tedma_flwr.flower import TreeAveraging

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    """Collect the donors' models, fit, and write the four result files."""
    config = context.run_config
    wait = float(config["tedma-connect-timeout"])
    strategy = TreeAveraging.from_settings(str(config["tedma-site"]), connect_timeout=wait)
    strategy.start(grid, timeout=float(config["tedma-timeout"])).save(str(config["tedma-out"]))
