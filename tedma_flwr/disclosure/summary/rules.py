"""The rule for every key of a summary that is to be forwarded. A new key needs a line here; docs/forwarding.md too."""

from typing import Any

from tedma_flwr.disclosure.allowlist import Change, Each, Jointly, Rule, apply_rules, keep, settled
from tedma_flwr.disclosure.study.rules import STUDY_RULES
from tedma_flwr.disclosure.summary import average_rules, covariate_rules, decision_rules, survival_rules, text_rules
from tedma_flwr.disclosure.summary.cohort import Cohort
from tedma_flwr.disclosure.summary.redaction import WITHHELD, Record, Redaction
from tedma_flwr.disclosure.summary.rounding import (
    rounded_count,
    rounded_p_value,
    rounded_share,
    rounded_weights,
    to_digits,
    to_step,
)


def forwardable(summary: Record, cohort: Cohort) -> dict[str, Any]:
    """The summary as it may be forwarded, with the same keys. Raises LookupError if one of them has no rule."""
    redaction = Redaction(summary, cohort)
    redacted: dict[str, Any] = apply_rules(summary, SUMMARY_RULES, redaction)
    return redacted | {"forwardable": True, "withheld": redaction.withheld}


def _count(count: int, redaction: Redaction) -> int | None:
    return rounded_count(count, redaction.cohort.least_count)


def _share_of_all_rows(share: float, redaction: Redaction) -> float | None:
    """Of the rows that were used, and those left out for no overlap."""
    rows = redaction.summary["rows"] + redaction.summary["rows_left_out"].get("no_overlap", 0)
    return None if _count(round(share * rows), redaction) is None else rounded_share(share, rows)


def _p_value(p_value: float, redaction: Redaction) -> float:
    return rounded_p_value(p_value)


def _one_digit(count: int, redaction: Redaction) -> int:
    return int(to_digits(count, 1))


def _in_steps_of(step: float) -> Change:
    return lambda value, _: to_step(value, step)


def _site_weights(sites: list[Record], redaction: Redaction) -> list[Record]:
    weights = rounded_weights([site["weight"] for site in sites])
    return [{**site, "weight": weight} for site, weight in zip(sites, weights, strict=True)]


def _all(rule: Rule, *keys: str) -> dict[str, Rule]:
    return dict.fromkeys(keys, rule)


ESTIMATE = _all(settled, *WITHHELD)
_AXIS: dict[str, Rule] = {"covariate": keep, "values": settled}
_NODE: dict[str, Rule] = {
    "sites": keep,
    "effect": settled,
    "rule": _all(keep, "covariate", "is") | _all(settled, "value", "or_missing"),
}
_NODE["branches"] = _NODE

_DIAGNOSTIC: dict[str, Rule] = {"r_hat": _in_steps_of(0.01), "effective_size": _one_digit}
_HAZARD_RATIO = _all(keep, "start", "end") | _all(settled, "estimate", "low", "high")

AGAINST_EACH_ARM: dict[str, Rule] = {
    "value": ESTIMATE,
    "arms": Each({"picked": settled, "value": ESTIMATE, "rule_minus_this": ESTIMATE, "evident": keep}),
}
_RULE_NODE: dict[str, Rule] = {
    "share": settled,
    "arm": keep,
    "question": _all(settled, "covariate", "is", "cut", "levels"),
}
_RULE_NODE["branches"] = _RULE_NODE
SMALL_RULE: dict[str, Rule] = {"tree": _RULE_NODE, "held_out": AGAINST_EACH_ARM}

RUN_RULES: dict[str, Rule] = {
    # What was asked, and how it was run
    **_all(keep, "comparisons", "least_benefit", "borrowed"),
    "pooled": Each(keep),
    "guarantees": Each(_all(keep, "epsilon", "delta")),
    "warnings": text_rules.warning,
    **_all(keep, "format", "forwardable", "target", "learner", "method", "seed", "study", "version"),
    **_all(Each(keep), "withheld", "policy", "libraries"),
    "treatment": STUDY_RULES["treatment"],
    "outcome": STUDY_RULES["outcome"],
    # The table
    "rows": _count,
    **_all(Each(_count), "rows_left_out", "lost_by_arm", "missing_values"),
}

