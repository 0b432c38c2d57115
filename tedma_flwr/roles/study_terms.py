"""What a target's rows and policy settle in a study."""

import math
import warnings

import numpy as np

from tedma_flwr.base.errors import DataWarning, InputError, listing
from tedma_flwr.disclosure.payload.checks import refusal_for
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.disclosure.study.outcome_figures import number_figures, risk_figures, time_figures
from tedma_flwr.disclosure.study.rules import forwardable_study, rare_levels, reference_from_rows
from tedma_flwr.estimation.outcomes.amount import Amount
from tedma_flwr.portable.reference import Category, Number
from tedma_flwr.roles.sampling import kind_of
from tedma_flwr.study.definition import FORMAT, Covariate, Study
from tedma_flwr.study.encoding import in_order
from tedma_flwr.tables.encoding.rows import encode_covariates, encode_rows
from tedma_flwr.tables.encoding.variables import arms_in, outcomes_in, times_in
from tedma_flwr.tables.table import Table

_ROWS_JUDGED = 20_000


def without_rare_levels(study: Study, table: Table, policy: Policy, new_site: bool = False) -> Study:
    """The study without the levels that are too rare to show to other sites."""
    if new_site:
        found = rare_levels(study, encode_covariates(table, study).matrix(), None, policy)
        why = f"fewer than {2 * policy.min_arm} rows, and every site can read the study"
    else:
        rows = encode_rows(table, study)
        if refusal := refusal_for(rows.treated, kind_of(study).events(rows.outcome), policy, sends=False):
            raise InputError(
                f"{table.source} has {refusal}: too few for a target. Start the study from a larger site, or add "
                "--new-site to ask what the donors alone say of this site's patients."
            )
        found = rare_levels(study, rows.X, rows.treated, policy)
        why = f"fewer than {policy.min_arm} rows in one arm, and every site can read the study"
    kept = {}
    for covariate in in_order(study):
        rare = found[covariate.name]
        common = tuple(level for level in covariate.levels if level not in rare)
        if rare and not common:
            raise InputError(f"Every level of {covariate.name!r} has {why}. Merge levels, or leave the covariate out.")
        if rare:
            note = f"Left out of {covariate.name!r}: {listing(rare)}, with {why}. Such a level counts as missing."
            warnings.warn(note, DataWarning, stacklevel=1)
        kept[covariate.name] = covariate.model_copy(update={"levels": common})
    return study.model_copy(update={"covariates": tuple(kept[covariate.name] for covariate in study.covariates)})


def with_terms(study: Study, table: Table, policy: Policy) -> Study:
    """The study with its kind of outcome and its terms, from the target's table and as coarse as its policy asks.

    A table with too few rows for that leaves the study in format 1.
    """
    if len(table) < 2 * policy.min_arm:
        return study
    return with_outcome_figures(with_covariate_terms(study, table, policy), table, policy)


def with_covariate_terms(study: Study, table: Table, policy: Policy) -> Study:
    """The study in the newest format, with its terms. No arm or outcome is read. Too few rows change nothing."""
    if len(table) < 2 * policy.min_arm:
        return study
    some = table.take(np.arange(0, len(table), math.ceil(len(table) / _ROWS_JUDGED)))
    reference = reference_from_rows(encode_covariates(some, study).matrix(), study, policy)
    described = {
        each.name: _stating(each, terms) for each, terms in zip(in_order(study), reference.covariates, strict=True)
    }
    outcome = study.outcome.model_copy(update={"kind": study.outcome.declared_kind})
    covariates = tuple(described[covariate.name] for covariate in study.covariates)
    stated = {"outcome": outcome, "covariates": covariates, "stated_format": FORMAT}
    return forwardable_study(study.model_copy(update=stated))


def with_outcome_figures(study: Study, table: Table, policy: Policy) -> Study:
    """The study with the kind of the table's outcomes and, if there are enough of them, their round figures."""
    outcome, times = outcomes_in(table, study), times_in(table, study)
    used = ~np.isnan(arms_in(table, study)[0] + outcome + (0 if times is None else times))
    kind = study.outcome.kind
    # In a simulation the column also holds the other sites' outcomes.
    if kind == "number" and Amount.suits(outcome[used]):
        kind = "number" if np.any(table.column(study.outcome.column).cells.parsed.numbers < 0) else "amount"
    if kind is None or used.sum() < 2 * policy.min_arm:
        figures = {}
    elif times is not None:
        figures = time_figures(outcome[used], times[used], study.outcome.horizon or 0)
    elif kind == "yes-no":
        figures = risk_figures(outcome[used])
    else:
        figures = number_figures(outcome[used], is_amount=kind == "amount")
    stated = study.outcome.model_copy(update={"kind": kind, **figures})
    return forwardable_study(study.model_copy(update={"outcome": stated}))


def _stating(covariate: Covariate, terms: Number | Category) -> Covariate:
    if isinstance(terms, Category):
        shares = dict(zip(covariate.levels, terms.shares, strict=False))
        return covariate.model_copy(update={"shares": shares, "missing": terms.shares[-1]})
    stated = {name: vars(terms)[name] for name in ("centre", "scale", "knots", "missing")}
    return covariate.model_copy(update={**stated, "range": (terms.low, terms.high)})
