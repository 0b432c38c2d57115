"""For which patients an estimate has data behind it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.outliers import is_wild
from tedma_flwr.base.types import Arrays, Bools, Floats, Ints
from tedma_flwr.disclosure.coarse import round_step, tidy
from tedma_flwr.portable.archive import ArrayReader, nested
from tedma_flwr.portable.evidence import CaseMix
from tedma_flwr.portable.model import UNBOUNDED
from tedma_flwr.portable.reference import Number, Reference
from tedma_flwr.portable.region import Condition, Region
from tedma_flwr.portable.terms import Ramps

STATUSES = ("ok", "rare-level", "outside-range", "no-overlap")
"""From the mildest to the gravest, which is the one that a row gets."""

_TAIL_ROWS, _TAILS_BEYOND = 20, 6  # a range reaches six mean excesses past the extreme: to 1 in 400 times the rows
_FARTHEST = 4.3  # standard deviations from the mean, unless that side is skewed: 1 normal value in 100,000 lies beyond
_CLEAR_SHIFT, _CLEAR_SPREAD = 0.75, 1.5  # a donor that differs by less has seen what the target has


@dataclass(frozen=True)
class Ranges:
    """The distinct ranges, by encoded columns, that some sites have seen, and the one `of_site` each."""

    low: Floats
    high: Floats
    of_site: Ints

    @classmethod
    def of(cls, case_mixes: Sequence[CaseMix], reference: Reference, low: Floats, high: Floats) -> Self:
        """The donors' ranges: the target's, `low` to `high`, moved and stretched as their case mixes say."""
        places: dict[bytes, tuple[int, CaseMix]] = {}
        of_site = [places.setdefault(each.key, (len(places), each))[0] for each in case_mixes]
        lows, highs = np.full((2, len(places), len(low)), [[[-UNBOUNDED]], [[UNBOUNDED]]])
        usual = CaseMix.like(reference).share
        for place, case_mix in places.values():
            for covariate, span in reference:
                column = span[0]
                if case_mix.absent[column]:
                    continue
                if not isinstance(covariate, Number):
                    highs[place, span] = np.where((case_mix.share[span] == 0) & (usual[span] > 0), 0.0, UNBOUNDED)
                    continue
                ends = np.array([low[column], high[column]])
                if (
                    abs(case_mix.shift[column]) >= _CLEAR_SHIFT
                    or not 1 / _CLEAR_SPREAD < case_mix.spread[column] < _CLEAR_SPREAD
                ):
                    mean, _ = case_mix.moments(covariate, column)
                    ends = (mean + case_mix.spread[column] * (ends - covariate.centre)).clip(
                        covariate.low, covariate.high
                    )
                lows[place, column], highs[place, column] = ends
        return cls(lows, highs, np.array(of_site, np.int64))

    def hold(self, X: Floats) -> Bools:
        """Rows by sites: whether the row lies within all the site's ranges. A missing value is outside none."""
        outside = np.zeros((len(X), len(self.low)), bool)
        for column, values in enumerate(X.T):
            outside |= (values[:, None] < self.low[:, column]) | (values[:, None] > self.high[:, column])
        return ~outside[:, self.of_site]

    @classmethod
    def read(cls, reader: ArrayReader, encoded: int, sites: int) -> Self:
        """Validated ranges of that many sites."""
        low = reader.floats("low", None, encoded)
        return cls(low, reader.floats("high", *low.shape), reader.indices("of_site", sites, below=len(low)))


def seen_range(X: Floats, reference: Reference) -> tuple[Floats, Floats]:
    """For each number, round ends beyond which an ordinary new patient of this site is not to be expected."""
    low, high = np.full((2, X.shape[1]), [[-UNBOUNDED], [UNBOUNDED]])
    for covariate, (column, *_) in reference:
        ordered = np.sort(X[~np.isnan(X[:, column]), column]) if isinstance(covariate, Number) else np.zeros(0)
        ordered = ordered[~is_wild(ordered)]
        if len(ordered) < 4:
            continue
        deviation = ordered.std() or abs(ordered[0]) / 100 or 0.01
        step = round_step(deviation / 4)
        ends = [tidy(math.ceil(_upper_end(values, deviation) / step) * step) for values in (-ordered[::-1], ordered)]
        low[column], high[column] = -ends[0], ends[1]
    return low, high


def _upper_end(ordered: Floats, deviation: float) -> float:
    """The nearer of two guesses, one from the highest values and one from the moments, and past the highest value."""
    tail, error = min(_TAIL_ROWS, len(ordered) // 4), math.sqrt(6 / len(ordered))
    skewness = np.mean(((ordered - ordered.mean()) / deviation) ** 3)
    skewness = skewness + 2 * error if skewness > 1.5 * error + 0.15 else 0.0  # a sample understates a clear skewness
    by_tail = ordered[-1] + _TAILS_BEYOND * (1 + skewness / 2) * (ordered[-tail:].mean() - ordered[-tail - 1])
    normal = _FARTHEST * (1 + min(0.6 * error, 0.14))
    by_moments = ordered.mean() + deviation * (normal + skewness * (normal**2 - 1) / 6)  # Cornish and Fisher's
    return float(max(ordered[-1] + deviation / 2, min(by_tail, by_moments)))


@dataclass(frozen=True)
class Support:
    """The range that any site has seen, the levels too `rare` to estimate, and the regions with only one arm."""

    low: Floats
    high: Floats
    rare: Ramps
    regions: tuple[Region, ...] = ()

    def faults(self, X: Floats) -> Ints:
        """Rows by encoded columns: the place in STATUSES that the column's value earns the row."""
        faults = np.zeros(X.shape, np.int64)
        for column, is_rare in zip(self.rare.column, self.rare.values(X).T > 0, strict=True):
            faults[is_rare, column] = 1
        faults[(self.low > X) | (self.high < X)] = 2
        for region in self.regions:
            for condition in region.conditions:
                faults[region.holds(X), condition.column] = 3
        return faults

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes. Each condition is a row that starts with its region's number."""
        conditions = [(number, *each) for number, region in enumerate(self.regions) for each in region.conditions]
        table = np.array(conditions, float).reshape(-1, 5)
        return {"low": self.low, "high": self.high, "conditions": table, **nested("rare", self.rare.to_arrays())}

    @classmethod
    def read(cls, reader: ArrayReader, encoded: int) -> Self:
        """Validated support over that many encoded columns."""
        table = reader.floats("conditions", None, 5)
        regions: dict[float, list[Condition]] = {}
        reader.require(
            len(table) <= 1000 and bool(np.isin(table[:, 1], range(encoded)).all()), "conditions is out of range"
        )
        for number, column, cut, above, if_missing in table.tolist():
            regions.setdefault(number, []).append(Condition(int(column), cut, bool(above), bool(if_missing)))
        low, high, rare = (
            reader.floats("low", encoded),
            reader.floats("high", encoded),
            Ramps.read(reader.part("rare"), encoded),
        )
        return cls(low, high, rare, tuple(Region(tuple(conditions)) for conditions in regions.values()))
