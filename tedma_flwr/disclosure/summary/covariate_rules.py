"""The rules for what a summary shows along the covariates. Such detail can point to a patient, so it has a budget."""

from itertools import compress
from typing import Any

import numpy as np

from tedma_flwr.base.types import Bools
from tedma_flwr.disclosure.summary.passage import Passage, Record
from tedma_flwr.disclosure.summary.rounding import rounded_estimate, rounded_weights, step_for, to_step


def curves(found: list[Record], passage: Passage) -> list[Record]:
    """The curves that the budget pays for, without the levels that have too few events."""
    gated: list[Record] = []
    for curve in found:
        if not any(shown := _shown_values(curve, passage, "curves")):
            continue
        step = _curve_step(curve, passage)
        effects = [passage.effect(point, step) for point in compress(curve["effects"], shown)]
        sites = {"sites": _site_curves(curve, shown, step, passage)} if "sites" in curve else {}
        gated.append({**curve, "values": list(compress(curve["values"], shown)), "effects": effects, **sites})
    return gated


def weights_vary_along(covariate: str, passage: Passage) -> str | None:
    """It names one of the curves that are shown."""
    shown = [
        c["covariate"] for c in passage.summary["curves"] if "sites" in c and any(_shown_values(c, passage, "curves"))
    ]
    return covariate if covariate in shown else next(iter(shown), None)


def effect_map(grid: Record, passage: Passage) -> Record | None:
    """Only of two covariates whose curves are shown."""
    across, up = (_shown_values(grid[side], passage, "effect_map") for side in ("across", "up"))
    if not (any(across) and any(up)):
        return None
    step = max(_curve_step(curve, passage) for curve in passage.summary["curves"][:2])
    return {
        **grid,
        "across": {**grid["across"], "values": list(compress(grid["across"]["values"], across))},
        "up": {**grid["up"], "values": list(compress(grid["up"]["values"], up))},
        "effects": [[to_step(cell, step) for cell in compress(row, across)] for row in compress(grid["effects"], up)],
    }


def projection_terms(terms: list[Record], passage: Passage) -> list[Record]:
    """The slopes along the covariates that the budget pays for."""
    return [
        {**term, **rounded_estimate(term, step_for(term["se"]))}
        for term in terms
        if passage.permits(
            "linear_projection",
            arms=passage.grounds.allows_own_effects,
            budget=term["covariate"] in passage.affordable,
            effect=all(_level_stands(term["covariate"], term[key], passage) for key in ("level", "reference")),
        )
    ]


def tree(root: Record, passage: Passage) -> Record:
    """A branch's figure is a mean of sites' own effects, so a split on a covariate is a piece of their curves."""
    grounds = passage.grounds
    if not passage.permits("tree", effect=grounds.allows_effect(), arms=grounds.allows_own_effects):
        return {**root, "effect": None, "branches": []}
    step = passage.step_of_one_site()

    def pruned(node: Record, rows: Bools) -> Record:
        branches = node["branches"]
        sides = [rows & _meeting(branch["rule"], passage) if "rule" in branch else rows for branch in branches]
        if any("rule" in branch for branch in branches) and not passage.permits(
            "tree",
            budget=branches[0]["rule"]["covariate"] in passage.affordable,
            donor=all(map(passage.may_show_curve_of, node["sites"])),
            effect=all(map(grounds.allows_effect, sides)),
        ):
            branches = []
        return {**node, "effect": to_step(node["effect"], step), "branches": list(map(pruned, branches, sides))}

    return pruned(root, np.ones(len(grounds.rows), bool))


def balance(terms: list[Record], passage: Passage) -> list[Record]:
    """It holds no outcome, so its budget counts rows: two numbers a term, the least balanced first."""
    grounds = passage.grounds
    most = len(grounds.rows) // grounds.policy.patients_per_number // 2
    passage.permits("overlap", budget=len(terms) <= most)
    step = step_for(sum(1 / arm.sum() for arm in grounds.arms) ** 0.5)
    largest = sorted(range(len(terms)), key=lambda at: -max(abs(terms[at]["before"]), abs(terms[at]["after"])))[:most]
    return [
        {**terms[at], **{key: to_step(terms[at][key], step) for key in ("before", "after")}} for at in sorted(largest)
    ]


def _shown_values(axis: Record, passage: Passage, key: str) -> list[bool]:
    """Which of an axis's values are shown: two or more, or none."""
    grounds, name, nothing = passage.grounds, axis["covariate"], [False] * len(axis["values"])
    stands = grounds.allows_own_effects or passage.summary["borrowed"]
    if not passage.permits(key, effect=grounds.allows_effect(), arms=stands, budget=name in passage.affordable):
        return nothing
    shown = [passage.permits(key, effect=_level_stands(name, value, passage)) for value in axis["values"]]
    return shown if sum(shown) > 1 else nothing


def _level_stands(covariate: str, value: float | str | None, passage: Passage) -> bool:
    grounds = passage.grounds
    if isinstance(value, str):
        return grounds.allows_effects_within(grounds.columns[covariate, value] > 0)
    if value is None or covariate not in grounds.few_valued:
        return True
    return grounds.allows_effects_within(grounds.columns[covariate, None] == value)


def _curve_step(curve: Record, passage: Passage) -> float:
    return passage.step(min(point["se"] for point in curve["effects"]))


def _site_curves(curve: Record, shown: list[bool], step: float, passage: Passage) -> list[Record]:
    summary = passage.summary
    gated: list[Record] = []
    by_value = [rounded_weights([site["weights"][at] for site in curve["sites"]]) for at in np.flatnonzero(shown)]
    for site, weights in zip(curve["sites"], zip(*by_value, strict=True), strict=True):
        is_target = site["name"] == summary["target"]
        may_show = passage.permits(
            "site_curves",
            donor=passage.may_show_curve_of(site["name"]),
            arms=passage.grounds.allows_own_effects or not is_target,
        )
        its_step = max(step, passage.step_of_one_site()) if is_target else step
        effects: list[Any] = [
            to_step(effect, its_step) if may_show and effect is not None else None
            for effect in compress(site["effects"], shown)
        ]
        gated.append({**site, "weights": list(weights), "effects": effects})
    return gated


def _meeting(rule: Record, passage: Passage) -> Bools:
    """The rows that meet a branch's rule, without those whose number is missing."""
    columns, name, value = passage.grounds.columns, rule["covariate"], rule["value"]
    if isinstance(value, str):
        return np.asarray((columns[name, value] > 0) == (rule["is"] == "equal"))
    return np.asarray(columns[name, None] > value if rule["is"] == "over" else columns[name, None] <= value)
