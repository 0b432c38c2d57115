"""The rules for what a summary shows of a time to an event. No patient's time may be solved from it."""

from typing import Any

import numpy as np

from tedma_flwr.disclosure.summary.average_rules import borrowed_effect
from tedma_flwr.disclosure.summary.cohort import FollowedArm
from tedma_flwr.disclosure.summary.redaction import WITHHELD, Record, Redaction
from tedma_flwr.disclosure.summary.rounding import rounded_estimate, rounded_ratio, step_for, to_step
from tedma_flwr.disclosure.summary.time_detail import periods_stand


def survival(found: Record, redaction: Redaction) -> Record:
    """A hazard ratio and a difference together give each arm's risk, so it needs what a mean needs."""
    allows_means, detail = redaction.cohort.allows_means, redaction.detail_in_time
    has_ratio = redaction.permits("hazard_ratio", mean=allows_means)
    stand = periods_stand(found["periods"], redaction.cohort)
    has_periods = redaction.permits("periods", mean=allows_means, periods=stand, budget=detail.period_numbers > 0)
    has_curves = found["curves"] and redaction.permits("survival_curves", mean=allows_means, steps=bool(detail.shown))
    return {
        **found,
        **_both_measures(found, redaction),
        "hazard_ratio": _ratio(found["hazard_ratio"]) if has_ratio else None,
        "periods": list(map(_ratio, found["periods"])) if has_periods else [],
        "events": found["events"] if redaction.permits("events", mean=allows_means) else {},
        "curves": _curves(found["curves"], redaction) if has_curves else None,
        "competing": found["competing"] and _competing(found["competing"], redaction),
    }


def _both_measures(found: Record, redaction: Redaction) -> dict[str, Record]:
    """The study's measure is the average effect again. The other is rounded as coarsely, beside its own error."""
    summary = redaction.summary
    outcome, se = summary["outcome"], summary["average_effect"]["se"]
    average = borrowed_effect(summary["average_effect"], redaction)
    other, bound = ("rmst", outcome["horizon"]) if outcome["measure"] == "risk" else ("risk", 1.0)
    if average["estimate"] is None:
        return {"risk": WITHHELD, "rmst": WITHHELD}
    step = step_for(found[other]["se"], redaction.patients_share(se) / se * found[other]["se"])
    return {outcome["measure"]: average, other: rounded_estimate(found[other], step, (-bound, bound))}


def _competing(figure: Record, redaction: Redaction) -> Record:
    """Judged as the average effect is, by the patients who had a competing event."""
    cohort, se, share = redaction.cohort.competing, figure["se"], 0.0
    allowed = has_arms = redaction.cohort.allows_effect()
    if cohort is not None:
        own_variance = cohort.rows.sampling.variance_of_mean(cohort.pseudo_outcomes)
        share = cohort.share_of_average * (min(1.0, se**2 / own_variance) if own_variance else 1.0)
        allowed, has_arms = cohort.allows_effect(), cohort.allows_own_effects or figure["donors"] > 0
    if not redaction.permits("competing", effect=allowed, arms=has_arms, share=share <= se):
        return {**figure, **WITHHELD, "evident": False}
    return {**figure, **rounded_estimate(figure, step_for(se, share), (-1.0, 1.0))}


def _ratio(ratio: Record) -> Record:
    return {**ratio, **rounded_ratio(ratio)}


def _curves(curves: Record, redaction: Redaction) -> dict[str, Any]:
    """In steps of two events or more, in whichever arm of the study an event moves the curve most."""
    shown, times = redaction.detail_in_time.shown, curves["times"]
    step = step_for(
        0.0, max(0.01, *(2 * _fall(arm, times[shown[-1]] / times[-1]) for arm in redaction.cohort.follow_up))
    )
    rounded = {arm: [min(to_step(curves[arm][at], step), 1.0) for at in shown] for arm in ("treated", "control")}
    return {"times": [times[at] for at in shown], **rounded}


def _fall(arm: FollowedArm, moment: float) -> float:
    """About the most by which one event lowers the curve, up to that moment. It is large where few are at risk."""
    order = np.lexsort((~arm.event, arm.time))
    time = arm.time[order]
    at_risk, reached = np.searchsorted(np.sort(arm.entry), time) - np.arange(len(order)), time <= moment
    falls = -np.diff(np.cumprod(np.append(1.0, 1 - arm.event[order] / at_risk)))
    return float(falls[reached].max(initial=1 / len(order)))
