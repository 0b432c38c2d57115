"""The part of the summary for a target with no outcomes. Its sample's arms and outcomes are placeholders."""

from itertools import compress
from typing import cast

from tedma_flwr.estimation.inference.across_sites import as_differences, classes_of_site, random_effects, site_averages
from tedma_flwr.estimation.inference.estimate import Estimate, Interval
from tedma_flwr.results.design_parts import FromDonorsAlone, KindOfDonor
from tedma_flwr.results.summary import OwnRowsPart, Verdict
from tedma_flwr.roles.summarising.clinical import direction_of
from tedma_flwr.roles.summarising.fitted_run import Run
from tedma_flwr.study.definition import Study

NO_FIGURE = cast(Estimate, dict.fromkeys(("estimate", "se", "low", "high")))


def no_own_rows() -> OwnRowsPart:
    """The keys of what the target's own outcomes would say, left empty."""
    return {
        "doubly_robust_effect": NO_FIGURE.copy(),
        "borrowing_gain": NO_FIGURE.copy(),
        "effect_groups": [],
        "linear_projection": {"terms": [], "p_value": None},
        "rule_values": {},
        "not_run": ["borrowing_gain", "effect_groups", "linear_projection", "rule_values"],
    }


def describe_donors_alone(run: Run) -> FromDonorsAlone:
    """The baseline that was assumed, and the kinds of donor."""
    sample, network, X = run.fit.sample, run.fit.borrowed.network, run.some_patients
    baseline = sample.mean_outcome if sample.kind.ratio else None
    names, (effects, errors) = list(compress(run.names, [True, *run.fit.borrowed.pooled])), site_averages(network, X)
    groups = classes_of_site(network, X)
    averages = as_differences(network, X, [random_effects(effects[each], errors[each]).average for each in groups])
    kinds = [
        KindOfDonor(sites=[names[at] for at in group], **average)
        for group, average in zip(groups, averages, strict=True)
    ]
    kinds.sort(key=lambda each: each["estimate"])
    is_implied = sample.kind.variance_is_known and not any(donor.baseline for donor in run.fit.evidence)
    return {"assumed_baseline": baseline, "baseline_is_implied": is_implied, "kinds": kinds}


def predicted_verdict(study: Study, claimed: Interval, found: FromDonorsAlone) -> Verdict:
    """Nothing shows of which kind the target is, so a direction must hold for every kind of donor."""
    directions = {direction_of(study, each) for each in (claimed, *found["kinds"])}
    direction = directions.pop() if len(directions) == 1 else "unclear"
    return {"direction": direction, "rests_on": "network", "conflict": False}
