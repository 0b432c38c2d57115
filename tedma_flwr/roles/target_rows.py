"""What the target's own rows are good for. However few they are, only a likely mistake in them is an error."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import Bools, Ints
from tedma_flwr.disclosure.coarse import round_step, tidy
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.outcomes.time_to_event.censoring import kaplan_meier, last_followed
from tedma_flwr.estimation.outcomes.time_to_event.spells import LEAST_FOLLOWED
from tedma_flwr.roles.comparison import Comparison
from tedma_flwr.roles.sampling import Comparable, kind_of
from tedma_flwr.roles.site import Site
from tedma_flwr.tables.encoding.rows import Rows, encode_covariates, encode_rows, missing_counts, weights_alone
from tedma_flwr.tables.encoding.variables import SIZEABLE
from tedma_flwr.tables.table import Table

_HINT = "or ask what the other sites lead one to expect here, with --new-site (in Python, new_site=True)"
_MANY_LOST = 20  # patients free of the event: were half of all lost by the horizon, so many would not all be by chance
_FEW_EVENTS = 3
_LATEST_START = 0.3  # of the horizon: a hazard is not extrapolated back over more


def rows_of_target(site: Site, table: Table) -> Rows:
    """Its rows with an arm and an outcome or, if it is a new site or has none yet, all its rows' covariates."""
    if not site.new_site:
        rows = encode_rows(table, site.study)
        if len(rows.X):
            return rows
        if len(table) >= SIZEABLE:
            raise InputError(
                f"No row of {table.source} has both an arm of the study and an outcome. Check it, {_HINT}."
            )
    if not len(table):
        raise InputError(f"There are no rows in {table.source}. A target needs its patients' covariates.")
    covariates, (used, sampling) = encode_covariates(table, site.study), weights_alone(table, site.study)
    nothing = np.zeros(used.sum())
    return Rows(
        X=covariates.matrix(used),
        arm=nothing.astype(np.int64),  # all count as controls with no event, which no fit ever reads
        outcome=nothing,
        follow_up=dict.fromkeys(site.study.outcome.follow_up, nothing),
        stratum=None,
        left_out=dict.fromkeys(("no_treatment", "other_arm", "no_outcome"), 0),
        missing=missing_counts(site.study, covariates.values),
        notes=covariates.notes,
        oddities=(),
        cautions=tuple(found.caution for found in table.findings or () if found.caution),
        lost_by_arm={"treated": 0, "control": 0},
        used=used,
        sampling=sampling,
    )


def as_target(comparison: Comparison, rows: Rows) -> Comparison:
    """The comparison or, if it shows no effect or no noise, one that reads only the covariates of all the `rows`."""
    treated, outcome = (each[comparison.comparable.kept] for each in (comparison.rows.treated, comparison.rows.outcome))
    clusters = comparison.rows.sampling.take(comparison.comparable.kept).cluster
    has_arms = 0 < treated.sum() < len(treated) and not (
        clusters is not None and _is_one_cluster(treated > 0, clusters)
    )
    if has_arms and (kind_of(comparison.site.study).counts_events or len(set(outcome)) > 1):
        return comparison
    return replace(comparison, rows=rows, comparable=Comparable(np.ones(len(rows.X), bool), [], []), has_outcomes=False)


def _is_one_cluster(treated: Bools, cluster: Ints) -> bool:
    """Whether an arm is one cluster that the other has no part in. Its effect cannot be told from the cluster's."""
    return any(np.ptp(cluster[arm]) == 0 and cluster[arm][0] not in cluster[~arm] for arm in (treated, ~treated))


def is_scant(comparison: Comparison, policy: Policy) -> bool:
    """Whether it has outcomes, but fewer rows or events than that policy asks of any figure that leaves."""
    refusal = comparison.comparable.refusal(comparison.rows, comparison.site.study, policy, sends=False)
    return comparison.has_outcomes and refusal is not None


def check_for_mistakes(comparisons: Sequence[Comparison], table: Table) -> None:
    """Raise an error if no comparison is free of what chance would not do. One arm of several may never have opened."""
    mistakes = [_mistake(each, table) for each in comparisons]
    if mistakes[0] and all(mistakes):
        raise InputError(mistakes[0])
    for comparison, mistake in zip(comparisons, mistakes, strict=True):
        if mistake is None:
            _check_follow_up(comparison)


def own_rows_cautions(comparison: Comparison) -> Iterator[str]:
    """What the summary says of the target's rows in this comparison."""
    site = comparison.site
    yield from comparison.comparable.cautions(site.name)
    if not (comparison.has_outcomes or site.new_site):
        yield (
            f"The target has too few {'clusters' if site.study.cluster else 'rows'} or outcomes to compare "
            f"{site.study.treatment.arms[0]!r} with the control. "
            "That arm's estimates come from the donors, and nothing checks them on the target's own outcomes."
        )
    if is_scant(comparison, site.policy):
        yield (
            f"The target has fewer {'clusters, ' * bool(site.study.cluster)}rows or events than its policy asks for. "
            "Its estimates lean on the donors, and "
            "are withheld from the files that may be forwarded."
        )


