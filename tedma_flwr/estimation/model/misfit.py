"""How far one patient's effect may lie from the best that the design's columns can do.

The posterior knows only the error of the coefficients. What the columns cannot hold averages out over a group, so it
widens a patient's interval and no group's.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from tedma_flwr.base.types import Arrays, Floats
from tedma_flwr.estimation.model.design import Design
from tedma_flwr.portable.archive import ArrayReader, nested
from tedma_flwr.portable.basis import BEND, Basis
from tedma_flwr.portable.reference import Number, Reference
from tedma_flwr.portable.terms import Ramps
from tedma_flwr.portable.trees import Trees

# An effect with some detail has more. These are the variance that is missed, over that of the fitted bends and steps,
# on the tuning networks.
_BEYOND_BENDS, _BEYOND_STEPS = 0.05, 0.15
_MOST_ROWS = 2000
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Misfit:
    """On the link scale: a `variance` for every patient, and one more for each of the `gaps` that a patient has."""

    variance: float
    gaps: Ramps
    gap_variance: Floats

    @classmethod
    def of(cls, design: Design, basis: Basis, reference: Reference, coefficients: Floats, X: Floats) -> Self:
        """For the effect with these coefficients, on patients like X.

        A patient without a covariate gets the mean over its values, and may have any of them.
        """
        X = X[:: 1 + len(X) // _MOST_ROWS]
        rows = design.on(X)
        terms, of_shapes = (
            rows.terms[:, 1:] * coefficients[1 : design.terms],
            coefficients[design.terms : rows.columns.shape[1]],
        )
        heights = design.loadings[design.terms :] @ of_shapes
        trees = [each.trees.scaled(height) for each, height in zip(design.sources.functions, heights, strict=True)]
        # A product of two slopes may be exact, but a step's round cut never is.
        steps = min(Trees.join(trees).predict(X).var(), np.var(rows.shapes @ of_shapes))
        bends = terms[:, basis.shape == BEND].sum(axis=1).var()
        variance = design.missed + _BEYOND_BENDS * bends + _BEYOND_STEPS * steps
        gaps = Ramps.of([(span[-1], 0.0, float(not isinstance(each, Number)), 0.0) for each, span in reference])
        gap_variance = [
            terms[is_known][:, basis.covariate == place].sum(axis=1).var() if is_known.any() else 0.0
            for place, is_known in enumerate(gaps.values(X).T == 0)
        ]
        return cls(float(variance), gaps, np.array(gap_variance, float))

    def draws(self, X: Floats, count: int) -> Floats:
        """Rows by draws. The normal quantiles are dealt out evenly, so they add next to no Monte Carlo error."""
        rank = np.argsort(np.argsort(np.arange(count) * _GOLDEN % 1))
        deviation = np.sqrt(self.variance + (self.gaps.values(X) != 0) @ self.gap_variance)
        return np.outer(deviation, ndtri((rank + 0.5) / count))

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        variances: Arrays = {"variance": np.array(self.variance), "gap_variance": self.gap_variance}
        return variances | nested("gaps", self.gaps.to_arrays())

    @classmethod
    def read(cls, reader: ArrayReader, encoded: int) -> Self:
        """A validated misfit over that many encoded columns."""
        gaps = Ramps.read(reader.part("gaps"), encoded)
        return cls(
            float(reader.floats("variance", least=0.0)), gaps, reader.floats("gap_variance", len(gaps), least=0.0)
        )
