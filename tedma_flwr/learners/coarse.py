"""Ranges, cuts and levels, made coarse enough that none of them is a patient's value."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.learners.sample import spans
from tedma_flwr.models.portable import UNBOUNDED
from tedma_flwr.policy import Policy

_TAIL = 10  # a range takes no notice of values beyond the tenth from each end
_STEPS_PER_SPREAD = 4


def robust_range(ordered: Floats) -> tuple[float, float]:
    """Where sorted values would end if their tails were exponential, judged without the most extreme ones."""
    outer = max(1, min(_TAIL, len(ordered) // 4))
    inner = max(outer + 1, min(4 * outer, len(ordered) // 2))
    if len(ordered) < inner:
        return float(ordered[0]), float(ordered[-1])
    stretch = (math.log(outer) + 0.5) / math.log(inner / outer)
    low, high = ordered[outer - 1], ordered[-outer]
    return float(low - stretch * (ordered[inner - 1] - low)), float(high + stretch * (high - ordered[-inner]))


@dataclass(frozen=True)
class Ruler:
    """The round values at which one number covariate may be cut, and its coarse range."""

    step: float
    low: float
    high: float
    ordered: Floats

    @classmethod
    def of(cls, values: Floats) -> Self | None:
        """The ruler for a column, or None if too few of its values are present."""
        ordered = np.sort(values[~np.isnan(values)])
        if len(ordered) < 2 * _TAIL - 4:  # a training fold of the smallest site still has one
            return None
        low, high = robust_range(ordered)
        spread = (ordered[3 * len(ordered) // 4] - ordered[len(ordered) // 4]) or (high - low) / 4
        step = _round_step((spread or abs(high) or 1.0) / _STEPS_PER_SPREAD)
        return cls(
            step, _tidy(math.floor(low / step + 1e-9) * step), _tidy(math.ceil(high / step - 1e-9) * step), ordered
        )

    def cuts(self, count: int) -> Floats:
        """Up to `count` round values near evenly spaced quantiles, within the range."""
        quantiles = self.ordered[np.arange(1, count + 1) * len(self.ordered) // (count + 1)]
        steps = np.unique(np.round(quantiles / self.step))
        cuts = np.array([_tidy(multiple * self.step) for multiple in steps])
        return cuts[(cuts >= self.low) & (cuts < self.high)]

    def snap(self, values: Floats) -> Floats:
        """Values moved to the nearest round value in the range."""
        return np.round(np.clip(values, self.low, self.high) / self.step) * self.step


def _round_step(size: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is at most `size`."""
    power = 10.0 ** math.floor(math.log10(size) + 1e-9)
    return next(digit * power for digit in (5, 2, 1, 0.5) if digit * power <= size * (1 + 1e-9))


def _tidy(value: float) -> float:
    """0.6 for 0.6000000000000001, so that a cut agrees with the same number read from a file."""
    return float(f"{value:.15g}")


def standing_levels(X: Floats, span: range, treated: Bools, policy: Policy) -> list[int]:
    """The columns of a category that a model may name. The other levels are merged into one large enough group."""
    kept = [column for column in span if policy.allows_split(treated, X[:, column] > 0)]
    rest = ~X[:, kept].any(axis=1)
    if rest.any() and not policy.allows(treated[rest]) and kept:
        kept.remove(min(kept, key=lambda column: X[:, column].sum()))
    return kept


def seen_ranges(X: Floats, widths: tuple[int, ...], treated: Bools, policy: Policy) -> tuple[Floats, Floats]:
    """The coarse range of each encoded column. A covariate that the site lacks sets no limit."""
    low, high = np.full(X.shape[1], -UNBOUNDED), np.full(X.shape[1], UNBOUNDED)
    for span in spans(widths):
        if len(span) == 1:
            if ruler := Ruler.of(X[:, span[0]]):
                low[span[0]], high[span[0]] = ruler.low, ruler.high
            continue
        common = [column for column in span if policy.allows(treated[X[:, column] > 0])]
        # Rare levels count as seen if together they are a group to stand on. The last column marks missing values.
        if common and common != [span[-1]] and not policy.allows(treated[~X[:, common].any(axis=1)]):
            high[[column for column in span[:-1] if column not in common]] = 0.0
    return low, high


def coarsened(X: Floats, widths: tuple[int, ...]) -> Floats:
    """X with its numbers snapped to their rulers, so that trees grown on it have round thresholds."""
    coarse = X.copy()
    for span in spans(widths):
        if len(span) == 1:
            ruler = Ruler.of(X[:, span[0]])
            coarse[:, span[0]] = ruler.snap(X[:, span[0]]) if ruler else np.nan
    return coarse


def rounded_size(rows: int) -> int:
    """A count to the nearest ten, and to two digits at most."""
    return max(10, round(rows, -max(1, len(str(rows)) - 2)))
