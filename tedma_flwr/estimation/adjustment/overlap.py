"""Finding the patients who could not have had the other arm: those of a level, a range, or two of these together.

No comparison of arms is possible among them, whatever the model.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from tedma_flwr.base.blocks import blocks, evenly
from tedma_flwr.base.columns import spans
from tedma_flwr.base.compute import compiled
from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.coarse import round_step, tidy
from tedma_flwr.estimation.adjustment.nuisance import medians_of
from tedma_flwr.portable.archive import LARGEST
from tedma_flwr.portable.region import Condition, Region

# A region counts if chance alone would leave any candidate so one-sided at fewer than one site in e^5 = 150.
# Where the propensity is given, a trial of hundreds of sites should still raise no false alarm.
_SURPRISE, _SURPRISE_IF_RANDOMISED = 5.0, 10.0
_MOST_REGIONS = 30
_OUTER_CUTS = 7  # quantiles of a number at which a region of two conditions may be cut first
_MOST_OUTER_COLUMNS = 12

Order: TypeAlias = NDArray[np.int32]
"""Columns by ranks: the rows from the lowest up."""


@dataclass(frozen=True)
class OneArmRegion:
    """A region whose patients were all `treated`, or all not."""

    region: Region
    treated: bool


def one_arm_regions(
    X: Floats, widths: tuple[int, ...], treated: Bools, is_randomised: bool, sampling: Sampling = SIMPLE
) -> list[OneArmRegion]:
    """The regions in which only one arm occurs, far more often than chance or a smooth propensity would explain."""
    if not X.shape[1]:
        return []
    margin = _SURPRISE_IF_RANDOMISED if is_randomised else _SURPRISE
    # A cluster that was given one arm is one surprise, however many its rows.
    alike = Sampling(cluster=sampling.cluster).effect_of_clusters(treated - treated.mean())
    order = np.empty(X.shape[::-1], np.int32)  # half the memory
    for column, values in enumerate(X.T):
        order[column] = np.argsort(values, kind="stable")
    outers = [] if is_randomised else list(_outer_conditions(X, widths, treated))
    left = np.ones(len(X), bool)
    found: list[tuple[OneArmRegion, Bools, float]] = []
    while left.any() and len(found) < _MOST_REGIONS:
        share = treated[left].mean() if 0 < treated[left].mean() < 1 else treated.mean()
        surprise = -np.log(np.where(treated, share, 1 - share)) / alike
        candidates = [
            (score - margin - math.log(tried), Region((*outer, inner)), margin + math.log(tried))
            for outer, tried in [((), 2 * len(widths)), *(((each,), 2 * len(widths) * len(outers)) for each in outers)]
            for score, inner in _purest(X, order, left & Region(outer).holds(X), treated, surprise)
        ]
        excess, region, bar = max(candidates, key=lambda each: each[0], default=(0.0, Region(()), 0.0))
        if excess <= 0:
            break
        inside = left & region.holds(X)
        found.append((OneArmRegion(region, bool(treated[inside][0])), inside, bar))
        left &= ~inside
    if not found or len(set(treated[left])) < 2:
        return [region for region, _, _ in found]
    # The far tail of a smooth propensity can be one-sided too. That is poor overlap, which weights allow for.
    surprise = -np.log(_smooth_chance_of_own_arm(X, treated, left)) / alike
    return [region for region, inside, bar in found if surprise[inside].sum() > bar]


def in_any(regions: list[OneArmRegion], X: Floats) -> Bools:
    """The rows that lie in any of the regions."""
    return np.asarray(np.any([np.zeros(len(X), bool), *(each.region.holds(X) for each in regions)], axis=0))


def _outer_conditions(X: Floats, widths: tuple[int, ...], treated: Bools) -> Iterator[Condition]:
    """Levels and ranges of the covariates along which the arms differ most."""
    some = evenly(*X.shape)
    filled = np.where(np.isnan(X[some]), medians_of(X[some]), X[some])
    imbalance = np.abs((treated[some] - treated[some].mean()) @ filled) / np.maximum(filled.std(axis=0), 1e-100)
    is_level = np.concatenate([np.full(len(span), len(span) > 1) for span in spans(widths)])
    for column in np.argsort(-imbalance.round(6), kind="stable")[:_MOST_OUTER_COLUMNS].tolist():
        values = np.sort(X[~np.isnan(X[:, column]), column])
        if not len(values) or values[0] == values[-1]:
            continue
        if is_level[column]:
            yield Condition(column, 0.5, above=True)
            continue
        for value in np.unique(values[np.arange(1, _OUTER_CUTS + 1) * len(values) // (_OUTER_CUTS + 1)]):
            if value < values[-1]:
                cut = _roundest(value, values[np.searchsorted(values, value, "right")])
                yield from (Condition(column, cut, above) for above in (False, True))


def _purest(
    X: Floats, order: Order, rows: Bools, treated: Bools, surprise: Floats
) -> Iterator[tuple[float, Condition]]:
    """The most surprising one-armed end of any column among these rows, if there is one."""
    score, column, side, inner, outer = _scan_ends(X, order, rows, treated, surprise)
    if score > 0 and side == _MISSING:
        yield score, Condition(column, LARGEST, above=True, if_missing=True)
    elif score > 0:
        yield score, Condition(column, _roundest(min(inner, outer), max(inner, outer)), above=side == _HIGH)


def _roundest(low: float, high: float) -> float:
    """A short number from `low` up to, and without, `high`. It is neither, unless that is rounder."""
    step = 10 * round_step(max(abs(low), abs(high)))
    while (cut := tidy(math.ceil(low / step) * step)) >= high or cut < low:
        step = round_step(step / 1.9)
        if step < 1e-14 * abs(low):
            return float(low)
    return cut


def _smooth_chance_of_own_arm(X: Floats, treated: Bools, rows: Bools) -> Floats:
    """By a ridge logistic regression that is fitted to `rows`, and extrapolated to the others."""
    fitted_to = np.flatnonzero(rows)[evenly(int(rows.sum()), X.shape[1])]
    medians = medians_of(X[fitted_to])

    def filled(some: Ints | slice) -> Floats:
        return np.where(np.isnan(X[some]), medians, X[some])

    varies, centre = np.ptp(filled(fitted_to), axis=0) > 0, filled(fitted_to).mean(axis=0)
    scale = np.maximum(filled(evenly(*X.shape)).std(axis=0), 1e-100)

    def design_at(some: Ints | slice) -> Floats:
        standard = ((filled(some) - centre) / scale)[:, varies].clip(-4, 4)
        return np.column_stack([np.ones(len(standard)), standard])

    design = design_at(fitted_to)
    penalty, coefficients = np.diag([1e-3, *[1.0] * varies.sum()]), np.zeros(design.shape[1])
    for _ in range(12):
        fitted = expit(design @ coefficients)
        curvature = (design.T * fitted * (1 - fitted)) @ design + penalty
        coefficients += np.linalg.solve(curvature, design.T @ (treated[fitted_to] - fitted) - penalty @ coefficients)
    log_odds = np.concatenate([design_at(block) @ coefficients for block in blocks(*X.shape)])
    return np.asarray(expit(np.where(treated, 1, -1) * log_odds)).clip(1e-6)


_LOW, _HIGH, _MISSING = range(3)


@compiled
def _scan_ends(
    X: Floats, order: Order, rows: Bools, treated: Bools, surprise: Floats
) -> tuple[float, int, int, float, float]:
    """The surprise, column and side of the best end, with the last value inside it and the first outside."""
    best = (0.0, 0, _LOW, 0.0, 0.0)
    for column in range(X.shape[1]):
        for side in (_LOW, _HIGH, _MISSING):
            total, arm, last = 0.0, False, np.nan
            for rank in range(len(X)):
                row = order[column, rank if side == _LOW else len(X) - 1 - rank]
                value = X[row, column]
                if side == _MISSING and not np.isnan(value):
                    break
                if not rows[row] or (side != _MISSING and np.isnan(value)):
                    continue
                if side != _MISSING and total > best[0] and value != last:
                    best = (total, column, side, last, value)
                if total > 0 and treated[row] != arm:
                    total = 0.0
                    break
                total, arm, last = total + surprise[row], treated[row], value
            if side == _MISSING and total > best[0]:
                best = (total, column, side, 0.0, 0.0)
    return best
