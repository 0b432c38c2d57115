"""Saved models of format 1. Nothing writes them any more, but they predict exactly as they did."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from tedma_flwr.base.compute import chunks
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.estimation.model.averaging import Decomposition
from tedma_flwr.estimation.model.support import Support
from tedma_flwr.estimation.weights.grid_trees import GridTrees
from tedma_flwr.portable.archive import ArrayReader
from tedma_flwr.portable.model import PortableModel
from tedma_flwr.portable.terms import Ramps

BLEND_NAMES = ("local", "leaves", "anchored")
_CELLS_AT_ONCE = 2_000_000
_MOST_STRETCH = 3.0  # by which donors that have seen a row may take over the weight of those that have not
_RANGE_MARGIN = 0.15  # of its width: these ranges end where the extremes were expected, and a new patient may pass them


@dataclass(frozen=True)
class _LinearForm:
    """Functions that are linear in a constant, some ramps and the donors' estimates: one for each column."""

    ramps: Ramps
    matrix: Floats

    def predict(self, X: Floats, effects: Floats) -> Floats:
        split = 1 + len(self.ramps)
        return np.asarray(self.matrix[0] + self.ramps.values(X) @ self.matrix[1:split] + effects @ self.matrix[split:])

    @classmethod
    def read(cls, reader: ArrayReader, columns: int, donors: int) -> Self:
        ramps = Ramps.read(reader, columns)
        matrix = reader.floats("matrix", 1 + len(ramps) + donors, None)
        reader.require(0 < matrix.shape[1] <= len(matrix) + 100, "matrix is empty or too wide")
        return cls(ramps, matrix)


@dataclass(frozen=True)
class _Anchored:
    """A `mixture` of the local model, a regression on the donors, and forests grown with that in the target's place."""

    anchor: _LinearForm
    anchor_weights: Floats
    forests: tuple[GridTrees, ...]
    mixture: Floats

    def apply(self, X: Floats, effects: Floats, seen: Bools) -> tuple[Floats, Floats]:
        borrowed, weights = self.mixture[1:].sum(), np.zeros(effects.shape)
        weights[:, 0] = self.mixture[1]
        for share, forest in zip(self.mixture[2:], self.forests, strict=True):
            weights += share * forest.evaluate(X, 0, weights=True)[1]
        weights /= borrowed or 1.0
        correction = weights[:, 0] * (self.anchor.predict(X, effects[:, 1:])[:, 0] - effects @ self.anchor_weights)
        donors = weights[:, 1:] + np.outer(weights[:, 0], self.anchor_weights[1:])
        wanted = donors.sum(axis=1)
        donors *= seen
        kept = np.divide(donors.sum(axis=1), wanted, out=np.ones(len(X)), where=wanted > 0) * seen.any(axis=1)
        donors /= np.maximum(kept, 1 / _MOST_STRETCH)[:, None]
        weights = borrowed * np.column_stack([(1 - donors.sum(axis=1)).clip(0), donors])
        weights[:, 0] += 1 - borrowed
        return weights, (weights * effects).sum(axis=1) + borrowed * kept * correction

    @classmethod
    def read(cls, reader: ArrayReader, columns: int, donors: int) -> Self:
        mixture, weights = reader.floats("mixture", None, least=0), reader.floats("anchor_weights", 1 + donors, least=0)
        whole = len(mixture) >= 2 and abs(mixture.sum() - 1) < 1e-6 and abs(weights.sum() - 1) < 1e-6
        reader.require(whole, "mixture does not sum to 1")
        forests = (GridTrees.read(reader.part(f"forest{n}"), columns, 1 + donors) for n in range(len(mixture) - 2))
        return cls(_LinearForm.read(reader.part("anchor"), columns, donors), weights, tuple(forests), mixture)


class FirstFormat:
    """A validated model of format 1, with the methods of `Averaging` that predicting needs."""

    def __init__(self, reader: ArrayReader, blend: str, columns: int, sites: int) -> None:
        screen, bands = reader.part("screen"), reader.part("bands")
        self._usable = np.append(True, screen.flags("heeded", sites - 1))
        self._bounds = screen.floats("low", sites - 1), screen.floats("high", sites - 1)
        self._sites = [PortableModel.read(reader.part(f"site{number}"), columns) for number in range(sites)]
        donors = int(self._usable.sum()) - 1
        self._leaves = GridTrees.read(reader.part("blend"), columns, 1 + donors) if blend == "leaves" else None
        self._anchored = _Anchored.read(reader.part("blend"), columns, donors) if blend == "anchored" else None
        self._local_band = _LinearForm.read(bands.part("local"), columns, 0)
        self._borrowed_band = _LinearForm.read(bands.part("borrowed"), columns, donors)
        self._unmodelled = float(bands.floats("unmodelled", least=0))
        self._relative_variance = bands.floats("relative_variance", donors, least=0)
        low, high = (
            np.min([site.low for site in self._sites], axis=0),
            np.max([site.high for site in self._sites], axis=0),
        )
        unseen = Ramps.of(
            [(column, 0.0, 1.0, 0.0) for column in np.flatnonzero((low < 0) & (high == 0) & (low < -1e50)).tolist()]
        )
        high[unseen.column] = 1.0
        self.support = Support(low - _RANGE_MARGIN * (high - low), high + _RANGE_MARGIN * (high - low), unseen)

    def chunks(self, rows: int) -> list[slice]:
        """Slices small enough that memory does not grow with rows times sites."""
        forms = [self._local_band, self._borrowed_band, *([self._anchored.anchor] if self._anchored else [])]
        width = max(len(form.matrix) for form in forms) + len(self._sites) + len(self.support.low)
        return chunks(rows, max(16, _CELLS_AT_ONCE // width))

    def decompose(self, X: Floats) -> Decomposition:
        """The estimate at each row, and how it comes about."""
        effects = np.column_stack([site.function.predict(X) for site in self._sites])
        effects[:, 1:] = effects[:, 1:].clip(*self._bounds)
        weights, effect = np.zeros(effects.shape), effects[:, 0]
        weights[:, 0] = 1.0
        if self._leaves:
            effect, weights[:, self._usable] = self._leaves.evaluate(X, 0, weights=True)
        elif self._anchored:
            seen = np.column_stack([~((site.low > X) | (site.high < X)).any(axis=1) for site in self._sites])
            weights[:, self._usable], effect = self._anchored.apply(
                X, effects[:, self._usable], seen[:, self._usable][:, 1:]
            )
        return Decomposition(weights, effects, effect)

    def interval(self, X: Floats, parts: Decomposition, alpha: float) -> tuple[Floats, Floats]:
        """The ends of a `1 - alpha` interval at each row."""
        effects, weights = parts.site_effects[:, self._usable], parts.weights[:, self._usable]
        local = np.sum(self._local_band.predict(X, effects[:, :0]) ** 2, axis=1) + self._unmodelled
        borrowed = np.sum(self._borrowed_band.predict(X, effects[:, 1:]) ** 2, axis=1) + self._unmodelled / 2
        target, donors = weights[:, 0] ** 2, weights[:, 1:] ** 2 @ self._relative_variance
        margin = ndtri(1 - alpha / 2) * np.sqrt(((target + donors) * local + (1 - target) * borrowed).clip(0))
        return parts.effect - margin, parts.effect + margin
