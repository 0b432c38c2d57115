"""Putting the summary of one comparison together."""

import math
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import cast

from tedma_flwr.base.version import __version__
from tedma_flwr.disclosure.study.fingerprint import shown_fingerprint
from tedma_flwr.estimation.checks.held_out import HeldOut
from tedma_flwr.estimation.inference.estimate import Estimate
from tedma_flwr.portable.evidence import Evidence
from tedma_flwr.results.decision_parts import WithoutDonor
from tedma_flwr.results.summary import FORMAT, OutcomeColumns, OwnRowsPart, RunPart, Summary, TreatmentColumns
from tedma_flwr.roles.learner_choice import learner_name
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.summarising.checks import describe_own_rows, describe_variation
from tedma_flwr.roles.summarising.claims import joint_interval, with_capped_error
from tedma_flwr.roles.summarising.clinical import describe_clinically, describe_verdict
from tedma_flwr.roles.summarising.convergence import describe_convergence
from tedma_flwr.roles.summarising.decisions import Decisions
from tedma_flwr.roles.summarising.donors_alone import NO_FIGURE, describe_donors_alone, no_own_rows, predicted_verdict
from tedma_flwr.roles.summarising.fitted_run import Run
from tedma_flwr.roles.summarising.over_time import describe_survival
from tedma_flwr.roles.summarising.partial_dependence import describe_curves
from tedma_flwr.roles.summarising.sampling import describe_meta_regression, describe_sampling
from tedma_flwr.roles.summarising.sensitivity import describe_e_value, describe_sensitivity
from tedma_flwr.roles.summarising.table_figures import describe_covariates_only, describe_rows
from tedma_flwr.roles.summarising.tree import describe_tree
from tedma_flwr.roles.summarising.weights import describe_importance, describe_sites

_ANYTHING = Estimate(estimate=0.0, se=math.inf, low=-math.inf, high=math.inf)  # what too few rows show by themselves


def summarise(
    site: Site, run: Run, held_out: HeldOut | None, decisions: Decisions, without: list[WithoutDonor]
) -> Summary:
    """The summary, with the checks on held-out rows unless the target's are too few. `site` has the whole study."""
    fit, study = run.fit, run.site.study
    (average,), claimed = map(with_capped_error, run.average.estimates()), joint_interval(run.average, run.comparisons)
    own_rows = describe_own_rows(run, held_out) if held_out else _too_few(run)
    if run.is_blank:
        donors_alone, local_average = describe_donors_alone(run), None
        verdict = predicted_verdict(study, claimed, donors_alone)
    else:
        donors_alone, (local_average,) = None, run.average_of(fit.local.averaging).estimates()
        verdict = describe_verdict(run, claimed, own_rows["doubly_robust_effect"] if held_out else _ANYTHING)
    survival, clinical = describe_survival(run, average), describe_clinically(run, verdict, average, local_average)
    variation = describe_variation(run, held_out, own_rows["linear_projection"]["p_value"])
    weights = dict(zip(run.names, run.average.weights[0].tolist(), strict=True))
    treatment = cast(TreatmentColumns, study.treatment.model_dump(mode="json"))
    return {
        **describe_run(site, [run]),
        "treatment": treatment,
        **(describe_covariates_only(run.rows) if run.is_blank else describe_rows(run)),
        "verdict": verdict,
        "average_effect": average,
        "local_average_effect": local_average or NO_FIGURE.copy(),
        "survival": survival,
        "from_donors_alone": donors_alone,
        **own_rows,
        "not_run": own_rows["not_run"] + decisions.not_run,
        **decisions.part,
        **clinical,
        "sensitivity": describe_sensitivity(run, without, average, local_average),
        "e_value": describe_e_value(run, average, clinical["relative_effects"], survival),
        "sampling": describe_sampling(run),
        "meta_regression": describe_meta_regression(run),
        "variation": variation,
        "sites": describe_sites(site.name, weights, run.donors, run.flags),
        "within_leak_budget": [name for name, donor in run.donors.evidence.items() if _limits_its_leak(donor)],
        "convergence": describe_convergence(fit),
        "importance": describe_importance(study, fit.borrowed.gains),
        **describe_curves(run, own_rows["linear_projection"]),
        "tree": describe_tree(run, variation["evident"]),
    }


def describe_run(site: Site, runs: Sequence[Run]) -> RunPart:
    """What holds for these comparisons together."""
    study = site.study
    outcome = study.outcome.model_dump(mode="json", exclude={"centre", "scale", "range"})  # a centre may be withheld
    donors: Mapping[str, Evidence] = {name: sent for run in runs for name, sent in run.donors.evidence.items()}
    return {
        "format": FORMAT,
        "forwardable": False,
        "withheld": {},
        "target": site.name,
        "treatment": cast(TreatmentColumns, study.treatment.model_dump(mode="json")),
        "outcome": cast(OutcomeColumns, outcome | {"kind": study.outcome.declared_kind}),
        "comparisons": len(study.treatment.arms),
        "least_benefit": site.benefit.least,
        "borrowed": any(run.fit.borrowed.averaging.usable[1:].any() for run in runs),
        "pooled": {group: list(members) for group, members in site.pooled.items()},
        "guarantees": {
            name: {"epsilon": guarantee.epsilon, "delta": guarantee.delta}
            for name in sorted(donors)
            if (guarantee := donors[name].guarantee) and not site.saw_private_rows
        },
        "warnings": list(dict.fromkeys(caution for run in runs for caution in run.cautions)),
        "learner": learner_name(site.learner),
        "method": " ".join(str(runs[0].method).split()),
        "policy": site.policy.model_dump(),
        "seed": int(site.seed),
        "study": shown_fingerprint(study),
        "version": __version__,
        "libraries": {name: version(name) for name in ("flwr", "numpy", "scikit-learn", "econml")},
    }


def _too_few(run: Run) -> OwnRowsPart:
    empty = no_own_rows()
    return empty | {"not_run": ["doubly_robust_effect"] * (not run.is_blank) + empty["not_run"]}


def _limits_its_leak(donor: Evidence) -> bool:
    """Nothing that is worked out from a differentially private payload can weaken its guarantee."""
    return bool(donor.patients_per_number or donor.guarantee)
