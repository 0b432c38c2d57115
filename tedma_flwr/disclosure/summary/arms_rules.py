"""The rules for a summary with several arms. Each arm's own summary is redacted with its part of one budget."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from tedma_flwr.disclosure.allowlist import Each, Jointly, Rule, apply_rules, keep
from tedma_flwr.disclosure.summary import decision_rules
from tedma_flwr.disclosure.summary.average_rules import borrowed_effect
from tedma_flwr.disclosure.summary.cohort import Cohort
from tedma_flwr.disclosure.summary.redaction import WITHHELD, Record, Redaction
from tedma_flwr.disclosure.summary.rounding import step_for
from tedma_flwr.disclosure.summary.rules import (
    AGAINST_EACH_ARM,
    ESTIMATE,
    RUN_RULES,
    SMALL_RULE,
    SUMMARY_RULES,
    forwardable,
)


@dataclass(frozen=True)
class _AmongArms(Redaction):
    """Its own cohort are those of the rule that picks among the `arms`."""

    arms: dict[str, Redaction] = field(default_factory=dict)


def forwardable_arms(summary: Record, by_arm: Sequence[Cohort], whole: Cohort) -> dict[str, Any]:
    """The summary as it may be forwarded, with the same keys. Raises LookupError if one of them has no rule."""
    arms = {name: Redaction(each, cohort) for (name, each), cohort in zip(summary["arms"].items(), by_arm, strict=True)}
    redaction, redacted = _AmongArms(summary, whole, arms=arms), {}
    for name, each in arms.items():
        redacted[name] = forwardable(each.summary, each.cohort)
    # The run's warnings are its arms', and only an arm's cohort know the groups that its warnings describe.
    warnings = list(dict.fromkeys(warning for each in redacted.values() for warning in each["warnings"]))
    rest: dict[str, Any] = apply_rules({**summary, "arms": None, "warnings": None}, ARMS_RULES, redaction)
    return rest | {"forwardable": True, "withheld": redaction.withheld, "arms": redacted, "warnings": warnings}


def _named_effect(found: Record, redaction: _AmongArms) -> Record:
    """The very figure that its arm's summary has."""
    return {**found, **borrowed_effect(found, redaction.arms[found["arm"]])}


def _difference(found: Record, redaction: _AmongArms) -> Record:
    """It gives either arm's effect with the other's, so it is shown only if both are, and rounded as coarsely."""
    pair = [redaction.arms[found[key]] for key in ("arm", "against")]
    averages = [each.summary["average_effect"] for each in pair]
    stands = all(borrowed_effect(*each)["estimate"] is not None for each in zip(averages, pair, strict=True))
    if not redaction.permits("arm_differences", both=stands):
        return {**found, **WITHHELD}
    shares = (each.patients_share(average["se"]) for each, average in zip(pair, averages, strict=True))
    return redaction.effect(found, step_for(found["se"], max(shares)))


def _differences(found: list[Record], redaction: _AmongArms) -> list[Record]:
    return [_difference(each, redaction) for each in found]


def _best_arm(found: Record, redaction: _AmongArms) -> Record:
    return decision_rules.against_each_arm(found, redaction, "best_arm", _evaluated(found, redaction))


def _small_rule(found: Record, redaction: _AmongArms) -> Record:
    tree = decision_rules.small_tree(found["tree"], redaction, list(redaction.arms.values()))
    if held_out := found["held_out"]:
        held_out = decision_rules.against_each_arm(held_out, redaction, "small_rule", _evaluated(held_out, redaction))
    return {**found, "tree": tree, "held_out": held_out}


def _evaluated(found: Record, redaction: _AmongArms) -> list[Redaction]:
    return [each for name, each in redaction.arms.items() if name in found["arms"]]


ARMS_RULES: dict[str, Rule] = {
    **RUN_RULES,
    "rows_by_arm": SUMMARY_RULES["rows_left_out"],
    "sites": SUMMARY_RULES["sites"],
    "average_effect": Jointly(_named_effect, ESTIMATE | {"arm": keep}),
    "arms": Each(SUMMARY_RULES),
    "arm_differences": Jointly(_differences, ESTIMATE | dict.fromkeys(("arm", "against", "evident"), keep)),
    "best_arm": Jointly(_best_arm, AGAINST_EACH_ARM),
    "small_rule": Jointly(_small_rule, SMALL_RULE),
}
