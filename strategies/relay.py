"""A coordinator that is no site and holds no private key passes payloads from donors to targets."""

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp

from tedma_flwr.flower import BlindRelay

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    """Collect and deliver. The run fails if a target was not served."""
    config = context.run_config
    study, wait = str(config["tedma-study"]) or "study.toml", float(config["tedma-connect-timeout"])
    relay = BlindRelay(study, payloads=str(config["tedma-payloads"]), connect_timeout=wait)
    relay.start(grid, timeout=float(config["tedma-timeout"])).check()
