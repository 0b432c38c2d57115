"""From a run to the `Cohort` by which the rules on forwarding judge its summary's figures."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.groups import Events
from tedma_flwr.disclosure.rows import SiteRows
from tedma_flwr.disclosure.summary.cohort import CaseMixCohort, Cohort, FollowedArm
from tedma_flwr.estimation.checks.held_out import HeldOut
from tedma_flwr.estimation.checks.own_rows import effects_by_group, rule_values
from tedma_flwr.estimation.checks.rule_value import ArmRules
from tedma_flwr.estimation.outcomes.time_to_event.sample import TimedSample
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.results.summary import Summary
from tedma_flwr.roles.summarising.checks import MISSING
from tedma_flwr.roles.summarising.clinical import risk_group_members
from tedma_flwr.roles.summarising.decisions import Decisions
from tedma_flwr.roles.summarising.fitted_run import Run
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import column_names


def cohort_of(
    run: Run, held_out: HeldOut | None, decisions: Decisions, summary: Summary, runs: Sequence[Run]
) -> Cohort:
    """The cohort of the summary that was made from this run, which is one of the study's `runs`."""
    sample, study, counts = run.fit.sample, run.site.study, run.rows.X.sum(axis=0)
    observed = [each.fit.sample for each in runs if not each.is_blank]
    cohort = Cohort(
        rows=_counted(sample),
        policy=run.site.policy,
        pseudo_outcomes=run.pseudo_outcomes,
        columns=_named_columns(study, sample.X),
        level_counts={
            (covariate.name, level): int(count)
            for (covariate, level), count in zip(column_names(study), counts, strict=True)
            if level is not None
        },
        left_out=_left_out(run),
        groups=defaultdict(list, (_groups(run, held_out, summary) if held_out else {}) | decisions.groups),
        largest_effect=sample.kind.largest_effect,
        outcome_bounds=sample.kind.outcome_bounds,
        parts=len(runs),
        follow_up=[
            FollowedArm(each.time[arm], each.recorded[arm] > 0, each.spells.entry[arm])
            for each in observed
            if isinstance(each, TimedSample)
            for arm in (each.treated, ~each.treated)
        ],
    )
    if other := run.competing_sample:
        cohort = replace(cohort, competing=replace(cohort, rows=_counted(other), pseudo_outcomes=other.aipw_scores))
    if not run.is_blank:
        return cohort
    return CaseMixCohort(**vars(cohort), others=[replace(cohort, rows=_counted(each)) for each in observed])


def cohort_of_best_arm(by_arm: Sequence[Cohort], patients: Sequence[Ints], rules: ArmRules, tree: ArmRules) -> Cohort:
    """For the two rules that pick among these comparisons' arms, whose rows have the numbers in `patients`."""
    numbers, first = np.unique(np.concatenate(patients), return_index=True)
    place = first[np.searchsorted(numbers, rules.patients)]
    X, treated, recorded, outcome = (
        np.concatenate([getattr(each.rows, name) for each in by_arm])[place]
        for name in ("X", "treated", "recorded", "outcome")
    )
    flags = [each.rows.events.rows for each in by_arm if each.rows.events]
    events = by_arm[0].rows.events if len(flags) == len(by_arm) else None
    events = events and replace(events, rows=np.concatenate(flags)[place])
    groups = {"best_arm": rules.followers, "small_rule": tree.followers}
    rows = SiteRows(X, by_arm[0].rows.widths, treated, recorded, outcome, events, sampling=rules.sampling)
    return replace(by_arm[0], rows=rows, pseudo_outcomes=np.zeros(0), columns={}, groups=groups)


def _counted(sample: Sample) -> SiteRows:
    """The rows with the events that stand behind a figure. For a time, those are the ones up to the horizon."""
    if not isinstance(sample, TimedSample) or sample.assumed:
        return sample
    event = (sample.recorded > 0) & (sample.time <= 1)  # whatever the measure, since the summary gives the risk too
    return SiteRows(
        sample.X,
        sample.widths,
        sample.treated,
        event.astype(float),
        sample.outcome,
        Events(event, True),
        sampling=sample.sampling,
    )


def _groups(run: Run, held_out: HeldOut, summary: Summary) -> dict[str, list[Bools]]:
    by_estimate = effects_by_group(run.fit.sample, held_out, run.site.policy) if summary["effect_groups"] else []
    by_risk = risk_group_members(run.fit, summary["average_effect"]) if summary["baseline_risk_groups"] else []
    site = run.site
    rules = rule_values(run.fit.sample, held_out, site.benefit, site.policy) if summary["rule_values"] else {}
    return {
        "effect_groups": [rows for rows, _ in by_estimate],
        "baseline_risk_groups": by_risk,
        "rule_values": [rule.followers for rule in rules.values()],
    }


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
