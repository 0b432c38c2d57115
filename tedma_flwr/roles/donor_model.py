"""From a donor's rows to the content of its payload."""

import logging
import warnings
import zlib
from dataclasses import replace
from functools import partial

import cloudpickle
import numpy as np

from tedma_flwr.base.compute import serial_blas
from tedma_flwr.base.errors import DataWarning, SiteNote, listing
from tedma_flwr.disclosure.clipping import has_far_outcome
from tedma_flwr.disclosure.coarse import absent_columns, rounded_size
from tedma_flwr.disclosure.payload.allowance import CLEAR_TERM_COST, Allowance
from tedma_flwr.disclosure.payload.case_mix import coarse_case_mix, coarse_ranges, coarse_unit_size, own_reference
from tedma_flwr.disclosure.payload.checks import broken_rule, refusal_for
from tedma_flwr.disclosure.payload.follow_up_rules import NOT_SENT, coarse_reach, period_noise
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.disclosure.payload.leverage import stands_alone, within_own_range
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.disclosure.payload.sampling_rules import coarse_design_effects
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.adjustment.preparation import Observed
from tedma_flwr.estimation.learners.built_in import DEFAULT_LEARNER, Learner
from tedma_flwr.estimation.learners.external import External, LearnerError, is_fitted
from tedma_flwr.estimation.learners.r_learner import clear_effects
from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.exchange.body import Content
from tedma_flwr.exchange.envelope import MOST_BYTES
from tedma_flwr.portable.design_effects import DesignEffects
from tedma_flwr.portable.evidence import ArmsEvidence, Evidence
from tedma_flwr.portable.follow_up import FollowUp
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.portable.model import EffectFunction, Pickled, PortableModel
from tedma_flwr.portable.reference import Reference
from tedma_flwr.portable.terms import Terms
from tedma_flwr.roles.comparison import comparisons_of
from tedma_flwr.roles.donor_baseline import stated_baseline
from tedma_flwr.roles.donor_scores import sent_scores
from tedma_flwr.roles.fitted_estimator import fitted_teacher
from tedma_flwr.roles.private_model import private_content
from tedma_flwr.roles.sampling import check_outcomes, has_other_time_unit, is_implausible, sample_cautions, sample_of
from tedma_flwr.roles.site import Site
from tedma_flwr.tables.encoding.rows import Rows

log = logging.getLogger("tedma_flwr")

# The part on a competing event keeps to a third of the limit for those who had it, who count little in the rest. For
# all others it is like two numbers about the covariates: its effect, and its precision and baseline together.
_COMPETING_PARTS, _COMPETING_COST = 3, 2.0


def fit_content(site: Site, rows: Rows) -> Content:
    """The site's model, in the study's format, if its policy lets one leave."""
    if site.policy.epsilon is not None:
        content, cautions = private_content(site, rows, site.policy.epsilon), list[str]()
    else:
        check_outcomes(site, rows)
        with serial_blas():
            content, cautions = _content(site, rows)
    is_too_small = isinstance(content, Refusal) and not content.may_pass
    for note in cautions if is_too_small else dict.fromkeys((*rows.notes, *rows.cautions, *cautions)):
        warnings.warn(note, DataWarning, stacklevel=1)
    for note in () if is_too_small else rows.oddities:
        warnings.warn(note, SiteNote, stacklevel=1)
    return content


def _content(site: Site, rows: Rows) -> tuple[Content, list[str]]:
    """With what the site's own user should know. It takes part in the comparisons that it has the rows for."""
    comparisons = comparisons_of(site, rows)
    cautions = [caution for each in comparisons for caution in each.comparable.cautions(site.name)]
    refusals = [each.comparable.refusal(each.rows, site.study, site.policy) for each in comparisons]
    if None in refusals and has_other_time_unit(rows, site.study):
        note = (
            f"At {site.name!r}, the times in {listing(site.study.outcome.follow_up.values())} look as if they were in "
            f"another unit than the study's, in which the usual follow-up is {site.study.outcome.scale:g}. "
            "Convert them; the site declines."
        )
        return Refusal("other-time-unit"), [note]
    contents: list[Content] = []
    for each, refusal in zip(comparisons, refusals, strict=True):
        if refusal is None:
            sample, rng = sample_of(
                _with_plausible_chance(each.site, each.rows), each.rows, each.comparable.kept, leaves_site=True
            )
            cautions += sample_cautions(each.site, sample)
        contents.append(refusal or _checked_model(each.site, sample, rng, refusals.count(None), len(comparisons) > 1))
    arms = tuple(each if isinstance(each, Evidence) else None for each in contents)
    return ArmsEvidence(arms) if len(arms) > 1 and any(arms) else contents[0], cautions


