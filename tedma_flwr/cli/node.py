"""`tedma node init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tedma_flwr.cli.terminal import show


def init(
    name: Annotated[str, Argument(help="The site's name in the study.")],
    superlink: Annotated[str, Option(metavar="HOST:PORT", help="Where the SuperLink is reached.")],
    certificate: Annotated[Path, Option(metavar="FILE", help="The SuperLink's certificate, or its authority's.")],
    out: Annotated[Path, Option(metavar="DIR", help="The node's folder. It must last: it holds keys and the ledger.")],
    data: Annotated[Path | None, Option(metavar="FILE", help="This site's table.")] = None,
    key: Annotated[Path | None, Option(metavar="FILE", help="The site's NAME.key, if it has one already.")] = None,
    target: Annotated[bool, Option("--target", help="Also take what a relay delivers.")] = False,
    forward_only: Annotated[
        bool, Option("--forward-only", help="Hold no table and no key: forward the files from `tedma share`.")
    ] = False,
    port: Annotated[int, Option(metavar="N", help="A free port on 127.0.0.1, for the node's own processes.")] = 9094,
) -> None:
    """Set up a site's node: its keys, its settings, and a service that restarts it."""
    from tedma_flwr.routes.hosts.node import set_up_node

    roles = {"is_target": target, "forwards_only": forward_only}
    show(*set_up_node(name, out, superlink, certificate, data=data, key=key, port=port, **roles))
