"""The reference population as a study states it. Kept apart, so that the statistics need not import the study."""

from tedma_flwr.portable.reference import Category, Covariate, Number, Reference
from tedma_flwr.study import definition
from tedma_flwr.study.encoding import in_order


def reference_of(study: definition.Study) -> Reference:
    """For a study of format 2."""
    return Reference(tuple(map(_described, in_order(study))))


def _described(covariate: definition.Covariate) -> Covariate:
    if covariate.levels:
        return Category((*(covariate.shares.get(level, 0.0) for level in covariate.levels), covariate.missing))
    centre, scale = covariate.centre or 0.0, covariate.scale or 1.0
    low, high = covariate.range or (centre - 5 * scale, centre + 5 * scale)
    return Number(centre, scale, low, high, covariate.knots, covariate.missing)
