"""The columns on which a site models its own propensity and baseline. They never leave it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.outliers import is_wild
from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.estimation.adjustment.search import Feature, SearchSpace
from tedma_flwr.portable.basis import BEND, INDICATOR, SLOPE, Basis, Columns
from tedma_flwr.portable.region import Region

FREE, PLAIN, BENT, FOUND, MODIFIER = range(5)
"""The families of columns, each with its own prior."""


@dataclass(frozen=True)
class OwnTerms:
    """The constant, the products and steps that were `found` among the terms of `basis`, and the standardised terms."""

    basis: Basis
    found: list[Feature]
    mean: Floats
    scale: Floats
    columns: Columns
    family: Ints

    @classmethod
    def of(cls, space: SearchSpace, found: list[Feature], has_bends: bool = True) -> Self:
        """Standardised on the rows of the search. Unless it `has_bends`, only covariates that clearly matter bend."""
        basis = space.basis
        singles = [feature[0] for feature in found if not isinstance(feature, Region) and len(feature) == 1]
        if not has_bends or len(space.X) < 3 * len(basis):
            basis = basis.take((basis.shape != BEND) | np.isin(basis.covariate, basis.covariate[singles]))
        others: list[Feature] = [feature for feature in found if isinstance(feature, Region) or len(feature) == 2]
        values, shapes = space.design(others)[:, 1:], np.where(basis.shape == BEND, BENT, PLAIN)
        family = np.concatenate([[FREE], np.full(len(others), FOUND), shapes])
        scale = np.maximum(values.std(axis=0), 1e-100)
        return cls(space.basis, others, values.mean(axis=0), scale, basis.standardised(space.X), family)

    def at(self, X: Floats) -> Floats:
        """Rows by columns."""
        others = SearchSpace(X, self.basis).design(self.found)
        others[:, 1:] = (others[:, 1:] - self.mean) / self.scale
        return np.column_stack([others, self.columns.values(X)])


def own_basis(X: Floats, widths: tuple[int, ...]) -> Basis:
    """Every level that occurs, every mark for missing values, and hinges at the site's own quantiles."""
    rows_each = len(X) / max(widths.count(1), 1)
    quantiles = [0.5, 0.2, 0.8, 0.07, 0.93, 0.35, 0.65][: 3 if rows_each < 40 else 5 if rows_each < 400 else 7]
    terms = []
    for place, span in enumerate(spans(widths)):
        column = span[0]
        if len(span) > 1:
            counts = X[:, span].sum(axis=0)
            counts[np.argmax(counts)] = 0
            terms += [(place, INDICATOR, (span[level], 0.0, 1.0, 0.0)) for level in np.flatnonzero(counts).tolist()]
            continue
        ordered = np.sort(X[~np.isnan(X[:, column]), column])
        present = len(ordered)
        ordered = ordered[~is_wild(ordered)]
        if present and ordered[0] < ordered[-1]:
            low, high, centre = float(ordered[0]), float(ordered[-1]), float(ordered[len(ordered) // 2])
            terms.append((place, SLOPE, (column, low, high, centre)))
            knots = dict.fromkeys(float(ordered[int(share * len(ordered))]) for share in quantiles)
            terms += [(place, BEND, (column, knot, high, max(knot, centre))) for knot in knots if low < knot < high]
        if 0 < present < len(X):
            terms.append((place, INDICATOR, (column, 0.0, 0.0, 0.0)))
    return Basis.of(terms)
