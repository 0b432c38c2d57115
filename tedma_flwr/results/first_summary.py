"""A summary of an earlier format, read as one of today's."""

from collections.abc import Mapping
from typing import Any

from tedma_flwr.results.summary import Direction

_PLAIN_DESIGN: dict[str, Any] = {
    "comparisons": 1,
    "survival": None,
    "from_donors_alone": None,
    "pooled": {},
    "guarantees": {},
    "convergence": None,
    "sampling": None,
    "meta_regression": None,
}
_NO_DECISIONS: dict[str, Any] = {
    "least_benefit": 0.0,
    "subgroups": [],
    "small_rule": None,
    "ranking": None,
    "sensitivity": None,
    "e_value": None,
}


def upgraded(summary: Mapping[str, Any]) -> Mapping[str, Any]:
    """The summary with every key of the present format. What its release did not work out is left empty."""
    summary = {**_NO_DECISIONS, **summary}
    if "arms" in summary:
        return {**summary, "arms": {arm: upgraded(each) for arm, each in summary["arms"].items()}}
    summary = {**_PLAIN_DESIGN, **summary}
    summary["outcome"] = outcome = {**dict.fromkeys(("entry", "exposure")), "competing": [], **summary["outcome"]}
    if summary.get("format") != 1:
        return summary
    direction, by_own_rows = (_direction(summary, key) for key in ("average_effect", "doubly_robust_effect"))
    return {
        "verdict": {
            "direction": direction,
            "rests_on": "own-rows" if by_own_rows == direction != "unclear" else "network",
            "conflict": {direction, by_own_rows} == {"helps", "harms"},
        },
        "network": None,
        "relative_effects": [],
        "number_needed_to_treat": None,
        "baseline_risk_groups": [],
        "modifiers": [],
        "borrowing_worth": None,
        "lost_by_arm": {},
        "overlap": {"left_out": [], "propensities": [], "balance": []},
        "within_leak_budget": [],
        "not_run": [],
        "forwardable": False,
        "withheld": {},
        **summary,
        "outcome": {"kind": "number" if outcome["event"] is None else "yes-no", **outcome},
        "curves": [{"evident": curve["p_value"] < 0.05, **curve} for curve in summary["curves"]],
    }


def _direction(summary: Mapping[str, Any], key: str) -> Direction:
    if summary[key]["low"] <= 0 <= summary[key]["high"]:
        return "unclear"
    return "helps" if (summary[key]["low"] > 0) == (summary["outcome"]["better"] == "higher") else "harms"
