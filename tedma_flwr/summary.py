"""The summary: aggregates of a run, as plain JSON values that are made to be forwarded."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from tedma_flwr.admission import Admitted
from tedma_flwr.base.types import Floats
from tedma_flwr.inference import evidence
from tedma_flwr.inference.evidence import Estimate
from tedma_flwr.inference.fit import Averaging, HeldOut
from tedma_flwr.inference.projection import linear_projection
from tedma_flwr.learners.basis import Basis
from tedma_flwr.learners.sample import Sample, spans
from tedma_flwr.model import row_chunks
from tedma_flwr.site import Site
from tedma_flwr.tables.encode import in_order

FORMAT = 1


def average_over(averaging: Averaging, X: Floats) -> tuple[Estimate, Floats]:
    """The estimate's average over the rows, and each site's average weight."""
    sums = []
    for rows in row_chunks(averaging, len(X)):
        account = averaging.account(X[rows])
        parts = (
            account.effect,
            *averaging.bands.factors(X[rows], account.effects[:, averaging.heeded]),
            account.weights,
        )
        sums.append([part.sum(axis=0) for part in parts])
    effect, local, borrowed, weights = (np.sum(part, axis=0) / len(X) for part in zip(*sums, strict=True))
    variance = averaging.bands.average_variance(local, borrowed, weights[averaging.heeded])
    return evidence.with_interval(effect, np.sqrt(variance)), weights


def describe_sites(
    target: str, weights: dict[str, float], donors: Admitted, flags: dict[str, str]
) -> list[dict[str, Any]]:
    """Every site of the study, the target first."""
    skipped = donors.skipped
    return [
        {
            "name": name,
            "status": "skipped" if name in skipped else "used",
            "weight": weights.get(name, 0.0),
            "reason": skipped.get(name),
            "flag": flags.get(name),
            "fidelity": donors.models[name].function.fidelity if name in donors.models else None,
        }
        for name in [target, *sorted((weights.keys() | skipped.keys()) - {target})]
    ]


def describe_importance(site: Site, widths: tuple[int, ...], gains: Floats) -> dict[str, Any]:
    """The share of the trees' fall in squared error that is due to the site, and to each covariate."""
    shares = gains / (gains.sum() or 1.0)
    columns = zip(in_order(site.study), spans(widths), strict=True)
    return {"site": float(shares[-1]), "covariates": {each.name: float(shares[span].sum()) for each, span in columns}}


def describe_evidence(site: Site, sample: Sample, held_out: HeldOut) -> dict[str, Any]:
    """What the target's own rows say. These figures use the outcomes as recorded, with nothing clipped."""
    sample, higher = replace(sample, outcome=sample.recorded), site.study.outcome.better == "higher"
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
    slopes, p_value = linear_projection(sample, Basis.of(sample.X, sample.widths, sample.quorum(site.policy)))
    covariates = in_order(site.study)
    levels = [level for each in covariates for level in (*each.levels, "(missing)" if each.levels else None)]
    terms = [
        {
            "covariate": covariates[slope.covariate].name,
            "level": "(missing)" if slope.marks_missing else levels[slope.column],
            "reference": None if slope.reference is None else levels[slope.reference],
            **slope.change,
        }
        for slope in slopes
    ]
    return {"terms": terms, "p_value": p_value}
