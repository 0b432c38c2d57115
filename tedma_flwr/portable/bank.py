"""Many sites' effect functions, evaluated together and held within bounds."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Bools, Floats
from tedma_flwr.portable.archive import ArrayReader, nested
from tedma_flwr.portable.model import UNBOUNDED, EffectFunction
from tedma_flwr.portable.terms import Ramps

_MOST_SHARED_RAMPS = 500


@dataclass(frozen=True)
class FunctionBank:
    """Each function's values are clipped to its `low` and `high`."""

    functions: tuple[EffectFunction, ...]
    low: Floats
    high: Floats

    @classmethod
    def of(cls, *functions: EffectFunction) -> Self:
        """These functions, with no bounds."""
        return cls(functions, np.full(len(functions), -UNBOUNDED), np.full(len(functions), UNBOUNDED))

    def __len__(self) -> int:
        return len(self.functions)

    def __add__(self, other: Self) -> Self:
        """These functions, then the others."""
        low, high = np.append(self.low, other.low), np.append(self.high, other.high)
        return type(self)(self.functions + other.functions, low, high)

    def take(self, which: Bools) -> Self:
        """Some of the functions."""
        return type(self)(tuple(compress(self.functions, which)), self.low[which], self.high[which])

    def predict(self, X: Floats) -> Floats:
        """Rows by functions."""
        ramps, matrix, apart = self._merged
        values = matrix[0] + ramps.values(X) @ matrix[1:]
        for number in apart:
            values[:, number] = self.functions[number].predict(X)
        return np.asarray(np.clip(values, self.low, self.high, out=values))

    @cached_property
    def _merged(self) -> tuple[Ramps, Floats, list[int]]:
        """Most sites use the same few ramps, so one product serves them all. The others are evaluated apart."""
        places: dict[tuple[int, float, float, float], int] = {}
        cells, apart = [], []
        for number, function in enumerate(self.functions):
            ramps = function.terms.ramps.rows()
            if not function.is_additive or len(places) + len(set(ramps) - places.keys()) > _MOST_SHARED_RAMPS:
                apart.append(number)
                continue
            cells.append((0, number, function.terms.constant))
            for ramp, slope in zip(ramps, function.terms.slope, strict=True):
                cells.append((1 + places.setdefault(ramp, len(places)), number, slope))
        matrix = np.zeros((1 + len(places), len(self)))
        for row, number, value in cells:
            matrix[row, number] += value
        return Ramps.of(list(places)), matrix, apart

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        arrays: Arrays = {"low": self.low, "high": self.high}
        for number, function in enumerate(self.functions):
            arrays |= nested(str(number), function.to_arrays())
        return arrays

    @classmethod
    def read(cls, reader: ArrayReader, columns: int, count: int | None = None) -> Self:
        """Validated functions over `columns` encoded columns."""
        low = reader.floats("low", count)
        functions = tuple(EffectFunction.read(reader.part(str(number)), columns) for number in range(len(low)))
        return cls(functions, low, reader.floats("high", len(low)))