SUMMARY_RULES: dict[str, Rule] = {
    **RUN_RULES,
    "treated_rows": _count,
    "propensity": {"known": keep, "low": settled, "high": settled, "within_strata": keep},
    "sampling": _all(keep, "weights", "cluster")
    | {"effective_rows": _count, "clusters": _one_digit, "design_effect": _in_steps_of(0.5)},
    "poor_overlap": _share_of_all_rows,
    "overlap": {
        "left_out": text_rules.left_out_group,
        "propensities": _all(keep, "low", "high") | _all(_count, "treated", "control"),
        "balance": Jointly(
            covariate_rules.balance, _all(keep, "covariate", "level") | _all(settled, "before", "after")
        ),
    },
    # Findings in words
    **_all(keep, "not_run", "within_leak_budget"),
    "verdict": _all(keep, "direction", "rests_on", "conflict"),
    # Averages
    "average_effect": Jointly(average_rules.borrowed_effect, ESTIMATE),
    "local_average_effect": Jointly(average_rules.own_effect("local_average_effect"), ESTIMATE),
    "doubly_robust_effect": Jointly(average_rules.own_effect("doubly_robust_effect"), ESTIMATE),
    "borrowing_gain": Jointly(average_rules.borrowing_gain, ESTIMATE),
    "borrowing_worth": _all(_one_digit, "for_the_average", "for_each_patient"),
    "effect_groups": Jointly(average_rules.effect_groups, ESTIMATE | {"rows": _count, "predicted": settled}),
    "rule_values": Jointly(
        average_rules.rule_values, Each({"value": ESTIMATE, "treats": settled, "borrowed_minus_this": ESTIMATE})
    ),
    "network": Jointly(
        average_rules.network,
        {
            "sites": ESTIMATE | {"name": keep},
            "average": ESTIMATE,
            "spread": settled,
            "i_squared": _in_steps_of(0.05),
            "prediction": _all(settled, "low", "high"),
        },
    ),
    "meta_regression": Jointly(
        average_rules.meta_regression,
        {
            "ratio": keep,
            "terms": ESTIMATE | _all(keep, "covariate", "level", "reference", "step"),
            "explained": _in_steps_of(0.05),
        },
    ),
    "relative_effects": Jointly(
        average_rules.relative_effects, {"measure": keep} | _all(settled, "estimate", "low", "high")
    ),
    "number_needed_to_treat": Jointly(
        average_rules.number_needed, {"to": keep} | _all(settled, "estimate", "low", "high")
    ),
    "baseline_risk_groups": Jointly(
        average_rules.risk_groups, ESTIMATE | {"rows": _count} | _all(settled, "baseline_risk", "at_one_ratio")
    ),
    "survival": Jointly(
        survival_rules.survival,
        {
            **_all(ESTIMATE, "risk", "rmst"),
            **_all(_HAZARD_RATIO, "hazard_ratio", "periods"),
            "changes_with_time": {"p_value": _p_value, "evident": keep},
            "events": Each(_count),
            "curves": _all(settled, "times", "treated", "control"),
            "competing": ESTIMATE | {"evident": keep, "donors": keep},
        },
    ),
    "from_donors_alone": {
        "assumed_baseline": lambda baseline, _: to_digits(baseline, 2),
        "baseline_is_implied": keep,
        "kinds": Jointly(average_rules.kinds_of_donor, ESTIMATE | {"sites": keep}),
    },
    # Tests and shares, which have no direction
    "variation": {"evident": keep, "p_value": _p_value, "tests": Each(_p_value)},
    "modifiers": {"covariate": keep, "p_value": _p_value, "evident": keep},
    "convergence": _all(keep, "chains", "sweeps")
    | _all(_DIAGNOSTIC, "average_effect", "local_average_effect", "worst_patient"),
    "importance": {"site": _in_steps_of(0.01), "covariates": Each(_in_steps_of(0.01))},
    "sites": Jointly(
        _site_weights,
        _all(keep, "name", "status", "reason", "flag") | {"weight": settled, "fidelity": _in_steps_of(0.01)},
    ),
    # Along the covariates
    "linear_projection": {
        "terms": Jointly(
            covariate_rules.projection_terms,
            ESTIMATE | {"covariate": keep} | _all(settled, "level", "reference", "step"),
        ),
        "p_value": _p_value,
    },
    "curves": Jointly(
        covariate_rules.curves,
        {
            **_AXIS,
            "effects": ESTIMATE,
            "p_value": _p_value,
            "evident": keep,
            "sites": {"name": keep, "weights": settled, "effects": settled},
        },
    ),
    "weights_vary_along": covariate_rules.weights_vary_along,
    "effect_map": Jointly(covariate_rules.effect_map, {"across": _AXIS, "up": _AXIS, "effects": settled}),
    "tree": Jointly(covariate_rules.tree, _NODE),
    # Towards a decision
    "subgroups": Jointly(
        decision_rules.subgroups,
        {
            "covariate": keep,
            "groups": {"label": settled, "rows": _count, "effect": ESTIMATE, "own_effect": ESTIMATE},
            "interaction": _all(_p_value, "with_borrowing", "own_rows", "p_value") | {"evident": keep},
        },
    ),
    "sensitivity": Jointly(decision_rules.sensitivity, {"without": ESTIMATE | {"name": keep}, "sceptical": ESTIMATE}),
    "e_value": Jointly(
        decision_rules.e_value,
        {"measure": keep, "risk_ratio": ESTIMATE, "of_estimate": settled, "of_interval": settled},
    ),
    "small_rule": Jointly(decision_rules.small_rule, SMALL_RULE),
    "ranking": Jointly(
        decision_rules.ranking,
        {"autoc": ESTIMATE, "qini": ESTIMATE, "evident": keep, "curve": ESTIMATE | {"share": settled}},
    ),
}
