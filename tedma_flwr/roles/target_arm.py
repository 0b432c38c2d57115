"""Fitting each comparison at the target, with its own outcomes or without."""

from collections.abc import Sequence
from dataclasses import replace

from tedma_flwr.base.compute import site_rng
from tedma_flwr.base.errors import InputError
from tedma_flwr.base.sampling import Sampling
from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.checks.all_arms import could_have_any_arm
from tedma_flwr.estimation.comparisons import joined
from tedma_flwr.estimation.evidence.new_site import blank_sample, with_usual_noise
from tedma_flwr.estimation.target_fit import TargetFit
from tedma_flwr.estimation.weights.methods import Method, find_method
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.reference import Reference
from tedma_flwr.roles.admission import admit, evidence_among
from tedma_flwr.roles.comparison import Comparison
from tedma_flwr.roles.sampling import in_sorted_order, kind_of, sample_of
from tedma_flwr.roles.site_covariates import SiteColumns
from tedma_flwr.roles.summarising.fitted_run import Run

_NOBODY = "Neither the target nor any usable donor has outcomes for the arm {arm!r}. Add donors, or leave that arm out."


def run_of(comparison: Comparison, arm: int, count: int, reference: Reference, inbox: Inbox, method: Method) -> Run:
    """For the treated arm of that number, among `count`. Nothing is fitted until it is asked for."""
    site, comparable = comparison.site, comparison.comparable
    evidence = evidence_among(inbox, arm, reference)
    if comparison.has_outcomes:
        sample, rng = sample_of(site, comparison.rows, comparable.kept, leaves_site=False)
        sample = with_usual_noise(sample, evidence)
    else:
        rng, propensity = site_rng(site.seed, site.name), site.effective_propensity
        X, sampling = in_sorted_order(comparison.rows.X, comparison.rows.sampling)
        if not evidence:
            raise InputError(_NOBODY.format(arm=site.study.treatment.arms[0]))
        known = propensity if isinstance(propensity, float) else 0.5
        sample = blank_sample(X, reference.widths, kind_of(site.study), evidence, known)
        if len(sample) == len(X):
            sample = replace(sample, sampling=replace(sampling, cluster=None))
    donors, regions = admit(sample, reference, inbox, arm), tuple(each.region for each in comparable.regions)
    seed = int(rng.integers(2**63))
    fit = TargetFit(sample, reference, list(donors.evidence.values()), site.fitter, find_method(method), seed, regions)
    fit = replace(fit, site_covariates=SiteColumns.of(site.study).standardised([site.name, *donors.evidence]))
    return Run(site, comparison.rows, comparable, method, fit, donors, count, sample.X, sample.sampling)


def together(runs: Sequence[Run], X: Floats, sampling: Sampling) -> list[Run]:
    """The runs, fitted jointly and over the same patients: the rows of X that could have had any arm.

    Raises an error if nobody, here or elsewhere, has outcomes for some arm.
    """
    for run in runs:
        if run.is_blank and not run.fit.likelihoods[1].any():
            raise InputError(_NOBODY.format(arm=run.arm))
    if len(runs) == 1:
        return list(runs)
    fits = joined([run.fit for run in runs], [run.donor_keys for run in runs])
    inside = could_have_any_arm(fits, X)
    inside |= ~inside.any()
    patients, sampling = in_sorted_order(X[inside], sampling.take(inside))
    observed = [fit for run, fit in zip(runs, fits, strict=True) if not run.is_blank]
    return [
        replace(
            run, fit=fit, patients=patients, sampling=sampling, others=[other for other in observed if other is not fit]
        )
        for run, fit in zip(runs, fits, strict=True)
    ]
