"""The columns that an EconML estimator is given, made from the encoded ones."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.payload.allowance import Allowance
from tedma_flwr.portable.basis import BEND


@dataclass(frozen=True)
class Features:
    """X is clipped to `low` and `high`, and gaps get `fill`. That, with marks for the gaps, is times `matrix`."""

    low: Floats
    high: Floats
    fill: Floats
    matrix: Floats

    @classmethod
    def within(cls, allowance: Allowance) -> Self:
        """Clipped numbers, and the levels and marks for gaps that are allowed. None is a copy of others."""
        ramps, columns = allowance.basis.ramps.take(allowance.basis.shape != BEND), allowance.X.shape[1]
        marks = ramps.low == ramps.high
        low, high, fill = np.zeros((3, columns))
        for bound, values in ((low, ramps.low), (high, ramps.high), (fill, ramps.centre)):
            bound[ramps.column[~marks]] = values[~marks]
        centred = ramps.values(allowance.X)
        centred -= centred.mean(axis=0)
        beyond_others = np.abs(np.linalg.qr(centred / np.linalg.norm(centred, axis=0)).R.diagonal())
        distinct = (ramps.column + columns * marks)[np.flatnonzero(beyond_others > 1e-6)]
        matrix = np.zeros((2 * columns, len(distinct)))
        matrix[distinct, np.arange(len(distinct))] = 1
        return cls(low, high, fill, matrix)
