"""The rows behind a summary's figures, by which the rules on forwarding judge them."""

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.grounds import Grounds
from tedma_flwr.estimation.inference.held_out import HeldOut
from tedma_flwr.estimation.inference.own_rows import effects_by_group
from tedma_flwr.results.summary import Summary
from tedma_flwr.roles.summarising.assembly import Run
from tedma_flwr.roles.summarising.checks import MISSING
from tedma_flwr.roles.summarising.clinical import risk_group_members
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import column_names


def grounds_of(run: Run, held_out: HeldOut, summary: Summary) -> Grounds:
    """The grounds of the summary that was made from this run."""
    sample, policy, study = run.fit.sample, run.site.policy, run.site.study
    by_estimate = effects_by_group(sample, held_out, policy) if summary["effect_groups"] else []
    by_risk = risk_group_members(run.fit, summary["average_effect"]) if summary["baseline_risk_groups"] else []
    counts = run.rows.X.sum(axis=0)
    return Grounds(
        rows=sample,
        policy=policy,
        scores=sample.aipw_scores,
        columns=_named_columns(study, sample.X),
        level_counts={
            (covariate.name, level): int(count)
            for (covariate, level), count in zip(column_names(study), counts, strict=True)
            if level is not None
        },
        left_out=_left_out(run),
        groups={
            "effect_groups": [rows for rows, _ in by_estimate],
            "baseline_risk_groups": by_risk,
            "rule_values": [
                _followers(run, held_out, name, rule["treats"]) for name, rule in summary["rule_values"].items()
            ],
        },
        largest_effect=sample.kind.largest_effect,
        outcome_bounds=sample.kind.outcome_bounds,
    )


def _named_columns(study: Study, X: Floats) -> dict[tuple[str, str | None], Floats]:
    columns = {}
    for (covariate, level), values in zip(column_names(study), X.T, strict=True):
        columns[covariate.name, level] = values
        if level is None:
            columns[covariate.name, MISSING] = values if covariate.levels else np.isnan(values) * 1.0
    return columns


def _left_out(run: Run) -> dict[str, int]:
    """Each group's patients. Where two regions share their words, none can be matched, and the smallest speaks."""
    groups = run.comparable.groups
    counts = [int(found.region.holds(run.rows.X).sum()) for found in run.comparable.regions]
    return dict(zip(groups, counts if len(counts) == len(groups) else [min(counts)] * len(groups), strict=True))


def _followers(run: Run, held_out: HeldOut, rule: str, treats: float) -> Bools:
    """The rows whose arm follows a rule that treats that share."""
    treated = run.fit.sample.treated
    if rule == "observed":
        return np.ones(len(treated), bool)
    if treats in (0, 1):
        return np.asarray(treated == bool(treats))
    sign = 1 if run.site.study.outcome.better == "higher" else -1
    return np.asarray(treated == (sign * (held_out.local if rule == "local" else held_out.borrowed) > 0))
