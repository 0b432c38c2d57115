"""How a study reads a site's table, with enough figures to notice a swapped arm or another unit."""

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.report.wording import rows_used
from tedma_flwr.roles.sampling import kind_of
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import in_order, widths_of
from tedma_flwr.tables.encoding.rows import Covariates, Rows


def describe_table(rows: Rows, study: Study, refusal: Refusal | None) -> list[str]:
    """A table to fit on, in lines. `refusal` is why the site would send no model, if so."""
    treatment = study.treatment
    lines = [rows_used({"rows": len(rows.outcome), "rows_left_out": rows.left_out}) + "."]
    for number, value in (*enumerate(treatment.arms, start=1), (0, treatment.control)):
        in_arm = rows.arm == number
        role = "treated" if number else "control"
        lines.append(f"  {role} ({treatment.column} = {value}): {in_arm.sum():,} rows{_outcomes(rows, in_arm, study)}")
    lines += [*_follow_up(rows, study), *_strata(rows), *_sampling(rows, study), *_covariates(rows.X, study)]
    verdict = f"This site would decline: {refusal}." if refusal else "The table fits the study."
    if not refusal and len(rows.outcome) in rows.missing.values():
        verdict = "The table will do for a donor. A target needs a column for every covariate."
    return [*lines, *(f"Warning: {note}" for note in (*rows.notes, *rows.oddities, *rows.cautions)), verdict]


def describe_new_site(covariates: Covariates, study: Study) -> list[str]:
    """The table of a new site, in lines."""
    return [
        f"{len(covariates.values):,} rows of a new site, of which only the covariates are read.",
        *_covariates(covariates.matrix(), study),
        *(f"Warning: {note}" for note in covariates.notes),
        "The table fits the study.",
    ]


def _outcomes(rows: Rows, in_arm: Bools, study: Study) -> str:
    if not in_arm.any():
        return ""
    outcome, follow_up = study.outcome, {role: each[in_arm] for role, each in rows.follow_up.items()}
    return f", {kind_of(study).described(rows.outcome[in_arm], follow_up, outcome.column, outcome.event)}"


def _follow_up(rows: Rows, study: Study) -> list[str]:
    horizon = study.outcome.horizon
    if rows.time is None or horizon is None or not len(rows.time):
        return []
    reach = f"{np.sum(rows.time >= horizon):,} rows are followed up to the horizon, {horizon:g}"
    return [f"  {study.outcome.time}: {_span(rows.time)}; {reach}"]


def _strata(rows: Rows) -> list[str]:
    if rows.stratum is None or not len(rows.stratum):
        return []
    is_compared = np.isin(rows.stratum, np.intersect1d(rows.stratum[rows.treated], rows.stratum[~rows.treated]))
    apart = f"; {np.sum(~is_compared):,} rows are in strata that lack treated or control rows" * (not is_compared.all())
    return [f"  strata: {rows.stratum.max() + 1:,}, within which the arms are compared{apart}"]


def _sampling(rows: Rows, study: Study) -> list[str]:
    lines, cluster = [], rows.sampling.cluster
    if study.weights:
        lines.append(f"  {study.weights}: the rows are worth {rows.sampling.size(rows.arm >= 0):,.0f} of equal weight")
    if cluster is not None:
        mixed = len(np.intersect1d(cluster[rows.treated], cluster[~rows.treated]))
        lines.append(f"  {study.cluster}: {len(np.unique(cluster)):,} clusters, of which {mixed:,} hold both arms")
    return lines


def _covariates(X: Floats, study: Study) -> list[str]:
    lines = []
    for covariate, span in zip(in_order(study), spans(widths_of(study)), strict=True):
        counts = zip(covariate.levels, X[:, span].sum(axis=0), strict=False)
        parts, last = [f"{level} {count:,.0f}" for level, count in counts], X[:, span[-1]]
        missing = last > 0 if covariate.levels else np.isnan(last)
        if not covariate.levels and not missing.all():
            parts.append(_span(last))
        lines.append(f"  {covariate.name}: {', '.join([*parts, f'missing {missing.sum():,}'])}")
    return lines


def _span(values: Floats) -> str:
    return "{:g} to {:g}, median {:g}".format(*np.nanquantile(values, [0, 1, 0.5]))
