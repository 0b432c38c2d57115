"""From a donor's rows to the content of a differentially private payload. Only `noisy_sum` sees what the rows give."""

import math

import numpy as np

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.payload.differential_privacy import noisy_sum
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.estimation.evidence.private_sums import PrivateSums
from tedma_flwr.exchange.body import Content
from tedma_flwr.portable.evidence import ArmsEvidence
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.roles.sampling import kind_of
from tedma_flwr.roles.site import Site
from tedma_flwr.tables.encoding.rows import Rows


def private_content(site: Site, rows: Rows, epsilon: float) -> Content:
    """The site's evidence, or its refusal, from one noisy sum. The caller has checked that the study allows it."""
    plans, policy = private_plans(site), site.policy
    sums, noise = noisy_sum(contributions(site, rows, plans), epsilon, policy.delta)
    factor = math.sqrt(len(plans))
    arms = tuple(
        plan.evidence(part * factor, noise * factor, policy.min_arm, epsilon, policy.delta)
        for plan, part in zip(plans, np.split(sums, len(plans)), strict=True)
    )
    if not any(arms):
        return Refusal("too-few-by-noisy-count")
    return arms[0] if len(arms) == 1 and arms[0] else ArmsEvidence(arms)


def private_plans(site: Site) -> list[PrivateSums]:
    """For each comparison. Raises an InputError if the study lacks what they need."""
    outcome, kind, reference = site.study.outcome, kind_of(site.study), reference_of(site.study)
    low, high = outcome.range or kind.outcome_bounds
    centre = outcome.centre if outcome.centre is None else outcome.centre * (outcome.horizon or 1.0)
    has_figures = kind.variance_is_known or (outcome.scale and outcome.range)
    if not (
        site.chances
        and centre is not None
        and has_figures
        and (outcome.time or low < centre < high)
        and (centre > 0 or not kind.ratio)
    ):
        raise InputError(
            "Differential privacy needs the study to give the propensity, the outcome's centre and, for a number or an "
            "amount, its scale and a range around that centre. Add them to every copy of the study."
        )
    control, *arms = site.chances
    return [
        PrivateSums(
            reference, kind, arm / (arm + control), centre, outcome.scale or 1.0, low, high, site.study.format > 2
        )
        for arm in arms
    ]


def contributions(site: Site, rows: Rows, plans: list[PrivateSums]) -> Floats:
    """Rows by sums. A control patient counts in every comparison, so each has an equal part of the vector's length."""
    time = None if rows.time is None else rows.time / (site.study.outcome.horizon or 1.0)
    parts = [
        plan.contributions(rows.X, rows.arm == arm, rows.outcome, time) * np.isin(rows.arm, (0, arm))[:, None]
        for arm, plan in enumerate(plans, start=1)
    ]
    return np.hstack(parts) / math.sqrt(len(plans))
