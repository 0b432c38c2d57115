"""`tedma log`."""

from tedma_flwr.cli import options as o
from tedma_flwr.cli.terminal import show


def log(key: o.KeyFile = None, site: o.Settings = None) -> None:
    """List what has left this site and what it spent, and check that the log is intact."""
    from tedma_flwr.routes.audit import audit

    show(*audit(o.each_study_settings(site, None, key=key)))
