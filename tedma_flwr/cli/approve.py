"""`tedma approve`."""

from functools import partial

from typer import Exit

from tedma_flwr.cli import options as o
from tedma_flwr.cli.prompts import confirm
from tedma_flwr.cli.terminal import note


def approve(study: o.StudyFile = None, key: o.KeyFile = None, site: o.Settings = None, yes: o.Yes = False) -> None:
    """Show the new model that a node holds back, and approve it."""
    from tedma_flwr.routes.by_file import approve_waiting

    if not approve_waiting(o.settings_of(site, study=study, key=key), partial(confirm, "Approve it?", yes)):
        note("Nothing was approved.")
        raise Exit(1)
    note("Approved. The node sends it when it is next asked.")
