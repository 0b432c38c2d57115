"""The summary's figures in plain words, for the terminal and the page alike."""

import math
from collections.abc import Mapping
from typing import Any

Summary = Mapping[str, Any]

_LEFT_OUT = {"no_treatment": "with no treatment", "other_arm": "in another arm", "no_outcome": "with no outcome"}


def interval(figure: Summary, sign: str = "+") -> str:
    """An estimate and its interval, to as many digits as the interval's width supports."""
    width = figure["high"] - figure["low"]
    digits = min(12, max(0, 1 - math.floor(math.log10(width / 2)))) if width > 0 else 2
    estimate, low, high = (f"{figure[key]:{sign}.{digits}f}" for key in ("estimate", "low", "high"))
    return f"{estimate} ({low} to {high})"


def question(summary: Summary) -> str:
    """What was compared with what."""
    arms, outcome = summary["treatment"], summary["outcome"]
    measure = (
        outcome["column"] if outcome["event"] is None else f"the chance of {outcome['column']} = {outcome['event']}"
    )
    contrast = f"{arms['column']} = {arms['treated']} (against {arms['control']})"
    return f"Effect of {contrast} on {measure}; {outcome['better']} is better."


def verdict(summary: Summary) -> str:
    """Whether the treatment helps on average."""
    effect = summary["average_effect"]
    if effect["low"] <= 0 <= effect["high"]:
        return "The data cannot tell whether the treatment helps here on average."
    helps = (effect["low"] > 0) == (summary["outcome"]["better"] == "higher")
    return f"On average, the treatment {'helps' if helps else 'does harm'} here."


def borrowing(summary: Summary) -> str:
    """Whether borrowing helped on held-out rows."""
    gain = summary["borrowing_gain"]
    if not summary["borrowed"]:
        return "Nothing was borrowed: this is the local model."
    if gain["low"] <= 0 <= gain["high"]:
        return "The target's held-out rows cannot tell whether borrowing helped."
    return f"On held-out rows, borrowing did {'better' if gain['low'] > 0 else 'worse'} than the local model."


def rows_used(summary: Summary) -> str:
    """How many rows were used and left out."""
    left_out = [f"{count:,} {_LEFT_OUT[reason]}" for reason, count in summary["rows_left_out"].items() if count]
    return f"{summary['rows']:,} rows used" + (f"; left out: {', '.join(left_out)}" if left_out else "")


def averages(summary: Summary) -> list[tuple[str, str]]:
    """The three estimates of the average effect, each with its name."""
    names = {
        "average_effect": "with borrowing",
        "local_average_effect": "local model",
        "doubly_robust_effect": "own rows, doubly robust",
    }
    return [
        (name, interval(summary[key])) for key, name in names.items() if summary["borrowed"] or key != "average_effect"
    ]


def used_sites(summary: Summary) -> list[Summary]:
    """The sites used, heaviest first."""
    return sorted((site for site in summary["sites"] if site["status"] == "used"), key=lambda site: -site["weight"])


def skipped_sites(summary: Summary) -> dict[str, list[str]]:
    """The skipped sites under each reason."""
    by_reason: dict[str, list[str]] = {}
    for site in summary["sites"]:
        if site["status"] == "skipped":
            by_reason.setdefault(site["reason"], []).append(site["name"])
    return by_reason
