"""For Flower's simulation runtime only, where a node's config holds just its partition's number.

Node N takes the Nth of the `*/site.toml` files, sorted, in the folder that the run config names as `tedma-sites`.
"""

from pathlib import Path

from flwr.app import Context, Message
from flwr.clientapp import ClientApp
from flwr.clientapp.typing import ClientAppCallable

from tedma_flwr.flower import mount


def find_settings(message: Message, context: Context, call_next: ClientAppCallable) -> Message:
    """Give the node the config that a real one would have been started with."""
    settings = sorted(Path(str(context.run_config["tedma-sites"])).glob("*/site.toml"))
    if (number := int(context.node_config["partition-id"])) < len(settings):
        context.node_config["tedma-site"] = str(settings[number])
    return call_next(message, context)


app = mount(ClientApp(mods=[find_settings]))
