"""Each site's own estimate of the CATE: what it would say alone, for the target's patients."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Bools, Floats
from tedma_flwr.estimation.model.design import Evaluated
from tedma_flwr.portable.archive import ArrayReader, nested
from tedma_flwr.portable.bank import FunctionBank


@dataclass(frozen=True)
class SiteEstimates:
    """A site's function plus `coefficients` on the design's terms. Those that are `on_working_scale` are converted."""

    functions: FunctionBank
    coefficients: Floats
    on_working_scale: Bools

    def __add__(self, other: Self) -> Self:
        """These sites, then the others."""
        coefficients = np.vstack([self.coefficients, other.coefficients])
        return type(self)(
            self.functions + other.functions, coefficients, np.append(self.on_working_scale, other.on_working_scale)
        )

    def predict(self, X: Floats, rows: Evaluated) -> Floats:
        """Rows by sites, in the outcome's units. `rows` is the design on X."""
        effects = self.functions.predict(X) + rows.alone @ self.coefficients.T
        effects[:, self.on_working_scale] *= rows.to_outcome[:, None]
        return effects

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        arrays: Arrays = {"coefficients": self.coefficients, "on_working_scale": self.on_working_scale}
        return arrays | nested("functions", self.functions.to_arrays())

    @classmethod
    def read(cls, reader: ArrayReader, encoded: int, sites: int, terms: int) -> Self:
        """Validated estimates of that many sites."""
        functions = FunctionBank.read(reader.part("functions"), encoded, sites)
        return cls(functions, reader.floats("coefficients", sites, terms), reader.flags("on_working_scale", sites))
