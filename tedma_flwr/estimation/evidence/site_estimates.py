"""Each site's own estimate of the CATE: what it would say alone, for the target's patients."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Bools, Floats
from tedma_flwr.estimation.model.design import Design, Evaluated
from tedma_flwr.estimation.model.outlook import Outlook
from tedma_flwr.portable.archive import ArrayReader, nested
from tedma_flwr.portable.bank import FunctionBank


@dataclass(frozen=True)
class SiteEstimates:
    """A site's function times its `factor`, plus `coefficients` on the design's terms.

    Those that are `on_link_scale` are turned into differences by the `outlook`, whose course has a draw for each site.
    """

    functions: FunctionBank
    factor: Floats
    coefficients: Floats
    on_link_scale: Bools
    outlook: Outlook

    def predict(self, X: Floats, rows: Evaluated) -> Floats:
        """Rows by sites, in the outcome's units. `rows` is the design on X."""
        effects = self.functions.predict(X) * self.factor + rows.terms @ self.coefficients.T
        return np.where(self.on_link_scale, self.outlook.differences(X, effects), effects)

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        arrays: Arrays = {name: vars(self)[name] for name in ("factor", "coefficients", "on_link_scale")}
        return arrays | nested("functions", self.functions.to_arrays()) | nested("outlook", self.outlook.to_arrays())

    @classmethod
    def read(cls, reader: ArrayReader, encoded: int, sites: int, design: Design) -> Self:
        """Validated estimates of that many sites."""
        return cls(
            FunctionBank.read(reader.part("functions"), encoded, sites),
            reader.floats("factor", sites),
            reader.floats("coefficients", sites, design.terms),
            reader.flags("on_link_scale", sites),
            Outlook.read(reader.part("outlook"), design, encoded, sites),
        )
