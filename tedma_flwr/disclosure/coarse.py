"""Ranges, cuts and levels, made coarse enough that none of them is a patient's value."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.outliers import is_wild
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.groups import GroupMinimums
from tedma_flwr.portable.model import UNBOUNDED

_TAIL = 10  # a range takes no notice of values beyond the tenth from each end
_STEPS_PER_SPREAD = 4
_HEAVIEST = 5.0
_GRAINS = 4
_COSTS_APART = 8.0
_DOMINANT = 3  # the spread is judged as if no outcome lay farther out than the third farthest


def robust_range(ordered: Floats) -> tuple[float, float]:
    """Where sorted values would end if their tails were exponential, judged without the most extreme ones."""
    outer, inner, stretch = _tail_ranks(len(ordered))
    low, high = ordered[outer - 1], ordered[-outer]
    return float(low - stretch * (ordered[inner - 1] - low)), float(high + stretch * (high - ordered[-inner]))


def clip_extremes(outcome: Floats) -> Floats:
    """Pull in outcomes far beyond the others, so that one patient cannot dominate a fit.

    Every site's clipping biases its estimate the same way, so the fences allow for a tail as heavy as a power law.
    """
    values, counts = np.unique(outcome, return_counts=True)
    if len(values) <= 2:  # rare events are not outliers
        return outcome
    # Where most costs are zero, the others alone show how large a cost can be.
    ordered = np.sort(outcome[outcome != values[np.argmax(counts)]] if counts.max() > len(outcome) / 4 else outcome)
    centre, (low, high) = float(np.median(outcome)), robust_range(ordered)
    outer, inner, stretch = _tail_ranks(len(ordered))
    fences = [centre, low - (high - low) / 10, high + (high - low) / 10]
    # Counts tie at both ranks, which shows no tail at all. A few steps further is still an ordinary count.
    common = np.unique(np.append(ordered[outer - 1 : len(ordered) - outer + 1], centre))
    grain = np.diff(common).min() if len(common) > 1 else 0.0
    fences += [common[0] - _GRAINS * grain, common[-1] + _GRAINS * grain]
    for far, near in (ordered[[outer - 1, inner - 1]] - centre, ordered[[-outer, -inner]] - centre):
        if near and far / near > 1:
            fences.append(centre + far * min(far / near, _HEAVIEST) ** stretch)
    # With few rows those fences lie far out, so no one outcome may make up over a third of the spread either.
    squares = np.sort((outcome - centre) ** 2)
    # Among a few costs one always does, so there the limit is a multiple of the third largest.
    among_few = _COSTS_APART**2 * squares[-_DOMINANT] * (counts.max() > len(outcome) / 2)
    reach = np.sqrt(max(np.minimum(squares, squares[-_DOMINANT]).sum() / 2, among_few)) or np.inf
    return np.clip(outcome, max(min(fences), centre - reach), min(max(fences), centre + reach))


def _tail_ranks(count: int) -> tuple[int, int, float]:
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
        """The round_grid for a column, or None if too few of its values are present."""
        ordered = np.sort(values[~np.isnan(values)])
        if len(ordered) > 4 * _TAIL:  # many wild values would stretch even a range that ignores the most extreme
            ordered = ordered[~is_wild(ordered)]
        if len(ordered) < 2 * _TAIL - 4:  # a training fold of the smallest site still has one
            return None
        low, high = robust_range(ordered)
        spread = (ordered[3 * len(ordered) // 4] - ordered[len(ordered) // 4]) or (high - low) / 4
        step = round_step((spread or abs(high) or 1.0) / _STEPS_PER_SPREAD)
        return cls(
            step, _tidy(math.floor(low / step + 1e-9) * step), _tidy(math.ceil(high / step - 1e-9) * step), ordered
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
            found.add(_tidy(multiple * step))
        cuts = np.array(sorted(found))
        return cuts[(cuts >= self.low) & (cuts < self.high)]

    def is_round(self, values: Floats) -> bool:
        """Whether all lie in the range and are multiples of this step or of a larger round one."""
        steps = np.array([round_step(self.step * factor) for factor in (1, 2.5, 5)])
        multiples = values[:, None] / steps
        on_ruler = np.isclose(multiples, multiples.round(), rtol=1e-13, atol=1e-6).any(axis=1)
        return bool(np.all(on_ruler & (values >= self.low) & (values <= self.high)))

    def snap(self, values: Floats) -> Floats:
        """Values moved to the nearest round value in the range."""
        return np.round(np.clip(values, self.low, self.high) / self.step) * self.step


def round_step(size: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is at most `size`."""
    power = 10.0 ** math.floor(math.log10(size) + 1e-9)
    return next(digit * power for digit in (5, 2, 1, 0.5) if digit * power <= size * (1 + 1e-9))


def _tidy(value: float) -> float:
    """0.6 for 0.6000000000000001, so that a cut agrees with the same number read from a file."""
    return float(f"{value:.15g}")


def standing_levels(X: Floats, span: range, minimums: GroupMinimums) -> list[int]:
    """The columns of a category that a model may name. The other levels are merged into one large enough group."""
    kept = [column for column in span if minimums.allows_split(X[:, column] > 0)]
    rest = ~X[:, kept].any(axis=1)
    if rest.any() and not minimums.allows(rest) and kept:
        kept.remove(min(kept, key=lambda column: X[:, column].sum()))
    return kept


def seen_ranges(X: Floats, widths: tuple[int, ...], minimums: GroupMinimums) -> tuple[Floats, Floats]:
    """The coarse range of each encoded column. A covariate that the site lacks sets no limit."""
    low, high = np.full(X.shape[1], -UNBOUNDED), np.full(X.shape[1], UNBOUNDED)
    for span in spans(widths):
        if len(span) == 1:
            if round_grid := RoundGrid.of(X[:, span[0]]):
                low[span[0]], high[span[0]] = round_grid.low, round_grid.high
            continue
        common = [column for column in span if minimums.allows(X[:, column] > 0)]
        # Rare levels count as seen if together they are a group to stand on. The last column marks missing values.
        if common and common != [span[-1]] and not minimums.allows(~X[:, common].any(axis=1)):
            high[[column for column in span[:-1] if column not in common]] = 0.0
    return low, high


def absent_columns(X: Floats, widths: tuple[int, ...]) -> Bools:
    """The columns of covariates that are missing in every row."""
    last = X[:, np.cumsum(widths) - 1]
    return np.repeat(np.where(np.equal(widths, 1), np.isnan(last), last == 1).all(axis=0), widths)


def medians_of(X: Floats) -> Floats:
    """Each column's median, or 0 where it is missing in every row."""
    return np.asarray(np.nanmedian(np.where(np.isnan(X).all(axis=0), 0.0, X), axis=0))


def coarsened(X: Floats, widths: tuple[int, ...]) -> Floats:
    """X with its numbers snapped to their rulers, so that trees grown on it have round thresholds."""
    coarse = X.copy()
    for span in spans(widths):
        if len(span) == 1:
            round_grid = RoundGrid.of(X[:, span[0]])
            coarse[:, span[0]] = round_grid.snap(X[:, span[0]]) if round_grid else np.nan
    return coarse


def rounded_size(rows: int) -> int:
    """A count to the nearest ten, and to two digits at most."""
    return max(10, round(rows, -max(1, len(str(rows)) - 2)))
