"""The reference population that a study describes. It fixes the terms on which every site reports its evidence."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.types import Ints
from tedma_flwr.portable.basis import BEND, INDICATOR, SLOPE, Basis


@dataclass(frozen=True)
class Number:
    """A number's mean and standard deviation, the range to which it is clipped, and where its effect may bend."""

    centre: float
    scale: float
    low: float
    high: float
    knots: tuple[float, ...] = ()
    missing: float = 0.0


@dataclass(frozen=True)
class Category:
    """The share of patients at each level and, last, with none."""

    shares: tuple[float, ...]


Covariate: TypeAlias = Number | Category


@dataclass(frozen=True)
class Reference:
    """The covariates, in the order in which they are encoded."""

    covariates: tuple[Covariate, ...]

    def __iter__(self) -> Iterator[tuple[Covariate, range]]:
        """Each covariate with its encoded columns."""
        return zip(self.covariates, spans(self.widths), strict=True)

    @cached_property
    def widths(self) -> tuple[int, ...]:
        """How many encoded columns each covariate has."""
        return tuple(len(each.shares) if isinstance(each, Category) else 1 for each in self.covariates)

    def covariates_of(self, columns: Ints) -> Ints:
        """The covariate that each encoded column belongs to."""
        return np.searchsorted(np.cumsum(self.widths), columns, "right")

    @cached_property
    def basis(self) -> Basis:
        """The study's terms. A payload names them by their place here, so their order is part of its format.

        A number has a slope, a hinge at its middle knot, a ramp between each pair of outer knots, and a mark for
        missing values. A category has an indicator for each level but the commonest.
        """
        terms = []
        for place, (covariate, span) in enumerate(self):
            if isinstance(covariate, Category):
                commonest = span[covariate.shares.index(max(covariate.shares))]
                terms += [(place, INDICATOR, (column, 0.0, 1.0, 0.0)) for column in span if column != commonest]
                continue
            column, knots, pairs = span[0], covariate.knots, len(covariate.knots) // 2
            terms.append((place, SLOPE, (column, covariate.low, covariate.high, covariate.centre)))
            ends = [(knots[pairs], covariate.high)] if len(knots) % 2 else []
            ends += [(knots[inner], knots[-1 - inner]) for inner in reversed(range(pairs))]
            terms += [(place, BEND, (column, low, high, min(max(covariate.centre, low), high))) for low, high in ends]
            terms.append((place, INDICATOR, (column, 0.0, 0.0, 0.0)))
        return Basis.of(terms)
