"""`tedma superlink init` and `tedma superlink register`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tedma_flwr.cli.terminal import show


def init(
    address: Annotated[str, Option(metavar="HOST:PORT", help="Where the sites reach this host.")],
    out: Annotated[Path, Option(metavar="DIR", help="The SuperLink's folder.")],
    target: Annotated[str | None, Option(metavar="NAME", help="The target that runs it. With none, a relay.")] = None,
    data: Annotated[Path | None, Option(metavar="FILE", help="The target's table.")] = None,
    key: Annotated[Path | None, Option(metavar="FILE", help="The target's NAME.key, if it has one already.")] = None,
    listen: Annotated[
        str | None, Option(metavar="HOST", help="This host's own address, if not that of --address, as behind NAT.")
    ] = None,
) -> None:
    """Set up the SuperLink: its certificate, its app, and a service that restarts it."""
    from tedma_flwr.routes.hosts.superlink import set_up_superlink

    show(*set_up_superlink(out, address, listen=listen, target=target, data=data, key=key))


def register(
    folder: Annotated[Path, Argument(help="The SuperLink's folder.")],
    keys: Annotated[list[Path], Argument(help="The NAME-node.pub of each site.")],
) -> None:
    """Let sites' nodes connect to the running SuperLink."""
    from tedma_flwr.routes.hosts.superlink import register_nodes

    for line in register_nodes(folder, keys):
        show(line)
