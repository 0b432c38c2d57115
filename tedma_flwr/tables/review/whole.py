"""The review of a table: every check, in the order in which one fault would explain the next."""

from collections.abc import Sequence

from tedma_flwr.base.types import Ints
from tedma_flwr.study.definition import Study
from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.review.absent_arms import absent_arms
from tedma_flwr.tables.review.after_treatment import measured_after_treatment
from tedma_flwr.tables.review.censored_times import censored_outcome
from tedma_flwr.tables.review.copies import copied_rows
from tedma_flwr.tables.review.flags import covariate_flags, refuse_flags_at_sites
from tedma_flwr.tables.review.late_start import late_start
from tedma_flwr.tables.review.lost_outcomes import unequal_loss
from tedma_flwr.tables.review.lost_times import lost_times
from tedma_flwr.tables.review.missing_codes import codes_among_levels, codes_among_numbers, zero_words
from tedma_flwr.tables.review.repeats import repeated_patients
from tedma_flwr.tables.review.trial import Trial
from tedma_flwr.tables.review.unnamed_columns import unnamed_columns
from tedma_flwr.tables.table import Table


def review(
    table: Table, study: Study, randomised: bool = False, sites: tuple[Ints, Sequence[str]] | None = None
) -> tuple[Finding, ...]:
    """What is doubtful in a table to fit on.

    A trial is `randomised` also if the study gives a propensity. For a table of several `sites`, give each row's
    place among their names, and the names.

    Raises:
        InputError: If a patient has several rows, a covariate gives away the arm, a flag is yes or empty, or only
            those with the event have a time.
    """
    trial = Trial.of(table, study, sites)
    repeats = repeated_patients(trial) or copied_rows(trial)
    refuse_flags_at_sites(trial)
    lost = lost_times(trial)
    outcome = table.column(study.outcome.column)
    numbers = [outcome] * (study.outcome.event is None) + list(map(table.column, study.outcome.follow_up.values()))
    randomised, comparisons = randomised or study.treatment.propensity is not None, trial.comparisons()
    after_treatment = [found for each in comparisons for found in measured_after_treatment(each, randomised)]
    return (
        *repeats,
        *(found for column in numbers for found in codes_among_numbers(column, is_outcome=True)),
        *zero_words(outcome, trial.treated),
        *review_covariates(table, study),
        *{found.column: found for found in after_treatment}.values(),
        *lost,
        *late_start(trial),
        *censored_outcome(trial),
        *unnamed_columns(trial),
        *absent_arms(trial),
        *(found for each in comparisons for found in unequal_loss(each, names_arm=len(comparisons) > 1)),
    )


def review_covariates(table: Table, study: Study) -> tuple[Finding, ...]:
    """What is doubtful in the covariates alone, and so also in a table to predict for."""
    findings: list[Finding] = []
    for covariate in study.covariates:
        if not table.lacks(covariate.name):
            column = table.column(covariate.name)
            if covariate.levels:
                findings += codes_among_levels(column, covariate.levels)
            else:
                findings += codes_among_numbers(column) + zero_words(column)
            findings += covariate_flags(column, covariate.levels)
    return tuple(findings)
