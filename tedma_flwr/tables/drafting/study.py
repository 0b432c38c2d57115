"""Drafting a study from a table and the names of its columns."""

import secrets
from collections.abc import Mapping, Sequence
from typing import Any

from tedma_flwr.base.errors import InputError, listing
from tedma_flwr.base.labels import label, label_key
from tedma_flwr.base.schema import parse
from tedma_flwr.study.definition import AWAITS_TERMS, PublicKeys, SiteCovariates, Study
from tedma_flwr.study.outcome import FOLLOW_UP
from tedma_flwr.study.treatment import KnownPropensity
from tedma_flwr.tables.drafting.covariate_types import covariate_in
from tedma_flwr.tables.drafting.outcome import StatedOutcome, outcome_at_new_site, outcome_in
from tedma_flwr.tables.drafting.treatment import named_arms, treatment_at_new_site, treatment_in
from tedma_flwr.tables.encoding.variables import SIZEABLE, offering_new_site
from tedma_flwr.tables.read import Data, read_table
from tedma_flwr.tables.table import Table


def expected_in(stated: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """The columns and the values that arguments of `draft_columns` name. They help to read a file."""
    covariates = stated.get("covariates")
    columns = [
        *map(stated.get, ("treatment", "outcome", "weights", "cluster", *FOLLOW_UP)),
        *(() if covariates is None else covariates),
    ]
    values = [*named_arms(stated.get("treated")), *named_arms(stated.get("competing"))]
    values += [label(stated[key]) for key in ("control", "event") if stated.get(key) is not None]
    return [name for name in columns if name is not None], values


def draft_columns(
    data: Data,
    *,
    treatment: str,
    outcome: str,
    covariates: Sequence[str] = (),
    categories: Sequence[str] = (),
    treated: object = None,
    control: object = None,
    propensity: KnownPropensity | None = None,
    targets: Sequence[str] = (),
    sites: Mapping[str, PublicKeys] | None = None,
    new_site: bool = False,
    with_outcomes: Table | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    site_covariates: SiteCovariates | None = None,
    **of_outcome: Any,
) -> Study:
    """A study with a new random id, and the arms, outcome and covariates in `data`, as yet without its terms.

    Of a whole network's table, the arms and the outcome are read from the rows `with_outcomes`. Any other table may be
    one site's, and lack an arm or an event by chance. `of_outcome` are the fields of `StatedOutcome`. See
    `draft_study` for the rest.
    """
    if isinstance(covariates, str):
        raise InputError("Give the covariates as a list of column names.")
    if strays := [
        name for name in categories if label_key(name) not in map(label_key, [*covariates, *(site_covariates or ())])
    ]:
        raise InputError(f"The categories {listing(strays)} are not among the covariates. List them in both.")
    stated, arms = StatedOutcome(outcome, **of_outcome), named_arms(treated)
    if stated.kind is not None and not new_site:
        raise InputError("--kind is for a new site, whose table cannot show it. Leave it out, or edit the study file.")
    roles = {"treatment": treatment, "outcome": outcome, "weights": weights, "cluster": cluster}
    roles |= {role: vars(stated)[role] for role in FOLLOW_UP}
    named = {
        "covariates": covariates,
        "treated": arms,
        "control": control,
        "event": stated.event,
        "competing": stated.competing,
    }
    table = read_table(data, *expected_in(roles | named))
    for role, name in roles.items():
        if name is not None and label_key(name) in map(label_key, covariates):
            raise InputError(
                f"{table.column(name).place} has two roles: the {role} and a covariate. Remove it from --covariates."
            )
    rows = table if with_outcomes is None else with_outcomes
    if new_site:
        design = treatment_at_new_site(rows, treatment, arms, control), outcome_at_new_site(rows, stated)
    else:
        with offering_new_site(rows, treatment, outcome):
            is_one_site = with_outcomes is None
            design = (
                treatment_in(rows.column(treatment), arms, control, may_lack=is_one_site and len(rows) < SIZEABLE),
                outcome_in(rows, stated, may_lack=is_one_site),
            )
    declared = {*map(label_key, categories), *table.categories}
    values = {
        "id": secrets.token_hex(16),
        "targets": targets,
        "treatment": design[0] | {"propensity": propensity},
        "outcome": design[1],
        "covariates": [covariate_in(table.column(name), label_key(name) in declared) for name in covariates],
        "weights": weights,
        "cluster": cluster,
        "site_covariates": site_covariates or {},
        "sites": sites or {},
    }
    return parse(Study, values, "the study", AWAITS_TERMS)
