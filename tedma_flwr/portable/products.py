"""Products of two covariates, on which a donor scores its effect from version 3 on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.portable.archive import ArrayReader
from tedma_flwr.portable.reference import Number, Reference
from tedma_flwr.portable.terms import Ramps

MOST_PRODUCTS = 150
# In standard deviations. No patient then weighs much in a product, which still holds nine tenths of a product of two
# slopes and half of one of two steps.
_REACH = 1.25


@dataclass(frozen=True)
class Products:
    """For some `pairs` of encoded columns, how much more the effect changes along their product than the function says.

    A `value` and its `noise` are as those of a score on one of the study's terms.
    """

    pairs: Ints
    value: Floats
    noise: Floats

    @classmethod
    def none(cls) -> Self:
        """No products."""
        return cls(np.zeros((0, 2), np.int64), np.zeros(0), np.zeros(0))

    @classmethod
    def read(cls, reader: ArrayReader, columns: int) -> Self:
        """Validated products of that many encoded columns."""
        pairs = reader.indices("pairs", None, 2, below=columns)
        reader.require(len(pairs) <= MOST_PRODUCTS, "pairs has too many entries")
        is_ordered = np.all(pairs[:, 0] < pairs[:, 1]) and np.all(np.diff(pairs @ [columns, 1]) > 0)
        reader.require(bool(is_ordered), "pairs is out of order")
        return cls(pairs, reader.floats("value", len(pairs)), reader.floats("noise", len(pairs), least=0.0))


def factors_of(reference: Reference) -> Ramps:
    """A ramp for each encoded column: a level's indicator, or a number kept near its centre."""
    ramps = []
    for covariate, span in reference:
        if isinstance(covariate, Number):
            low, high = (float(f"{covariate.centre + reach * covariate.scale:.12g}") for reach in (-_REACH, _REACH))
            ramps.append((span[0], low, high, covariate.centre))
        else:
            ramps += [(column, 0.0, 1.0, 0.0) for column in span]
    return Ramps.of(ramps)


def standard_products(factors: Ramps, pairs: Ints, X: Floats, weight: Floats | None = None) -> Floats:
    """Rows by pairs: the products of the centred factors, with mean 0 and variance 1 on these rows if they vary."""
    weight = np.full(len(X), 1 / len(X)) if weight is None else weight / weight.sum()
    used, places = np.unique(pairs, return_inverse=True)
    values = _standard(factors.take(used).values(X), weight)
    return _standard(values[:, places[:, 0]] * values[:, places[:, 1]], weight)


def _standard(values: Floats, weight: Floats) -> Floats:
    centred = values - weight @ values
    variance = weight @ centred**2
    return np.asarray(centred / np.sqrt(np.where(variance > 1e-12 * (weight @ values**2), variance, np.inf)))
