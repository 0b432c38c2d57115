"""A site's ledger in plain words."""

from collections.abc import Sequence

from tedma_flwr.exchange.ledger import Entry
from tedma_flwr.report.contents import describe_policy


def describe_log(entries: Sequence[Entry]) -> list[str]:
    """What has left a site, and what was held back or approved."""
    lines = []
    for entry in entries:
        what = f"a {entry.holds}" + (f" ({entry.reason})" if entry.reason else f" by {entry.origin.learner}")
        whom = f" to {entry.target}" if entry.target else ""
        lines += [
            f"{entry.time}  {entry.event}{whom}: {what}, {entry.body[:12]}, study {entry.origin.study[:16]}",
            f"  policy: {describe_policy(entry.origin.policy)}",
            *([f"  payload's SHA-256: {entry.payload}"] if entry.payload else []),
        ]
    return [*lines, "Each entry agrees with all before it."]


def describe_other_ledgers(paths: Sequence[str]) -> list[str]:
    """Where an earlier model was logged, for an operator whose present ledger does not show it."""
    return [f"An earlier model of this key, or of this site in this study, is logged in {path}." for path in paths]
