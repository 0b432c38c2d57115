"""Outcomes that are missing much more often in one arm, so that the patients who remain are no longer comparable."""

import numpy as np
from scipy.special import ndtri

from tedma_flwr.base.types import Bools, Ints
from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.review.trial import Trial

_FALSE_ALARMS = 0.002
_WIDE_GAP, _NARROW_GAP = 0.10, 0.03  # the narrow one counts if one arm loses twice as many as the other


def unequal_loss(trial: Trial, names_arm: bool) -> list[Finding]:
    """A finding for the whole table or, if only some of its sites are at fault, for the first of them.

    The trial has two arms. If it is one of several comparisons, the finding `names_arm`.
    """
    arm_name = repr(trial.study.treatment.treated) if names_arm else "treated"
    if trial.used.all():
        return []
    arms, sites = (trial.treated == 1, trial.treated == 0), max(1, len(trial.site_names))
    rows = np.array([np.bincount(trial.site[arm], minlength=sites) for arm in arms])
    lost = np.array([np.bincount(trial.site[arm & ~trial.used], minlength=sites) for arm in arms])
    at_fault = _is_unequal(lost, rows) & (sites > 1)
    if _is_unequal(lost[:, ~at_fault].sum(axis=1, keepdims=True), rows[:, ~at_fault].sum(axis=1, keepdims=True))[0]:
        return [
            _finding(trial, arm_name, lost.sum(axis=1), rows.sum(axis=1), "", " of all sites together" * (sites > 1))
        ]
    if not at_fault.any():
        return []
    site, others = int(at_fault.argmax()), int(at_fault.sum()) - 1
    where = f" at site {trial.site_names[site]!r}" + f" (one of {others + 1} such sites)" * bool(others)
    return [_finding(trial, arm_name, lost[:, site], rows[:, site], where, " at one site or more")]


def _is_unequal(lost: Ints, rows: Ints) -> Bools:
    """For each column of counts, a test of two proportions with Yates's correction, and Bonferroni's for several."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares, pooled, spread = lost / rows, lost.sum(axis=0) / rows.sum(axis=0), (1 / rows).sum(axis=0)
        gap = np.abs(shares[0] - shares[1])
        z = (gap - spread / 2) / np.sqrt(pooled * (1 - pooled) * spread)
    is_large = (gap >= _WIDE_GAP) | ((gap >= _NARROW_GAP) & (gap >= shares.min(axis=0)))
    return np.asarray(is_large & (z > -ndtri(_FALSE_ALARMS / 2 / rows.shape[1])))


def _finding(trial: Trial, arm_name: str, lost: Ints, rows: Ints, site: str, scope: str) -> Finding:
    column, shares = trial.table.column(trial.study.outcome.column), lost / rows
    or_time = " or its time" * bool(trial.study.outcome.follow_up)
    note = (
        f"{column.place}{or_time}{site} is missing for {lost[0]:,} of {rows[0]:,} {arm_name} rows "
        f"({shares[0]:.0%}) and {lost[1]:,} of {rows[1]:,} control rows ({shares[1]:.0%}). Such rows are left out."
    )
    caution = (
        f"The outcome {trial.study.outcome.column!r}{or_time} is missing much more often in the "
        f"{arm_name if shares[0] > shares[1] else 'control'} arm{scope}. If the patients who were lost differ from "
        "the others, the effect is biased. Find out why they were lost, and fill in what is known."
    )
    return Finding("loss", column.name, note, caution)