def own_rows_notes(comparison: Comparison) -> Iterator[str]:
    """What only the target's own user is told, since it describes a few patients."""
    site, rows, outcome = comparison.site, comparison.rows, comparison.site.study.outcome
    if not comparison.has_outcomes:
        return
    events = kind_of(site.study).events(rows.outcome_by(outcome.horizon)[comparison.comparable.kept])
    if events and events.count < _FEW_EVENTS <= len(events.rows) - _FEW_EVENTS:
        what = "no events" if not events.rows.any() else "few events" if events.rows.mean() < 0.5 else "few non-events"
        yield f"At {site.name!r}, {outcome.column!r} shows {what}. If that is a surprise, check its coding."
    if _lost_before_horizon(comparison)[1] >= 1:
        yield f"At {site.name!r}, nobody in one arm is followed up to the horizon, so its risk there is extrapolated."


def _mistake(comparison: Comparison, table: Table) -> str | None:
    site, rows, comparable = comparison.site, comparison.rows, comparison.comparable
    arms, outcome = (table.column(part.column) for part in (site.study.treatment, site.study.outcome))
    if len(rows.X) >= SIZEABLE and len(set(rows.treated)) == 1:
        return f"{arms.place} has only one arm. A target needs treated and control rows. Add them, {_HINT}."
    if len(rows.X) >= SIZEABLE and np.ptp(rows.outcome) == 0 and not kind_of(site.study).counts_events:
        return f"{outcome.place} is the same in every row. A target needs an outcome that varies. Check it, {_HINT}."
    refusal = comparable.refusal(rows, site.study, Policy(), sends=False)
    if refusal and comparable.groups and comparable.kept.mean() < 0.5:
        return (
            f"No overlap at the target {site.name!r}: {'; '.join(comparable.groups)}. The patients who could have had "
            f"either arm have {refusal}, so the arms cannot be compared. If such a covariate was measured after "
            "treatment, leave it out; if it decided the treatment, these data cannot show the effect."
        )
    return None


def _check_follow_up(comparison: Comparison) -> None:
    """Raise an error, with a horizon that would work, if the target's follow-up ends before the study's."""
    _check_start(comparison)
    (last, lost), outcome = _lost_before_horizon(comparison), comparison.site.study.outcome
    if lost >= _MANY_LOST:
        step = round_step(last / 10) if last else 1.0
        remedy = f"A horizon of {tidy(np.floor(last / step) * step):g} would work. Choose that"
        raise InputError(
            f"At the target {comparison.site.name!r}, hardly anyone in one arm is followed up to the horizon, "
            f"{outcome.horizon:g}, in the unit of {outcome.time!r}. {remedy if last else 'Check the times'}, {_HINT}."
        )


def _check_start(comparison: Comparison) -> None:
    """Raise an error if nobody enters until well after the origin, as where the time is an age."""
    entry, outcome = comparison.rows.follow_up.get("entry", np.zeros(0)), comparison.site.study.outcome
    if len(entry) >= _MANY_LOST and (first := entry.min()) > _LATEST_START * (outcome.horizon or np.inf):
        raise InputError(
            f"At the target {comparison.site.name!r}, nobody is under observation before {first:g} in "
            f"{outcome.entry!r}, so the risk from 0 to the horizon is unknown. Count time from a later origin: "
            "subtract it from the entries, the times and the horizon, write 0 for an earlier entry, and drop the rows "
            "that end before it."
        )


def _lost_before_horizon(comparison: Comparison) -> tuple[float, float]:
    """When an arm's follow-up ends, if before the horizon, and how many of that arm were then free of the event."""
    rows, kept, horizon = comparison.rows, comparison.comparable.kept, comparison.site.study.outcome.horizon
    if rows.time is None or horizon is None or len(set(rows.treated[kept])) < 2:
        return np.inf, 0.0
    has_ended = rows.outcome + rows.follow_up.get("competing", 0.0) > 0
    time, event, treated = rows.time[kept], has_ended[kept], rows.treated[kept]
    last = last_followed(time, event, treated)
    if last >= horizon:
        return last, 0.0
    free = (
        arm.sum() * kaplan_meier(time[arm], event[arm], np.ones(arm.sum()), np.array([last]))[0]
        for arm in (treated, ~treated)
        if np.mean(time[arm] > last) < LEAST_FOLLOWED
    )
    return last, float(min(free, default=0.0))
