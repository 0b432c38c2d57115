"""What a target's rows and policy settle in a study."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from tedma_flwr.base.errors import DataWarning, InputError, listing
from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.groups import group_minimums
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.disclosure.study.rules import forwardable_study, rare_levels, reference_from_rows
from tedma_flwr.estimation.outcomes import declared_kind
from tedma_flwr.estimation.outcomes.amount import Amount
from tedma_flwr.portable.reference import Category, Number, Reference
from tedma_flwr.study.definition import FORMAT, Covariate, Study, without_terms
from tedma_flwr.study.encoding import in_order
from tedma_flwr.tables.encoding.rows import encode_covariates, encode_rows
from tedma_flwr.tables.encoding.variables import SIZEABLE, arms_in, outcomes_in
from tedma_flwr.tables.table import Table

_ROWS_JUDGED, _ROWS_FOR_TERMS = 20_000, 40
_ELSEWHERE = "draft the study from a larger table, such as a donor's"
_NO_TERM = Number(0.0, 1.0, 0.0, 0.0)  # an empty range, and so no term


def without_rare_levels(study: Study, table: Table, policy: Policy, new_site: bool = False) -> Study:
    """The study without the levels that are too rare to show to other sites."""
    rows = None if new_site else encode_rows(table, study)
    if rows is None or not group_minimums(policy, rows.treated).allows():
        found = rare_levels(study, encode_covariates(table, study).matrix(), None, policy)
        why = f"fewer than {2 * policy.min_arm} rows, and every site can read the study"
    else:
        found = rare_levels(study, rows.X, rows.treated, policy)
        why = f"fewer than {policy.min_arm} rows in one arm, and every site can read the study"
    kept = []
    for covariate in study.covariates:
        rare = found[covariate.name]
        common = tuple(level for level in covariate.levels if level not in rare)
        if rare and not common:
            _leave_out(covariate, why, is_harmless=len(table) < SIZEABLE and study.treatment.propensity is not None)
            continue
        if rare:
            _warn(f"Left out of {covariate.name!r}: {listing(rare)}, with {why}. Such a level counts as missing.")
        kept.append(covariate.model_copy(update={"levels": common}))
    return study.model_copy(update={"covariates": tuple(kept)})


def _leave_out(covariate: Covariate, why: str, is_harmless: bool) -> None:
    """Without randomisation it may be a confounder, which the donors could then not adjust for."""
    problem = f"Every level of {covariate.name!r} has {why}."
    if not is_harmless:
        raise InputError(f"{problem} Merge levels, leave the covariate out, or {_ELSEWHERE}.")
    _warn(f"{problem} It is left out. To keep it, add it to the study with its levels, or {_ELSEWHERE}.")


def is_describable(table: Table, policy: Policy) -> bool:
    """Whether it has the rows that its policy asks of figures that every site can read."""
    return len(table) >= 2 * policy.min_arm


def with_terms(study: Study, table: Table, policy: Policy) -> Study:
    """The study with its kind of outcome and its terms, from the target's table and as coarse as its policy asks.

    A table with too few rows for that leaves a study of format 1 as it is: each donor then chooses its own terms.
    """
    if study.format == 1 and not (study.sampling or study.site_covariates) and not is_describable(table, policy):
        return study
    return with_outcome_figures(with_covariate_terms(study, table, policy), [table], policy)


def with_covariate_terms(study: Study, table: Table, policy: Policy) -> Study:
    """The study in the newest format, with its terms. No arm or outcome is read.

    Too few rows describe nothing. The sites then adjust for the covariates, but report no effect along them.
    """
    if is_describable(table, policy):
        some = table.take(np.arange(0, len(table), math.ceil(len(table) / _ROWS_JUDGED)))
        used, sampling = _usable_weights(some, study)
        terms = reference_from_rows(encode_covariates(some, study).matrix(used), study, policy, sampling).covariates
    else:
        terms = tuple(map(_undescribed, in_order(study)))
        if numbers := without_terms(study):
            _warn(
                f"There are too few rows in {table.source} to describe {listing(numbers)} in a study that every site "
                f"can read: its policy asks for {2 * policy.min_arm}. The effect will not vary along such a number. "
                f"To let it, give it a usual centre, scale and range in the study, or {_ELSEWHERE}."
            )
    described = {each.name: _stating(each, its) for each, its in zip(in_order(study), terms, strict=True)}
    outcome = study.outcome.model_copy(update={"kind": study.outcome.declared_kind})
    covariates = tuple(described[covariate.name] for covariate in study.covariates)
    stated = {"outcome": outcome, "covariates": covariates, "stated_format": FORMAT}
    return forwardable_study(study.model_copy(update=stated))


def own_terms(X: Floats, study: Study, policy: Policy) -> Reference:
    """For a study of format 1, which fixes no terms: the target's own. They never leave, so few rows will do too."""
    if len(X) < 2 * policy.min_arm:
        X, policy = np.tile(X, (math.ceil(_ROWS_FOR_TERMS / len(X)), 1)), Policy(min_arm=3)
    return reference_from_rows(X, study, policy)


def with_outcome_figures(study: Study, tables: Sequence[Table], policy: Policy) -> Study:
    """The study with the kind and round figures of the outcomes in the first of the tables that has enough of them."""
    for table in tables:
        outcome, follow_up = outcomes_in(table, study)
        used = ~np.isnan(arms_in(table, study)[0] + outcome)
        if used.sum() >= 2 * policy.min_arm:
            break
    stated, column = study.outcome, table.column(study.outcome.column)
    # In a simulation the column also holds the other sites' outcomes.
    if stated.kind == "number" and Amount.suits(outcome[used]) and not np.any(column.cells.parsed.numbers < 0):
        stated = stated.model_copy(update={"kind": "amount"})
    if stated.kind is not None and used.sum() >= 2 * policy.min_arm:
        follow_up = {role: each[used] for role, each in follow_up.items()}
        stated = stated.model_copy(update=declared_kind(stated.stated).round_figures(outcome[used], follow_up))
    return forwardable_study(study.model_copy(update={"outcome": stated}))


def _usable_weights(table: Table, study: Study) -> tuple[Bools, Sampling]:
    """A row with no outcome need have no weight. Any other fault is reported when the rows are encoded."""
    if study.weights is None or table.lacks(study.weights):
        return np.ones(len(table), bool), SIMPLE
    weight = table.column(study.weights).numbers()
    used = weight > 0
    return (used, Sampling.of(weight[used], None)) if used.any() else (~used, SIMPLE)


def _stating(covariate: Covariate, terms: Number | Category) -> Covariate:
    if isinstance(terms, Category):
        shares = dict(zip(covariate.levels, terms.shares, strict=False))
        return covariate.model_copy(update={"shares": shares, "missing": terms.shares[-1]})
    stated = {name: vars(terms)[name] for name in ("centre", "scale", "knots", "missing")}
    return covariate.model_copy(update={**stated, "range": (terms.low, terms.high)})


def _undescribed(covariate: Covariate) -> Number | Category:
    levels = len(covariate.levels)
    return Category((*[round(1 / levels, 3)] * levels, 0.0)) if levels else _NO_TERM


def _warn(note: str) -> None:
    warnings.warn(note, DataWarning, stacklevel=2)
