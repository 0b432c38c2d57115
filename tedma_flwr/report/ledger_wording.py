"""A site's ledger in plain words."""

from collections.abc import Sequence

from tedma_flwr.disclosure.payload.spending import Spending
from tedma_flwr.exchange.ledger import Entry, Forwarding
from tedma_flwr.report.contents import describe_group_limits, describe_policy


def describe_log(entries: Sequence[Entry | Forwarding]) -> list[str]:
    """What has left a site, what was held back or approved, and what was written to be forwarded."""
    lines = []
    for entry in entries:
        if isinstance(entry, Forwarding):
            lines += [
                f"{entry.time}  written to be forwarded, in {entry.folder}: study {entry.study[:16]}",
                f"  policy: {describe_group_limits(entry.policy)}",
                *(f"  SHA-256 of {name}: {digest}" for name, digest in entry.files.items()),
            ]
            continue
        holds = "refusal that spends epsilon" if entry.reason and entry.holds == "model" else entry.holds
        what = f"a {holds}" + (f" ({entry.reason})" if entry.reason else f" by {entry.origin.learner}")
        whom = f" to {entry.target}" if entry.target else ""
        lines += [
            f"{entry.time}  {entry.event}{whom}: {what}, {entry.body[:12]}, study {entry.origin.study[:16]}",
            f"  policy: {describe_policy(entry.origin.policy)}",
            *([f"  payload's SHA-256: {entry.payload}"] if entry.payload else []),
        ]
    return [*lines, "Each entry agrees with all before it."]


def describe_spending(spent: Spending, total: float | None) -> list[str]:
    """What a site's models have spent in all, beside the `total` that its policy allows."""
    models = f"{spent.private:,} {'model' if spent.private == 1 else 'models'} with a guarantee"
    lines = [f"Spent in all: epsilon {spent.epsilon:g} and delta {spent.delta:g}, on {models}."]
    if total is not None:
        lines[0] += f" Of the total_epsilon of {total:g}, {max(0, round(total - spent.epsilon, 9)):g} remains."
    if spent.without_guarantee:
        others = "1 model" if spent.without_guarantee == 1 else f"{spent.without_guarantee:,} models"
        lines.append(f"This site has also released {others} without a guarantee, which these figures do not cover.")
    return lines


def describe_other_ledgers(paths: Sequence[str]) -> list[str]:
    """Where an earlier model was logged, for an operator whose present ledger does not show it."""
    return [f"An earlier answer of this key, or of this site in this study, is logged in {path}." for path in paths]
