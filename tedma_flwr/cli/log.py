"""`tedma log`."""

from tedma_flwr.base.errors import InputError
from tedma_flwr.cli import options as o
from tedma_flwr.cli.terminal import show


def log(key: o.KeyFile = None, site: o.Settings = None) -> None:
    """List what has left this site, and check that the log is intact."""
    from tedma_flwr.report.ledger_wording import describe_log

    studies = o.each_study_settings(site, None, key=key)
    keeping = [settings for settings in studies if settings.key or settings.ledger] or studies
    ledgers = {ledger.log: ledger for ledger in (settings.own_ledger() for settings in keeping)}
    if not any(path.exists() for path in ledgers):
        paths = " or ".join(repr(str(path)) for path in ledgers)
        raise InputError(f"There is no log {paths}. Check the path, or else nothing has left yet.")
    for path, ledger in ledgers.items():
        if len(ledgers) > 1:
            show(f"Ledger {ledger.folder}")
        show(*describe_log(ledger.lines()) if path.exists() else ["Nothing has left yet."])
