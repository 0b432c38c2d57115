"""The order and width in which a study's covariates become columns of numbers."""

from tedma_flwr.base.labels import label_key
from tedma_flwr.study.definition import Covariate, Study


def in_order(study: Study) -> list[Covariate]:
    """The covariates as they are encoded: by name, with sorted levels, so that no order in a file matters."""
    ordered = sorted(study.covariates, key=lambda covariate: label_key(covariate.name))
    return [
        covariate.model_copy(update={"levels": tuple(sorted(covariate.levels, key=label_key))}) for covariate in ordered
    ]


def widths_of(study: Study) -> tuple[int, ...]:
    """The encoded columns of each covariate: one for a number; one for each level and one for missing otherwise."""
    return tuple(len(each.levels) + 1 for each in sorted(study.covariates, key=lambda each: label_key(each.name)))


def column_names(study: Study) -> list[tuple[Covariate, str | None]]:
    """For each encoded column, its covariate and its level. A number has none, and neither has a missing level."""
    return [(covariate, level) for covariate in in_order(study) for level in (*covariate.levels, None)]
