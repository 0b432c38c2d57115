"""`tedma log`."""

from tedma_flwr.base.errors import InputError
from tedma_flwr.cli import options as o
from tedma_flwr.cli.terminal import show


def log(key: o.KeyFile = None, site: o.Settings = None) -> None:
    """List what has left this site, and check that the log is intact."""
    from tedma_flwr.report.ledger_wording import describe_log

    ledger = o.settings_of(site, key=key).own_ledger()
    if not ledger.log.exists():
        raise InputError(f"There is no log {str(ledger.log)!r}. Check the path, or else nothing has left yet.")
    show(*describe_log(ledger.entries()))
