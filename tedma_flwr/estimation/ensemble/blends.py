"""Fitted rules that turn the sites' estimates into one: weights on the sites, and a correction."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self, TypeAlias

import numpy as np

from tedma_flwr.base.types import Arrays, Floats
from tedma_flwr.estimation.ensemble.anchor import LinearForm
from tedma_flwr.estimation.ensemble.grid_trees import GridTrees
from tedma_flwr.estimation.ensemble.panel import DonorEffects
from tedma_flwr.portable.archive import ArrayReader, nested

_MOST_STRETCH = 3.0  # by which donors that have seen a row may take over the weight of those that have not


@dataclass(frozen=True)
class Decomposition:
    """`effect = (weights * effects).sum(axis=1) + correction`, with the target in the first column."""

    weights: Floats
    effects: Floats
    correction: Floats

    @property
    def effect(self) -> Floats:
        """The estimate."""
        return np.asarray((self.weights * self.effects).sum(axis=1) + self.correction)


@dataclass(frozen=True)
class LocalBlend:
    """No borrowing."""

    kind: ClassVar[str] = "local"

    def account(self, X: Floats, local: Floats, panel: DonorEffects) -> Decomposition:
        """All weight on the target."""
        effects = np.column_stack([local, panel.effects])
        return Decomposition(np.eye(1, effects.shape[1]).repeat(len(X), axis=0), effects, np.zeros(len(X)))

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return {}

    @classmethod
    def read(cls, reader: ArrayReader, columns: int, donors: int) -> Self:
        """The blend."""
        return cls()


@dataclass(frozen=True)
class LeafBlend:
    """The paper's estimate: the mean of the leaves that hold (x, target)."""

    kind: ClassVar[str] = "leaves"
    trees: GridTrees

    def account(self, X: Floats, local: Floats, panel: DonorEffects) -> Decomposition:
        """A leaf averages over neighbours of x too; the correction is what that adds."""
        mean, weights = self.trees.evaluate(X, 0, weights=True)
        effects = np.column_stack([local, panel.effects])
        return Decomposition(weights, effects, mean - (weights * effects).sum(axis=1))

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return self.trees.to_arrays()

    @classmethod
    def read(cls, reader: ArrayReader, columns: int, donors: int) -> Self:
        """A validated blend."""
        return cls(GridTrees.read(reader, columns, 1 + donors))


@dataclass(frozen=True)
class AnchoredBlend:
    """The default: a mixture of the local model, the anchor, and forests grown with the anchor in the target's place.

    `mixture` holds their shares in that order. `anchor_weights` are the site weights that come nearest the anchor.
    """

    kind: ClassVar[str] = "anchored"
    anchor: LinearForm
    anchor_weights: Floats
    forests: tuple[GridTrees, ...]
    mixture: Floats

    def mixed(self, mixture: Floats) -> Self:
        """The same candidates in other shares, without the forests that get none."""
        forests = tuple(forest for forest, share in zip(self.forests, mixture[2:], strict=True) if share > 0)
        return replace(self, forests=forests, mixture=np.append(mixture[:2], mixture[2:][mixture[2:] > 0]))

    def account(self, X: Floats, local: Floats, panel: DonorEffects) -> Decomposition:
        """The mixture of the borrowing candidates, then the local model's share."""
        borrowed = self.mixture[1:].sum()
        if borrowed == 0:
            return LocalBlend().account(X, local, panel)
        weights = np.zeros((len(X), len(self.anchor_weights)))
        weights[:, 0] = self.mixture[1]
        for share, forest in zip(self.mixture[2:], self.forests, strict=True):
            weights += share * forest.evaluate(X, 0, weights=True)[1]
        account = self._settle(X, local, panel, weights / borrowed)
        weights = borrowed * account.weights
        weights[:, 0] += 1 - borrowed
        return Decomposition(weights, account.effects, borrowed * account.correction)

    def _settle(self, X: Floats, local: Floats, panel: DonorEffects, weights: Floats) -> Decomposition:
        """Turn weights on the anchor and the donors into weights on the sites, none outside a donor's range."""
        effects = np.column_stack([local, panel.effects])
        on_anchor = weights[:, 0]
        correction = on_anchor * (self.anchor.predict(X, panel.effects)[:, 0] - effects @ self.anchor_weights)
        donors = weights[:, 1:] + np.outer(on_anchor, self.anchor_weights[1:])
        wanted = donors.sum(axis=1)
        donors *= panel.seen
        seen = np.divide(donors.sum(axis=1), wanted, out=np.ones(len(X)), where=wanted > 0) * panel.seen.any(axis=1)
        donors /= np.maximum(seen, 1 / _MOST_STRETCH)[:, None]
        return Decomposition(np.column_stack([(1 - donors.sum(axis=1)).clip(0), donors]), effects, seen * correction)

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        arrays = {**nested("anchor", self.anchor.to_arrays()), "anchor_weights": self.anchor_weights}
        for number, forest in enumerate(self.forests):
            arrays |= nested(f"forest{number}", forest.to_arrays())
        return arrays | {"mixture": self.mixture}

    @classmethod
    def read(cls, reader: ArrayReader, columns: int, donors: int) -> Self:
        """A validated blend."""
        mixture, weights = reader.floats("mixture", None, least=0), reader.floats("anchor_weights", 1 + donors, least=0)
        whole = len(mixture) >= 2 and abs(mixture.sum() - 1) < 1e-6 and abs(weights.sum() - 1) < 1e-6
        reader.require(whole, "mixture does not sum to 1")
        forests = (GridTrees.read(reader.part(f"forest{n}"), columns, 1 + donors) for n in range(len(mixture) - 2))
        return cls(LinearForm.read(reader.part("anchor"), columns, donors), weights, tuple(forests), mixture)


Blend: TypeAlias = LocalBlend | LeafBlend | AnchoredBlend
BLENDS: dict[str, type[Blend]] = {"local": LocalBlend, "leaves": LeafBlend, "anchored": AnchoredBlend}
