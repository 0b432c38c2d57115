"""The slopes, hinges and levels from which additive models are built, in blocks that are shrunk together."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.coarse import RoundGrid, standing_levels
from tedma_flwr.disclosure.groups import GroupMinimums
from tedma_flwr.portable.terms import Ramps

Ramp = tuple[int, float, float, float]


@dataclass(frozen=True)
class Basis:
    """Ramps and the linear map from them to design columns.

    Design columns are centred, and hinges are made orthogonal to their slope, so that each block can be judged alone.
    `block` numbers each ramp's block, in order; `is_hinge` and `covariate` describe each ramp.
    """

    ramps: Ramps
    block: Ints
    is_hinge: Bools
    covariate: Ints
    mean: Floats
    transform: Floats

    @classmethod
    def of(cls, X: Floats, widths: tuple[int, ...], minimums: GroupMinimums) -> Self:
        """Every ramp that the policy allows on these rows."""
        knots = _knot_count(len(X), widths.count(1))
        blocks: list[tuple[int, bool, list[Ramp]]] = []
        for covariate, span in enumerate(spans(widths)):
            if len(span) > 1:
                levels = standing_levels(X, span, minimums)
                blocks.append((covariate, False, [(column, 0.0, 1.0, 0.0) for column in levels]))
                continue
            slope, hinges = _number_ramps(X[:, span[0]], span[0], minimums, knots)
            blocks += [(covariate, False, slope), (covariate, True, hinges)]
            if minimums.allows_split(np.isnan(X[:, span[0]])):
                blocks.append((covariate, False, [(span[0], 0.0, 0.0, 0.0)]))
        blocks = [block for block in blocks if block[2]]
        sizes = [len(ramps) for _, _, ramps in blocks]
        ramps = Ramps.of([ramp for _, _, members in blocks for ramp in members])
        block = np.repeat(np.arange(len(blocks)), sizes)
        is_hinge = np.array([hinge for _, hinge, _ in blocks], bool)[block]
        values = ramps.values(X)
        mean = values.mean(axis=0)
        covariates = np.array([number for number, _, _ in blocks], np.int64)[block]
        return cls(ramps, block, is_hinge, covariates, mean, _transform(values - mean, block, is_hinge))

    def design(self, X: Floats) -> Floats:
        """Rows by design columns. Each block has a total variance of 1 on the rows it was built from."""
        return (self.ramps.values(X) - self.mean) @ self.transform


def _knot_count(rows: int, numbers: int) -> int:
    rows_each = rows / max(numbers, 1)
    return 3 if rows_each < 40 else 5 if rows_each < 400 else 9


def _number_ramps(values: Floats, column: int, minimums: GroupMinimums, knots: int) -> tuple[list[Ramp], list[Ramp]]:
    """A number's slope and hinges, with enough rows between each knot and the next."""
    round_grid = RoundGrid.of(values)
    if round_grid is None:
        return [], []
    present = ~np.isnan(values)
    values, minimums = values[present], minimums.take(present)
    cuts = _standing_cuts(round_grid.cuts(knots), values, minimums)
    cuts = cuts or _standing_cuts(round_grid.cuts(99), values, minimums)[:1]  # most rows share one value
    if not cuts:
        return [], []
    centre = cuts[len(cuts) // 2]
    hinges = [
        (column, cut, round_grid.high, cut) if cut >= centre else (column, round_grid.low, cut, cut)
        for cut in cuts
        if minimums.allows(values < cut)
    ]
    return [(column, round_grid.low, round_grid.high, centre)], hinges


def _standing_cuts(cuts: Floats, values: Floats, minimums: GroupMinimums) -> list[float]:
    kept = [-np.inf]
    for cut in cuts:
        if minimums.allows((values > kept[-1]) & (values <= cut)) and minimums.allows(values > cut):
            kept.append(float(cut))
    return kept[1:]


def _transform(centred: Floats, block: Ints, is_hinge: Bools) -> Floats:
    edges = [*np.flatnonzero(np.diff(block, prepend=-1)), len(block)]
    transform = np.eye(len(block))
    for start, stop in pairwise(edges):
        columns = centred[:, start:stop]
        whole = np.sum(columns**2)
        if is_hinge[start]:
            slope = centred[:, start - 1]
            along = slope @ columns / (slope @ slope)
            transform[start - 1, start:stop] = -along
            columns = columns - np.outer(slope, along)
        left = np.sum(columns**2)
        transform[:, start:stop] *= np.sqrt(len(centred) / left) if left > 1e-10 * whole else 0.0
    return transform
