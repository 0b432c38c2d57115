"""What a donor sends: its effect function, and its claims about how far to trust it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Bools, Floats
from tedma_flwr.portable.archive import LARGEST, ArrayReader, nested
from tedma_flwr.portable.terms import Terms
from tedma_flwr.portable.trees import Trees

UNBOUNDED = LARGEST
MOST_NODES = 250_000
MOST_STEPS = 5_000  # nodes that one row may pass in all the trees


@dataclass(frozen=True)
class EffectFunction:
    """Terms plus trees. Every learner gives this one form; either part may be empty.

    If it was distilled, `fidelity` is the share of the variance of the original's effects that it reproduces.
    """

    terms: Terms
    trees: Trees
    fidelity: float | None = None

    @property
    def parameters(self) -> int:
        """How many coefficients and leaves were fitted to outcomes."""
        terms = self.terms
        return int(bool(terms.constant) + len(terms.slope) + len(terms.pairs) + np.count_nonzero(self.trees.value))

    def predict(self, X: Floats) -> Floats:
        """The treatment effect at each encoded row."""
        return self.terms.predict(X) + self.trees.predict(X)


@dataclass(frozen=True)
class PortableModel:
    """An effect function with the coarse range of each column that it has seen.

    `variance` is that of the site's average effect, and `size` its rounded count of rows. `absent` marks
    the columns of covariates that the site does not record.
    """

    function: EffectFunction
    low: Floats
    high: Floats
    variance: float
    size: int
    absent: Bools

    def has_seen(self, X: Floats) -> Bools:
        """Whether each row lies within every range. A missing value is outside none."""
        return np.logical_not(((self.low > X) | (self.high < X)).any(axis=1))

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return {
            **nested("terms", self.function.terms.to_arrays()),
            **nested("trees", self.function.trees.to_arrays()),
            "fidelity": np.array([] if self.function.fidelity is None else [self.function.fidelity]),
            "low": self.low,
            "high": self.high,
            "variance": np.array(self.variance),
            "size": np.array(self.size, np.int64),
            "absent": self.absent,
        }

    @classmethod
    def read(cls, reader: ArrayReader, columns: int) -> Self:
        """A validated model over `columns` encoded columns."""
        terms, trees = Terms.read(reader.part("terms"), columns), Trees.read(reader.part("trees"), columns, MOST_STEPS)
        reader.require(len(trees.left) <= MOST_NODES, f"trees has over {MOST_NODES:,} nodes")
        fidelity = reader.floats("fidelity", None, least=0.0)
        reader.require(len(fidelity) <= 1 and fidelity.sum() <= 1, "fidelity is not one share")
        function = EffectFunction(terms, trees, float(fidelity[0]) if len(fidelity) else None)
        low, high = reader.floats("low", columns), reader.floats("high", columns)
        reader.require(bool(np.all(low <= high)), "low is above high")
        variance = float(reader.floats("variance", least=0.0))
        size = int(reader.indices("size", least=1, below=2**63 - 1))
        return cls(function, low, high, variance, size, reader.flags("absent", columns))


@dataclass(frozen=True)
class Pickled:
    """A model that travels as it is. `code` is a zlib-compressed pickle, and `claims` has an empty function."""

    claims: PortableModel
    code: bytes
