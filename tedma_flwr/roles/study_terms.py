"""What a target's rows and policy settle in a study."""

import warnings

from tedma_flwr.base.columns import spans
from tedma_flwr.base.errors import DataWarning, InputError, listing
from tedma_flwr.base.labels import is_yes_no
from tedma_flwr.disclosure.groups import group_minimums
from tedma_flwr.disclosure.payload_checks import refusal_for
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import in_order, widths_of
from tedma_flwr.tables.encode import encode_rows
from tedma_flwr.tables.table import Table


def without_rare_levels(study: Study, table: Table, policy: Policy) -> Study:
    """The study without the levels that are too rare to show to other sites."""
    rows, kept = encode_rows(table, study), {}
    arms = group_minimums(policy, rows.treated)
    if refusal := refusal_for(rows.treated, rows.outcome, policy, sends=False):
        raise InputError(f"{table.source} has {refusal}: too few for a target. Start the study from a larger site.")
    for covariate, span in zip(in_order(study), spans(widths_of(study)), strict=True):
        columns = zip(covariate.levels, span, strict=False)
        rare = [level for level, column in columns if not arms.allows(rows.X[:, column] > 0)]
        if is_yes_no(covariate.levels):  # which names nothing about anybody
            rare = []
        common = tuple(level for level in covariate.levels if level not in rare)
        why = f"fewer than {policy.min_arm} rows in one arm, and every site can read the study"
        if rare and not common:
            raise InputError(f"Every level of {covariate.name!r} has {why}. Merge levels, or leave the covariate out.")
        if rare:
            note = f"Left out of {covariate.name!r}: {listing(rare)}, with {why}. Such a level counts as missing."
            warnings.warn(note, DataWarning, stacklevel=1)
        kept[covariate.name] = covariate.model_copy(update={"levels": common})
    return study.model_copy(update={"covariates": tuple(kept[covariate.name] for covariate in study.covariates)})


def with_terms(study: Study, table: Table, policy: Policy) -> Study:
    """The study as it goes to the sites."""
    return study