def _with_plausible_chance(site: Site, rows: Rows) -> Site:
    """The site's own treated share replaces a stated one that chance cannot explain.

    The noise is sized by each row's weight in an effect, which a false propensity would misstate.
    """
    stated, share = site.effective_propensity, rows.sampling.mean(rows.treated)
    is_false = isinstance(stated, float) and is_implausible(stated, rows.treated, rows.sampling)
    return replace(site, propensity=share) if is_false else site


def _checked_model(site: Site, sample: Sample, rng: np.random.Generator, parts: int, has_several_arms: bool) -> Content:
    """For one of the `parts` of a payload."""
    learner, policy, study = site.fitter, site.policy, site.study
    if not sample.has_outcome_to_learn:
        learner = DEFAULT_LEARNER  # no outcome at the horizon can be had, but its hazard ratios can
    if isinstance(learner, External) and is_fitted(learner.estimator):
        if has_several_arms or sample.follow_up:
            raise LearnerError(
                "A fitted estimator cannot serve several arms, a count or a time to an event. Give it unfitted."
            )
        if has_far_outcome(sample.recorded, sample.outcome) and not policy.allow_pickle:
            log.error("%r has an outcome that could dominate a fitted estimator. Give an unfitted one.", site.name)
            return Refusal("not-clipped")
        learner = replace(learner, as_it_is=partial(fitted_teacher, learner.estimator, study))
    if study.format > 1:  # in format 1 the range is the site's own
        sample = _without_outliers(sample, reference_of(study), policy)
    budget, model = LeakBudget.of(sample, policy, rng, _secret(site), parts, study.format), None
    is_pickled = isinstance(learner, External) and policy.allow_pickle and not has_several_arms
    if study.format == 1 or is_pickled:
        reference = own_reference(sample.X, sample.widths, sample.arm_minimums(policy))
    else:
        reference = reference_of(study)
    if isinstance(learner, External) and is_pickled:
        model = _pickled(site, sample, learner, reference, budget, rng)
    fit = _portable_model if study.format == 1 else _evidence
    competing = None if model else _on_competing_event(site, sample, reference, rng, parts)
    left = budget.less(_COMPETING_COST * budget.covariate_cost * bool(competing))
    checked = model or fit(site, sample, learner, reference, left, rng)
    if competing and isinstance(checked, Evidence):
        checked = replace(checked, competing=replace(competing, case_mix=checked.case_mix))
    return broken_rule(checked, sample, reference, policy, budget) or checked


def _secret(site: Site) -> bytes:
    return site.key.signing.sign(b"tedma noise, never sent")


def _on_competing_event(
    site: Site, sample: Sample, reference: Reference, rng: np.random.Generator, parts: int
) -> Evidence | None:
    """Its average effect and its baseline, with nothing along any covariate; if its events can pay for a number."""
    if (observed := Observed.of(sample).for_competing_event()) is None:
        return None
    policy, other = site.policy, observed.sample(site.effective_propensity, rng)
    if (other.effective_events or 0) < policy.patients_per_number or refusal_for(
        other.treated, other.events, policy, sampling=other.sampling
    ):
        return None
    budget = replace(LeakBudget.of(other, policy, rng, _secret(site), _COMPETING_PARTS * parts, 3), numbers=0.0)
    evidence = _evidence(site, other, DEFAULT_LEARNER, reference, budget, rng)
    return None if broken_rule(evidence, other, reference, policy, budget) else evidence


def _without_outliers(sample: Sample, reference: Reference, policy: Policy) -> Sample:
    """With far values pulled in, and without the rows that the study's terms single out."""
    sample, basis = replace(sample, X=within_own_range(sample.X, reference)), reference.basis
    usable = sample.arm_minimums(policy).allows_ramps(basis.ramps, sample.X, reference)
    alone = stands_alone(basis.take(usable), sample.X)
    return sample.take(~alone) if alone.any() else sample


