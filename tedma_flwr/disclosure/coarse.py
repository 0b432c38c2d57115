"""Ranges, cuts and levels, made coarse enough that none of them is a patient's value."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.outliers import is_wild
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.groups import GroupMinimums

_TAIL = 10  # a range takes no notice of values beyond the tenth from each end
_STEPS_PER_SPREAD = 4


def robust_range(ordered: Floats) -> tuple[float, float]:
    """Where sorted values would end if their tails were exponential, judged without the most extreme ones."""
    outer, inner, stretch = tail_ranks(len(ordered))
    low, high = ordered[outer - 1], ordered[-outer]
    return float(low - stretch * (ordered[inner - 1] - low)), float(high + stretch * (high - ordered[-inner]))


def tail_ranks(count: int) -> tuple[int, int, float]:
    """Two ranks from an end, and how many times the gap between them lies between the outer one and that end."""
    outer = max(1, min(_TAIL, count // 4))
    inner = max(outer + 1, min(4 * outer, count // 2))
    return outer, inner, (math.log(outer) + 0.5) / math.log(inner / outer)


@dataclass(frozen=True)
class RoundGrid:
    """The round values at which one number covariate may be cut, and its coarse range."""

    step: float
    low: float
    high: float
    ordered: Floats

    @classmethod
    def of(cls, values: Floats) -> Self | None:
        """The grid for a column, or None if too few of its values are present."""
        ordered = np.sort(values[~np.isnan(values)])
        if len(ordered) > 4 * _TAIL:  # many wild values would stretch even a range that ignores the most extreme
            ordered = ordered[~is_wild(ordered)]
        if len(ordered) < 2 * _TAIL - 4:  # a training fold of the smallest site still has one
            return None
        low, high = robust_range(ordered)
        spread = (ordered[3 * len(ordered) // 4] - ordered[len(ordered) // 4]) or (high - low) / 4
        step = round_step((spread or abs(high) or 1.0) / _STEPS_PER_SPREAD)
        return cls(
            step, tidy(math.floor(low / step + 1e-9) * step), tidy(math.ceil(high / step - 1e-9) * step), ordered
        )

    def cuts(self, count: int) -> Floats:
        """Up to `count` round values near evenly spaced quantiles, within the range."""
        ordered, median = self.ordered, self.ordered[len(self.ordered) // 2]
        quantiles = np.unique(ordered[np.arange(1, count + 1) * len(ordered) // (count + 1)])
        sharing = np.searchsorted(ordered, quantiles, "right") - np.searchsorted(ordered, quantiles)
        found = set()
        for value, rows in zip(quantiles.tolist(), sharing.tolist(), strict=True):
            # Rows lie far apart in a long tail, where a fine step would land on one patient's value.
            far = abs(value - median) / _TAIL
            step = round_step(far) if far > self.step else self.step
            # A value that many rows share stays below its cut, or above it if it is the top one.
            is_top = value >= ordered[-min(_TAIL, len(ordered) // 4)]
            multiple = round(value / step) if rows < _TAIL // 2 else math.ceil(value / step - 1e-9) - is_top
            found.add(tidy(multiple * step))
        cuts = np.array(sorted(found))
        return cuts[(cuts >= self.low) & (cuts < self.high)]

    def is_round(self, values: Floats) -> bool:
        """Whether all are multiples of this step or of a larger round one."""
        multiples = values[:, None] / np.array([round_step(self.step * factor) for factor in (1, 2.5, 5)])
        return bool(np.isclose(multiples, multiples.round(), rtol=1e-13, atol=1e-6).any(axis=1).all())

    def snap(self, values: Floats) -> Floats:
        """Values moved to the nearest round value in the range."""
        return np.round(np.clip(values, self.low, self.high) / self.step) * self.step


def round_step(size: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is at most `size`."""
    power = 10.0 ** math.floor(math.log10(size) + 1e-9)
    return next(digit * power for digit in (5, 2, 1, 0.5) if digit * power <= size * (1 + 1e-9))


def tidy(value: float) -> float:
    """0.6 for 0.6000000000000001, so that a cut agrees with the same number read from a file."""
    return float(f"{value:.15g}")


def rounded(value: float, step: float) -> float:
    """The nearest multiple of `step`."""
    return tidy(round(value / step) * step)


def round_cuts(X: Floats, widths: tuple[int, ...], minimums: GroupMinimums, count: int) -> list[Floats]:
    """For each column, up to `count` values at which a model may cut it. A level that is too rare has none."""
    cuts = [np.zeros(0)] * X.shape[1]
    for span in spans(widths):
        if len(span) > 1:
            for column in standing_levels(X, span, minimums):
                cuts[column] = np.array([0.5])
        elif grid := RoundGrid.of(X[:, span[0]]):
            cuts[span[0]] = grid.cuts(count)
    return cuts


def round_values(numbers: Floats, minimums: GroupMinimums, most: int) -> list[float]:
    """The few values that nearly all rows share, or else evenly spaced round ones, short of the extremes."""
    grid = RoundGrid.of(numbers)
    if grid is None:
        return []
    ordered = grid.ordered
    values, counts = np.unique(ordered, return_counts=True)
    shared = [float(value) for value in values[counts >= 2 * minimums.min_arm] if minimums.allows(numbers == value)]
    if 1 < len(shared) <= most and np.isin(ordered, shared).mean() > 0.9:
        return shared
    tail = min(max(minimums.min_arm, len(ordered) // 30), len(ordered) // 2)
    low, high = ordered[tail], ordered[-1 - tail]
    if low >= high:
        return []
    step = max(grid.step, round_step((high - low) / 5))
    return [float(f"{count * step:.12g}") for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def standing_levels(X: Floats, span: range, minimums: GroupMinimums) -> list[int]:
    """The columns of a category that a model may name. The other levels are merged into one large enough group."""
    kept = [column for column in span if minimums.allows_split(X[:, column] > 0)]
    rest = ~X[:, kept].any(axis=1)
    if rest.any() and not minimums.allows(rest) and kept:
        kept.remove(min(kept, key=lambda column: X[:, column].sum()))
    return kept


def absent_columns(X: Floats, widths: tuple[int, ...]) -> Bools:
    """The columns of covariates that are missing in every row."""
    last = X[:, np.cumsum(widths, dtype=np.int64) - 1]
    return np.repeat(np.where(np.equal(widths, 1), np.isnan(last), last == 1).all(axis=0), np.array(widths, np.int64))


def coarsened(X: Floats, widths: tuple[int, ...]) -> Floats:
    """X with its numbers snapped to their grids, so that trees grown on it have round thresholds."""
    coarse = X.copy()
    for span in spans(widths):
        if len(span) == 1:
            grid = RoundGrid.of(X[:, span[0]])
            coarse[:, span[0]] = grid.snap(X[:, span[0]]) if grid else np.nan
    return coarse


def rounded_size(rows: int) -> int:
    """A count to the nearest ten, and to two digits at most."""
    return max(10, round(rows, -max(1, len(str(rows)) - 2)))
