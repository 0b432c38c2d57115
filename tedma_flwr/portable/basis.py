"""Terms from which smooth functions of the covariates are built, and those terms standardised on some rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.blocks import MOST_CELLS, blocks
from tedma_flwr.base.compute import compiled
from tedma_flwr.base.types import Arrays, Bools, Floats, Ints
from tedma_flwr.portable.archive import ArrayReader
from tedma_flwr.portable.terms import Ramps

SLOPE, BEND, INDICATOR = range(3)


@dataclass(frozen=True)
class Basis:
    """Ramps, each with its covariate and its shape. A number's bends follow its slope."""

    ramps: Ramps
    covariate: Ints
    shape: Ints

    @classmethod
    def of(cls, terms: Sequence[tuple[int, int, tuple[int, float, float, float]]]) -> Self:
        """From the covariate, shape and ramp of each term."""
        covariate, shape = (np.array([term[part] for term in terms], np.int64) for part in (0, 1))
        return cls(Ramps.of([term[2] for term in terms]), covariate, shape)

    def __len__(self) -> int:
        return len(self.shape)

    def take(self, which: Bools | Ints) -> Self:
        """Some of the terms."""
        return type(self)(self.ramps.take(which), self.covariate[which], self.shape[which])

    def standardised(self, X: Floats, weight: Floats | None = None, least_variance: float = 0.0) -> "Columns":
        """The terms with mean 0 and variance 1 on these rows, and each bend uncorrelated with those before it.

        A term that does not vary becomes a column of zeros, unless it is an indicator and has a `least_variance`.
        """
        weight = np.full(len(X), 1 / len(X)) if weight is None else weight / weight.sum()
        floor = np.where(self.shape == INDICATOR, least_variance, 0.0)
        mean, transform = np.zeros(len(self)), np.zeros((len(self), len(self)))
        for its in self.in_blocks(len(X)):
            values = self.ramps.take(its).values(X)
            mean[its] = weight @ values
            weighted = np.ascontiguousarray(((values - mean[its]) * np.sqrt(weight)[:, None]).T)
            transform[np.ix_(its, its)] = _gram_schmidt(
                weighted, mean[its], self.covariate[its], self.shape[its], floor[its]
            )
        return Columns(self.ramps, mean, transform)

    def in_blocks(self, rows: int) -> list[Ints]:
        """The terms' places, in blocks that are small enough for so many rows. A number's terms stay together."""
        if rows * len(self) <= MOST_CELLS:
            return [np.arange(len(self))]
        starts = np.flatnonzero((self.shape != BEND) | (np.diff(self.covariate, prepend=-1) != 0))
        firsts = starts[np.unique(starts * rows // MOST_CELLS, return_index=True)[1]]
        return np.split(np.arange(len(self)), firsts[1:])


@dataclass(frozen=True)
class Columns:
    """`(ramps - mean) @ transform`."""

    ramps: Ramps
    mean: Floats
    transform: Floats

    @property
    def varies(self) -> Bools:
        """Which columns are not all zero."""
        return np.asarray(self.transform.diagonal() != 0)

    def values(self, X: Floats) -> Floats:
        """Rows by columns."""
        values = self.ramps.values(X)
        values -= self.mean
        for block in blocks(len(X), len(self.mean)):
            values[block] = values[block] @ self.transform
        return values

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return {**self.ramps.to_arrays(), "mean": self.mean, "transform": self.transform}

    @classmethod
    def read(cls, reader: ArrayReader, columns: int) -> Self:
        """Validated columns over `columns` encoded ones."""
        ramps = Ramps.read(reader, columns)
        return cls(ramps, reader.floats("mean", len(ramps)), reader.floats("transform", len(ramps), len(ramps)))


@compiled
def _gram_schmidt(terms: Floats, mean: Floats, covariate: Ints, shape: Ints, floor: Floats) -> Floats:
    transform = np.eye(len(terms))
    for term in range(len(terms)):
        whole = np.sum(terms[term] ** 2)
        earlier = term - 1
        while shape[term] == BEND and earlier >= 0 and covariate[earlier] == covariate[term]:
            along = np.sum(terms[earlier] * terms[term])
            terms[term] -= along * terms[earlier]
            transform[:, term] -= along * transform[:, earlier]
            earlier -= 1
        variance = max(np.sum(terms[term] ** 2), floor[term])
        factor = 1 / np.sqrt(variance) if variance > 1e-6 * whole + 1e-20 * mean[term] ** 2 else 0.0
        terms[term] *= factor
        transform[:, term] *= factor
    return transform
