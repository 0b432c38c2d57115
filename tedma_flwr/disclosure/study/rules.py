"""The rules for what a target's rows put in a study, which every site reads."""

from dataclasses import replace

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.labels import is_yes_no
from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.allowlist import Each, Rule, apply_rules, keep, settled
from tedma_flwr.disclosure.groups import GroupMinimums, group_minimums
from tedma_flwr.disclosure.payload.case_mix import study_reference
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.portable.reference import Reference
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import in_order, widths_of

STUDY_RULES: dict[str, Rule] = {
    "id": keep,
    "stated_format": keep,
    "targets": keep,
    "sites": Each(Each(keep)),
    "weights": keep,
    "cluster": keep,
    "site_covariates": Each(Each(keep)),  # the user states them as public
    "treatment": {
        **dict.fromkeys(("column", "treated", "control", "leave_out_other_arms"), keep),
        "propensity": Each(keep),
    },
    "outcome": {
        **dict.fromkeys(("column", "kind", "event", "non_event", "time", "horizon", "measure", "better"), keep),
        **dict.fromkeys(("entry", "competing", "exposure"), keep),
        **dict.fromkeys(("centre", "scale", "range"), settled),  # by outcome_figures.py
    },
    "covariates": {
        "name": keep,
        "kind": keep,
        "levels": settled,  # by `rare_levels`
        "shares": Each(settled),  # this and the rest by `reference_from_rows`
        **dict.fromkeys(("centre", "scale", "range", "knots", "missing"), settled),
    },
}


def rare_levels(study: Study, X: Floats, treated: Bools | None, policy: Policy) -> dict[str, list[str]]:
    """Each covariate's levels that have too few rows in an arm to be named. Yes and no name nothing about anybody.

    A new site has no arms, and needs as many rows as two arms would.
    """
    arms = _both_arms(len(X), policy) if treated is None else group_minimums(policy, treated)
    return {
        covariate.name: [
            level
            for level, column in zip(covariate.levels, span, strict=False)
            if not (arms.allows(X[:, column] > 0) or is_yes_no(covariate.levels))
        ]
        for covariate, span in zip(in_order(study), spans(widths_of(study)), strict=True)
    }


def reference_from_rows(X: Floats, study: Study, policy: Policy, sampling: Sampling = SIMPLE) -> Reference:
    """The target's patients in round figures. Under a study of format 1 it uses them without sending them."""
    return study_reference(X, widths_of(study), replace(_both_arms(len(X), policy), sampling=sampling))


def forwardable_study(study: Study) -> Study:
    """The drafted study, once each of its fields is known to have a rule. Raises LookupError if one has none."""
    apply_rules(study.model_dump(), STUDY_RULES, None)
    return study


def _both_arms(rows: int, policy: Policy) -> GroupMinimums:
    return GroupMinimums(np.ones((1, rows), bool), (2 * policy.min_arm,))
