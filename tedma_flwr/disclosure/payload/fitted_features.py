"""The numbers of an effect function that were fitted to outcomes, as one vector with a column for each."""

from dataclasses import replace

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.portable.model import EffectFunction


def coefficients_of(function: EffectFunction) -> Floats:
    """The constant, the slopes, those of products, and the trees' values. What was not fitted is 0."""
    terms = function.terms
    return np.concatenate([[terms.constant], terms.slope, terms.pair_slope, function.trees.value])


def with_coefficients(function: EffectFunction, coefficients: Floats) -> EffectFunction:
    """The same function with others."""
    terms = function.terms
    (constant,), slope, pair_slope, value = np.split(coefficients, np.cumsum([1, len(terms.slope), len(terms.pairs)]))
    terms = replace(terms, constant=float(constant), slope=slope, pair_slope=pair_slope)
    return replace(function, terms=terms, trees=replace(function.trees, value=value))


def features_of(function: EffectFunction, X: Floats) -> Floats:
    """Rows by features: the constant, then what each coefficient that is not 0 multiplies."""
    coefficients = coefficients_of(function)
    places = np.arange(len(coefficients))
    alone = (with_coefficients(function, 1.0 * (places == place)) for place in 1 + np.flatnonzero(coefficients[1:]))
    return np.column_stack([np.ones(len(X)), *(each.predict(X) for each in alone)])