def _evidence(
    site: Site, sample: Sample, learner: Learner, reference: Reference, budget: LeakBudget, rng: np.random.Generator
) -> Evidence:
    """From version 2 on. Version 3 adds the baseline, where effects are shared as ratios."""
    policy, size = site.policy, rounded_size(sample.effective_size)
    effects, budget = _design_effects(sample, reference, policy, budget)
    case_mix, budget = coarse_case_mix(sample.X, reference, budget, sample.sampling)
    baseline, follow_up, unit_size = None, None, None
    if site.study.format == 2:
        sample = sample.in_format_2()
    elif sample.kind.ratio:
        sample, baseline, budget = stated_baseline(sample, budget)
    allowance = Allowance.under(policy, sample, reference, budget.numbers)
    if learner is not DEFAULT_LEARNER:
        function, variance = budget.released(learner(sample, allowance, rng), sample.average_variance, sample)
        return Evidence(function, None, variance, size, case_mix, policy.patients_per_number, baseline=baseline)
    if isinstance(sample, TimedSample):
        follow_up, budget = _follow_up(sample, policy, budget)
    elif sample.kind.ratio and not (sample.kind.variance_is_known or baseline):
        unit_size, budget = coarse_unit_size(sample.working_to_outcome, budget)
    function = clear_effects(sample, allowance.with_numbers(budget.numbers))
    budget = budget.less(CLEAR_TERM_COST * function.features)
    scores, prognosis, products = sent_scores(
        sample, function, reference, case_mix, policy, budget, baseline is not None, site.study.format > 2
    )
    baseline = baseline and replace(baseline, prognosis=prognosis)
    function, variance = budget.released(function, sample.working_variance, sample, bool(sample.kind.ratio))
    limit = policy.patients_per_number
    return Evidence(
        function, scores, variance, size, case_mix, limit, follow_up, unit_size, None, baseline, effects, products
    )


def _design_effects(
    sample: Sample, reference: Reference, policy: Policy, budget: LeakBudget
) -> tuple[DesignEffects | None, LeakBudget]:
    """Nothing is said of a term that no score could be sent on."""
    if sample.sampling.is_simple:
        return None, budget
    basis, terms = reference.basis, np.ones(len(reference.basis))
    allowed = sample.arm_minimums(policy).allows_ramps(basis.ramps, sample.X, reference)
    for covariate in np.unique(basis.covariate[allowed]):  # one at a time, to spare memory
        its = allowed & (basis.covariate == covariate)
        columns = basis.take(its).standardised(sample.X, sample.treatment_residual**2)
        terms[its] = sample.design_effects(columns.values(sample.X))
    return coarse_design_effects(sample.design_effect, sample.sampling.clusters(), terms, budget)


def _follow_up(sample: TimedSample, policy: Policy, budget: LeakBudget) -> tuple[FollowUp, LeakBudget]:
    reach, budget = coarse_reach(sample.reach, sample.effective_size, budget, "entry" in sample.follow_up)
    noise, budget = period_noise(sample.period_events[reach > 0], policy, budget)
    scores, is_sent = sample.period_scores(reach > 0), noise < NOT_SENT
    return FollowUp(
        reach, budget.blurred(scores, noise * is_sent, sample.working_variance, sample) * is_sent, noise
    ), budget


def _portable_model(
    site: Site, sample: Sample, learner: Learner, reference: Reference, budget: LeakBudget, rng: np.random.Generator
) -> PortableModel:
    """Version 1, whose terms come from the site's own rows and so cost something too."""
    low, high, budget = coarse_ranges(reference, budget)
    function = learner(sample, Allowance.under(site.policy, sample, reference, budget.numbers), rng)
    function, variance = budget.released(function, sample.average_variance, sample)
    return PortableModel(
        function, low, high, variance, rounded_size(len(sample)), absent_columns(sample.X, sample.widths)
    )


def _pickled(
    site: Site, sample: Sample, learner: External, reference: Reference, budget: LeakBudget, rng: np.random.Generator
) -> Pickled:
    allowance = Allowance.under(site.policy, sample, reference, budget.numbers)
    code = zlib.compress(cloudpickle.dumps(learner.teach(sample, allowance, rng)[0]), level=1)
    if len(code) > 0.9 * MOST_BYTES:
        raise LearnerError(f"The pickle would not fit in {MOST_BYTES >> 20} MB. Turn allow_pickle off, to distil it.")
    note = f"{site.name!r} sends a pickle, which may hold its patients' rows. No rule of its policy covers it."
    warnings.warn(note, DataWarning, stacklevel=1)
    claims = _portable_model(
        site, sample, lambda sample, allowance, rng: EffectFunction(Terms.flat()), reference, budget, rng
    )
    return Pickled(claims, code)
