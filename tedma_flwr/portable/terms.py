"""Smooth functions of the encoded covariates: a constant plus ramps and products of two ramps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.compute import chunks
from tedma_flwr.base.types import Arrays, Bools, Floats, Ints
from tedma_flwr.portable.archive import ArrayReader

MOST_RAMPS = 100  # for each encoded column
MOST_PAIRS = 500
_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Ramps:
    """Functions of one column: `clip(x, low, high) - centre`, and 0 where x is missing.

    Slopes, hinges and a category's levels are all ramps. One with `low == high` marks missing values instead.
    """

    column: Ints
    low: Floats
    high: Floats
    centre: Floats

    @classmethod
    def of(cls, rows: list[tuple[int, float, float, float]]) -> Self:
        """From (column, low, high, centre) for each ramp."""
        column, low, high, centre = np.array(rows, dtype=float).reshape(-1, 4).T.copy()
        return cls(column.astype(np.int64), low, high, centre)

    def __len__(self) -> int:
        return len(self.column)

    def take(self, which: Bools | Ints) -> Self:
        """Some of the ramps."""
        return type(self)(self.column[which], self.low[which], self.high[which], self.centre[which])

    def rows(self) -> list[tuple[int, float, float, float]]:
        """What `of` takes."""
        return list(zip(self.column.tolist(), self.low.tolist(), self.high.tolist(), self.centre.tolist(), strict=True))

    def values(self, X: Floats) -> Floats:
        """Rows by ramps."""
        values = X[:, self.column]
        missing = np.isnan(values)
        np.clip(values, self.low, self.high, out=values)
        values -= self.centre
        np.copyto(values, self.low == self.high, where=missing)
        return values

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return dict(vars(self))

    @classmethod
    def read(cls, reader: ArrayReader, columns: int) -> Self:
        """Validated ramps over `columns` encoded columns."""
        column = reader.indices("column", None, below=columns)
        reader.require(len(column) <= MOST_RAMPS * columns, "column has too many entries")
        low, high, centre = (reader.floats(name, len(column)) for name in ("low", "high", "centre"))
        reader.require(bool(np.all((low <= centre) & (centre <= high))), "centre lies outside its range")
        return cls(column, low, high, centre)


@dataclass(frozen=True)
class Terms:
    """`constant + ramps @ slope + (ramp * ramp) @ pair_slope`."""

    constant: float
    ramps: Ramps
    slope: Floats
    pairs: Ints
    pair_slope: Floats

    @classmethod
    def flat(cls, constant: float = 0.0) -> Self:
        """The constant function."""
        return cls(constant, Ramps.of([]), np.zeros(0), np.zeros((0, 2), np.int64), np.zeros(0))

    @property
    def parameters(self) -> int:
        """How many numbers were fitted to outcomes."""
        return 1 + len(self.slope) + len(self.pair_slope)

    def scaled(self, factor: float, plus: float) -> Self:
        """The function times a factor, plus a constant."""
        return type(self)(
            self.constant * factor + plus, self.ramps, self.slope * factor, self.pairs, self.pair_slope * factor
        )

    def predict(self, X: Floats) -> Floats:
        """The function at each row."""
        at_once = max(1, _CELLS_AT_ONCE // self.parameters)
        return np.concatenate([self._predict(X[rows]) for rows in chunks(len(X), at_once)])

    def _predict(self, X: Floats) -> Floats:
        values = self.ramps.values(X)
        products = values[:, self.pairs[:, 0]] * values[:, self.pairs[:, 1]]
        return self.constant + values @ self.slope + products @ self.pair_slope

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        slopes: Arrays = {"slope": self.slope, "pairs": self.pairs, "pair_slope": self.pair_slope}
        return {"constant": np.array(self.constant), **slopes, **self.ramps.to_arrays()}

    @classmethod
    def read(cls, reader: ArrayReader, columns: int) -> Self:
        """Validated terms over `columns` encoded columns."""
        ramps = Ramps.read(reader, columns)
        pairs = reader.indices("pairs", None, 2, below=len(ramps))
        reader.require(len(pairs) <= MOST_PAIRS, "pairs has too many entries")
        slope, pair_slope = reader.floats("slope", len(ramps)), reader.floats("pair_slope", len(pairs))
        return cls(float(reader.floats("constant")), ramps, slope, pairs, pair_slope)
