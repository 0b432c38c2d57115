"""What is forwarded for a target below its policy's minimums: what was asked and of whom, and no finding.

A weight, a p-value or a verdict would each be a function of a few patients' outcomes. So all keys go but those named
here, and a new key is withheld unless it is added.
"""

from typing import Any

from tedma_flwr.disclosure.allowlist import apply_rules
from tedma_flwr.disclosure.summary.redaction import WITHHELD, Record, Redaction
from tedma_flwr.disclosure.summary.rules import RUN_RULES

_REASON = "the policy asks for {min_arm} patients in each arm, and for {min_events} events and non-events"
_TOLD_OF_ROWS = ("warnings", "borrowed", "rows_left_out", "lost_by_arm", "missing_values")


def without_findings(redaction: Redaction) -> dict[str, Any]:
    """The summary, of one arm or of several, with the same keys."""
    reason = _REASON.format(**redaction.cohort.policy.model_dump())

    def emptied(summary: Record) -> dict[str, Any]:
        asked = apply_rules({key: summary[key] for key in RUN_RULES if key not in _TOLD_OF_ROWS}, RUN_RULES, redaction)
        rest = {key: _empty(value) for key, value in summary.items()}
        sites = [dict.fromkeys(site) | {"name": site["name"]} for site in summary["sites"]]
        arms = {"arms": {arm: emptied(each) for arm, each in summary["arms"].items()}} if "arms" in summary else {}
        return {**rest, **asked, **arms, "sites": sites, "forwardable": True, "withheld": {"findings": reason}}

    return emptied(redaction.summary)


def _empty(value: object) -> object:
    """An estimate keeps its shape, so that a program finds `average_effect` where it always is."""
    if isinstance(value, dict) and WITHHELD.keys() <= value.keys():
        return dict.fromkeys(value)
    return [] if isinstance(value, list) else None
