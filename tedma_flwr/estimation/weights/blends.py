"""Fitted rules that turn the sites' estimates into one: weights on the sites, and the effect."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np

from tedma_flwr.base.types import Arrays, Floats
from tedma_flwr.estimation.model.support import Ranges
from tedma_flwr.estimation.weights.grid_trees import GridTrees
from tedma_flwr.portable.archive import ArrayReader, nested


class Blend(Protocol):
    """What a method leaves behind. It knows only the sites that may have weight, the target first."""

    name: ClassVar[str]

    def apply(self, X: Floats, effects: Floats) -> tuple[Floats, Floats | None]:
        """From the sites' `effects`, their weights; and the effect, or None if it is the network model's mean."""

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""

    @classmethod
    def read(cls, reader: ArrayReader, encoded: int, sites: int) -> Self:
        """A validated blend for that many encoded columns and sites."""


@dataclass(frozen=True)
class NoBorrowing:
    """The target's own estimate."""

    name: ClassVar[str] = "local"

    def apply(self, X: Floats, effects: Floats) -> tuple[Floats, Floats | None]:
        """All weight on the target."""
        return np.ones((len(X), 1)), effects[:, 0]

    def to_arrays(self) -> Arrays:
        """None."""
        return {}

    @classmethod
    def read(cls, reader: ArrayReader, encoded: int, sites: int) -> Self:
        """The blend."""
        reader.require(sites == 1, "a local model has donors")
        return cls()


@dataclass(frozen=True)
class LeafMeans:
    """The paper's estimate: the mean of the leaves that hold (x, target)."""

    name: ClassVar[str] = "leaves"
    trees: GridTrees

    def apply(self, X: Floats, effects: Floats) -> tuple[Floats, Floats | None]:
        """A leaf averages over neighbours of x too."""
        mean, weights = self.trees.evaluate(X, 0, weights=True)
        return weights, mean

    def to_arrays(self) -> Arrays:
        """The trees."""
        return self.trees.to_arrays()

    @classmethod
    def read(cls, reader: ArrayReader, encoded: int, sites: int) -> Self:
        """A validated blend."""
        return cls(GridTrees.read(reader, encoded, sites))


@dataclass(frozen=True)
class LeafWeights:
    """The paper's weights, on the sites' estimates at x itself. The target first keeps its `own_share`."""

    name: ClassVar[str] = "weights"
    trees: GridTrees
    own_share: float = 0.0

    def apply(self, X: Floats, effects: Floats) -> tuple[Floats, Floats | None]:
        """Nothing is lost to averaging over neighbours, who lie far off if the covariates are many."""
        weights = (1 - self.own_share) * self.trees.evaluate(X, 0, weights=True)[1]
        weights[:, 0] += self.own_share
        return weights, np.sum(weights * effects, axis=1)

    def to_arrays(self) -> Arrays:
        """The trees and the share."""
        return {**self.trees.to_arrays(), "own_share": np.array(self.own_share)}

    @classmethod
    def read(cls, reader: ArrayReader, encoded: int, sites: int) -> Self:
        """A validated blend."""
        own_share = float(reader.floats("own_share", least=0.0))
        reader.require(own_share <= 1, "own_share is out of range")
        return cls(GridTrees.read(reader, encoded, sites), own_share)


@dataclass(frozen=True)
class GatedWeights:
    """The default: the trees say whom the network model's estimate borrows from, for each patient."""

    name: ClassVar[str] = "gated"
    trees: GridTrees
    ranges: Ranges

    def apply(self, X: Floats, effects: Floats) -> tuple[Floats, Floats | None]:
        """A donor has no weight for a patient unlike all that it has seen."""
        weights = self.trees.evaluate(X, 0, weights=True)[1]
        weights[:, 1:] *= self.ranges.hold(X)
        weights /= weights.sum(axis=1, keepdims=True)
        return weights, None

    def to_arrays(self) -> Arrays:
        """The trees and the ranges."""
        return {**self.trees.to_arrays(), **nested("ranges", vars(self.ranges))}

    @classmethod
    def read(cls, reader: ArrayReader, encoded: int, sites: int) -> Self:
        """A validated blend."""
        ranges = Ranges.read(reader.part("ranges"), encoded, sites - 1)
        return cls(GridTrees.read(reader, encoded, sites), ranges)


BLENDS: dict[str, type[Blend]] = {blend.name: blend for blend in (NoBorrowing, LeafMeans, LeafWeights, GatedWeights)}
