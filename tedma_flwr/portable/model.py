"""An effect function as plain arrays, and the forms in which payload version 1 carries one."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Bools, Floats, Ints
from tedma_flwr.portable.archive import LARGEST, ArrayReader, nested
from tedma_flwr.portable.terms import Terms
from tedma_flwr.portable.trees import Trees

UNBOUNDED = LARGEST
MOST_NODES = 250_000
MOST_STEPS = 5_000  # nodes that one row may pass in all the trees
_NO_TREES = Trees.join([])


@dataclass(frozen=True)
class EffectFunction:
    """Terms plus trees. Every learner gives this one form; either part may be empty.

    If it was distilled, `fidelity` is the share of the variance of the original's effects that it reproduces.
    """

    terms: Terms
    trees: Trees = field(default=_NO_TREES)
    fidelity: float | None = None

    @property
    def parameters(self) -> int:
        """How many coefficients and leaves were fitted to outcomes."""
        terms = self.terms
        return int(bool(terms.constant) + len(terms.slope) + len(terms.pairs) + np.count_nonzero(self.trees.value))

    @property
    def features(self) -> int:
        """How many slopes, products and steps it has."""
        return int(np.count_nonzero(self.terms.slope) + len(self.terms.pairs) + np.count_nonzero(self.trees.value))

    @property
    def is_additive(self) -> bool:
        """Whether it is a constant plus ramps, with no product and no tree."""
        return not (len(self.terms.pairs) or len(self.trees.roots))

    @property
    def columns(self) -> Ints:
        """The encoded columns that it reads, with repeats."""
        return np.append(self.terms.ramps.column, self.trees.column[~self.trees.is_leaf])

    def predict(self, X: Floats) -> Floats:
        """The conditional average treatment effect (CATE) at each encoded row."""
        smooth = self.terms.predict(X)
        return smooth + self.trees.predict(X) if len(self.trees.roots) else smooth

    def scaled(self, factor: float, plus: float = 0.0) -> Self:
        """The function times a factor, plus a constant."""
        return replace(self, terms=self.terms.scaled(factor, plus), trees=self.trees.scaled(factor))

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        parts = nested("terms", self.terms.to_arrays()) | nested("trees", self.trees.to_arrays())
        return parts | {"fidelity": np.array([] if self.fidelity is None else [self.fidelity])}

    @classmethod
    def read(cls, reader: ArrayReader, columns: int) -> Self:
        """A validated function over `columns` encoded columns."""
        terms, trees = Terms.read(reader.part("terms"), columns), Trees.read(reader.part("trees"), columns, MOST_STEPS)
        reader.require(len(trees.left) <= MOST_NODES, f"trees has over {MOST_NODES:,} nodes")
        fidelity = reader.floats("fidelity", None, least=0.0)
        reader.require(len(fidelity) <= 1 and fidelity.sum() <= 1, "fidelity is not one share")
        return cls(terms, trees, float(fidelity[0]) if len(fidelity) else None)


@dataclass(frozen=True)
class PortableModel:
    """An effect function, in the outcome's units, with the coarse range of each column that it has seen.

    `variance` is that of the site's average effect, and `size` its rounded count of rows. `absent` marks
    the columns of covariates that the site does not record.
    """

    function: EffectFunction
    low: Floats
    high: Floats
    variance: float
    size: int
    absent: Bools

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return {
            **self.function.to_arrays(),
            "low": self.low,
            "high": self.high,
            "variance": np.array(self.variance),
            "size": np.array(self.size, np.int64),
            "absent": self.absent,
        }

    @classmethod
    def read(cls, reader: ArrayReader, columns: int) -> Self:
        """A validated model over `columns` encoded columns."""
        function = EffectFunction.read(reader, columns)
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
