"""The rules for what a summary shows along the covariates. Such detail can point to a patient, so it has a budget."""

from itertools import compress
from typing import Any

import numpy as np

from tedma_flwr.base.types import Bools
from tedma_flwr.disclosure.summary.redaction import Record, Redaction
from tedma_flwr.disclosure.summary.rounding import rounded_estimate, rounded_weights, step_for, to_step


def curves(found: list[Record], redaction: Redaction) -> list[Record]:
    """The curves that the budget pays for, without the levels that have too few events."""
    redacted: list[Record] = []
    for curve in found:
        if not any(shown := _shown_values(curve, redaction, "curves")):
            continue
        step = _curve_step(curve, redaction)
        effects = [redaction.effect(point, step) for point in compress(curve["effects"], shown)]
        sites = {"sites": _site_curves(curve, shown, step, redaction)} if "sites" in curve else {}
        redacted.append({**curve, "values": list(compress(curve["values"], shown)), "effects": effects, **sites})
    return redacted


def weights_vary_along(covariate: str, redaction: Redaction) -> str | None:
    """It names one of the curves that are shown."""
    shown = [
        c["covariate"]
        for c in redaction.summary["curves"]
        if "sites" in c and any(_shown_values(c, redaction, "curves"))
    ]
    return covariate if covariate in shown else next(iter(shown), None)


def effect_map(grid: Record, redaction: Redaction) -> Record | None:
    """Only of two covariates whose curves are shown."""
    across, up = (_shown_values(grid[side], redaction, "effect_map") for side in ("across", "up"))
    if not (any(across) and any(up)):
        return None
    step = max(_curve_step(curve, redaction) for curve in redaction.summary["curves"][:2])
    return {
        **grid,
        "across": {**grid["across"], "values": list(compress(grid["across"]["values"], across))},
        "up": {**grid["up"], "values": list(compress(grid["up"]["values"], up))},
        "effects": [[to_step(cell, step) for cell in compress(row, across)] for row in compress(grid["effects"], up)],
    }


def projection_terms(terms: list[Record], redaction: Redaction) -> list[Record]:
    """The slopes along the covariates that the budget pays for."""
    return [
        {**term, **rounded_estimate(term, step_for(term["se"]))}
        for term in terms
        if redaction.permits(
            "linear_projection",
            arms=redaction.cohort.allows_own_effects,
            budget=term["covariate"] in redaction.affordable,
            effect=all(_level_stands(term["covariate"], term[key], redaction) for key in ("level", "reference")),
        )
    ]


def tree(root: Record, redaction: Redaction) -> Record:
    """A branch's figure is a mean of sites' own effects, so a split on a covariate is a piece of their curves."""
    cohort = redaction.cohort
    if not redaction.permits("tree", effect=cohort.allows_effect(), arms=cohort.allows_own_effects):
        return {**root, "effect": None, "branches": []}
    step = redaction.step_of_one_site()

    def pruned(node: Record, rows: Bools) -> Record:
        branches = node["branches"]
        sides = [rows & _meeting(branch["rule"], redaction) if "rule" in branch else rows for branch in branches]
        if any("rule" in branch for branch in branches) and not redaction.permits(
            "tree",
            budget=branches[0]["rule"]["covariate"] in redaction.affordable,
            donor=all(map(redaction.may_show_curve_of, node["sites"])),
            effect=all(map(cohort.allows_effect, sides)),
        ):
            branches = []
        return {**node, "effect": to_step(node["effect"], step), "branches": list(map(pruned, branches, sides))}

    return pruned(root, np.ones(len(cohort.rows), bool))


def balance(terms: list[Record], redaction: Redaction) -> list[Record]:
    """It holds no outcome, so its budget counts rows: two numbers a term, the least balanced first."""
    cohort = redaction.cohort
    most = len(cohort.rows) // cohort.policy.patients_per_number // 2
    redaction.permits("overlap", budget=len(terms) <= most)
    step = step_for(sum(1 / arm.sum() for arm in cohort.arms) ** 0.5)
    largest = sorted(range(len(terms)), key=lambda at: -max(abs(terms[at]["before"]), abs(terms[at]["after"])))[:most]
    return [
        {**terms[at], **{key: to_step(terms[at][key], step) for key in ("before", "after")}} for at in sorted(largest)
    ]


def _shown_values(axis: Record, redaction: Redaction, key: str) -> list[bool]:
    """Which of an axis's values are shown: two or more, or none."""
    cohort, name, nothing = redaction.cohort, axis["covariate"], [False] * len(axis["values"])
    stands = cohort.allows_own_effects or redaction.summary["borrowed"]
    if not redaction.permits(key, effect=cohort.allows_effect(), arms=stands, budget=name in redaction.affordable):
        return nothing
    shown = [redaction.permits(key, effect=_level_stands(name, value, redaction)) for value in axis["values"]]
    return shown if sum(shown) > 1 else nothing


def _level_stands(covariate: str, value: float | str | None, redaction: Redaction) -> bool:
    cohort = redaction.cohort
    if isinstance(value, str):
        return cohort.allows_effects_within(cohort.columns[covariate, value] > 0)
    if value is None or covariate not in cohort.few_valued:
        return True
    return cohort.allows_effects_within(cohort.columns[covariate, None] == value)


def _curve_step(curve: Record, redaction: Redaction) -> float:
    return redaction.step(min(point["se"] for point in curve["effects"]))


def _site_curves(curve: Record, shown: list[bool], step: float, redaction: Redaction) -> list[Record]:
    summary = redaction.summary
    redacted: list[Record] = []
    by_value = [rounded_weights([site["weights"][at] for site in curve["sites"]]) for at in np.flatnonzero(shown)]
    for site, weights in zip(curve["sites"], zip(*by_value, strict=True), strict=True):
        is_target = site["name"] == summary["target"]
        may_show = redaction.permits(
            "site_curves",
            donor=redaction.may_show_curve_of(site["name"]),
            arms=redaction.cohort.allows_own_effects or not is_target,
        )
        its_step = max(step, redaction.step_of_one_site()) if is_target else step
        effects: list[Any] = [
            to_step(effect, its_step) if may_show and effect is not None else None
            for effect in compress(site["effects"], shown)
        ]
        redacted.append({**site, "weights": list(weights), "effects": effects})
    return redacted


def _meeting(rule: Record, redaction: Redaction) -> Bools:
    """The rows that meet a branch's rule, without those whose number is missing."""
    columns, name, value = redaction.cohort.columns, rule["covariate"], rule["value"]
    if isinstance(value, str):
        return np.asarray((columns[name, value] > 0) == (rule["is"] == "equal"))
    return np.asarray(columns[name, None] > value if rule["is"] == "over" else columns[name, None] <= value)
