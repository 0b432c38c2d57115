"""The part of the summary that rests on the target's own rows alone."""

from dataclasses import asdict
from typing import Any

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import RoundGrid, round_step
from tedma_flwr.estimation.basis import Basis
from tedma_flwr.estimation.inference import own_rows as evidence
from tedma_flwr.estimation.inference.fit import HeldOut
from tedma_flwr.estimation.inference.projection import linear_projection
from tedma_flwr.estimation.nuisance import poor_overlap
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.roles.site import Site
from tedma_flwr.study.encoding import in_order

_LEVEL = 0.05


def describe_overlap(site: Site, sample: Sample) -> dict[str, Any]:
    """The arms' sizes, and the chance of treatment: as given, or the round range of nine in ten estimates."""
    known = site.effective_propensity if isinstance(site.effective_propensity, float) else None
    low, high = np.quantile(sample.propensity, [0.05, 0.95]) * 20
    return {
        "treated_rows": int(sample.treated.sum()),
        "propensity": {"known": known, "low": known or int(low) / 20, "high": known or float(np.ceil(high)) / 20},
        "poor_overlap": poor_overlap(sample),
    }


def describe_variation(
    sample: Sample, held_out: HeldOut, projection: float | None, curves: list[float]
) -> dict[str, Any]:
    """Whether there is evidence that the effect varies: the best of three tests, allowing for there being three."""
    tests = {
        "linear_projection": projection,
        "held_out_ranking": evidence.chance_of_no_ranking(sample.as_recorded(), held_out),
        "borrowed_curves": min(curves, default=None),
    }
    p_value = min(1.0, len(tests) * min(own for own in tests.values() if own is not None))
    return {"evident": p_value < _LEVEL, "p_value": p_value, "tests": tests}


def describe_evidence(site: Site, sample: Sample, held_out: HeldOut) -> dict[str, Any]:
    """What the target's own rows say. These figures use the outcomes as recorded, but for wild ones."""
    sample, higher = sample.as_recorded(), site.study.outcome.better == "higher"
    groups = [
        {"rows": int(rows.sum()), "predicted": float(held_out.borrowed[rows].mean()), **effect}
        for rows, effect in evidence.effects_by_group(sample, held_out, site.policy)
    ]
    rules = evidence.rule_values(sample, held_out, higher, site.policy)
    return {
        "doubly_robust_effect": evidence.mean_of(sample.scores),
        "borrowing_gain": evidence.borrowing_gain(sample, held_out),
        "effect_groups": groups,
        "linear_projection": _describe_projection(site, sample),
        "rule_values": {name: asdict(value) for name, value in rules.items()},
    }


def _describe_projection(site: Site, sample: Sample) -> dict[str, Any]:
    slopes, p_value = linear_projection(sample, Basis.of(sample.X, sample.widths, sample.minimums(site.policy)))
    covariates = in_order(site.study)
    levels = [level for each in covariates for level in (*each.levels, "(missing)" if each.levels else None)]
    terms = [
        {
            "covariate": covariates[slope.covariate].name,
            "level": "(missing)" if slope.marks_missing else levels[slope.column],
            "reference": None if slope.reference is None else levels[slope.reference],
            "step": None if slope.marks_missing or levels[slope.column] else _step(sample.X[:, slope.column]),
            **slope.change,
        }
        for slope in slopes
    ]
    return {"terms": terms, "p_value": p_value}


def _step(values: Floats) -> float:
    """A round change in a number, about as large as its spread, by which slopes in different units can be compared."""
    round_grid = RoundGrid.of(values)
    return 1.0 if round_grid is None else round_step(5 * round_grid.step)
