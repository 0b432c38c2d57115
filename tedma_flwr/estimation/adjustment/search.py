"""A forward search for the few terms, products and steps for which the evidence is overwhelming."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from tedma_flwr.base.compute import compiled
from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.groups import ramp_sides
from tedma_flwr.disclosure.payload.allowance import Allowance
from tedma_flwr.portable.basis import BEND, Basis
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.region import Condition, Region
from tedma_flwr.portable.terms import Terms
from tedma_flwr.portable.trees import Trees

Feature: TypeAlias = tuple[int, ...] | Region
"""One of the basis's terms, the product of two, or the indicator of a region."""

# The best of m idle candidates has a chi-square near 2 log m. It passes that by 8 about once in 200 searches.
STRICT = 8.0
_STEP_HANDICAP = 4.0  # a step has to beat a smooth term clearly, as the target cannot correct a false one
_CUTS_APART = 8  # about so many of a column's cuts are independent
_SHORTLIST = 3  # of each sort of candidate, so many are tested exactly


@dataclass(frozen=True)
class SearchSpace:
    """The candidates on some rows. With an `allowance`, only its groups and round cuts; without, every cut."""

    X: Floats
    basis: Basis
    allowance: Allowance | None = None
    sampling: Sampling = SIMPLE

    @classmethod
    def within(cls, allowance: Allowance) -> Self:
        """The candidates that an allowance permits."""
        return cls(allowance.X, allowance.basis, allowance, allowance.groups.sampling)

    def search(
        self,
        outcome: Floats,
        multiplier: Floats,
        most: int,
        given: Sequence[Floats] = (),
        margin: float = STRICT,
    ) -> list[Feature]:
        """Up to `most` features f such that `outcome` is about a sum of `multiplier * f`, beside those `given`.

        If the rows have weights, all three are whitened.
        """
        found: dict[Feature, float] = {}
        fixed = _orthonormal(np.column_stack([multiplier, *given]))
        left = outcome - fixed @ (fixed.T @ outcome)
        design = np.zeros((len(outcome), 0))  # of the features found, less their fit on the fixed columns
        for _ in range(2 * most):
            known = np.hstack([fixed, _orthonormal(design)]) if found else fixed
            residual = left - known @ (known.T @ left)
            freedom = len(outcome) - known.shape[1] - 1
            if (
                len(found) == most
                or freedom < 10
                or residual @ residual <= 1e-9 * np.sum((outcome - outcome.mean()) ** 2)
            ):
                break
            # Where k features are real, one more is k times as likely, as in a false discovery rate.
            eased = 2 * math.log1p(len(found))
            shortlist = self.shortlist(multiplier * residual, multiplier**2, found)
            bars = {feature: max(bar - eased, 0.0) + margin for feature, bar in shortlist}
            if not bars:
                break
            columns = np.column_stack([self.values(feature) for feature in bars]) * multiplier[:, None]
            plain, robust = _chi_squares(columns, known, residual, freedom)
            if (overall := self.sampling.effect_of_clusters(multiplier * residual)) > 1:
                new = (columns - known @ (known.T @ columns)) / multiplier[:, None]
                robust /= self.sampling.effects_along(new, multiplier**2, overall)
            ranked = sorted(zip(bars, plain, robust, strict=True), key=lambda each: round(bars[each[0]] - each[1], 5))
            passed = (feature for feature, *both in ranked if min(both) > bars[feature] and self._is_allowed(feature))
            if (best := next(passed, None)) is None:
                break
            found[best] = bars[best]
            column = multiplier * self.values(best)
            design = _without_superseded(
                found, np.column_stack([design, column - fixed @ (fixed.T @ column)]), left, freedom
            )
        return list(found)

    def values(self, feature: Feature) -> Floats:
        """A feature at each row."""
        if isinstance(feature, Region):
            return feature.holds(self.X).astype(float)
        return np.asarray(self.basis.ramps.take(np.array(feature)).values(self.X).prod(axis=1))

    def design(self, features: Sequence[Feature]) -> Floats:
        """The constant, then the features."""
        return np.column_stack([np.ones(len(self.X)), *map(self.values, features)])

    def function(self, features: Sequence[Feature], coefficients: Floats) -> EffectFunction:
        """The function with these coefficients on the columns of `design`."""
        weighted = list(zip(features, coefficients[1:].tolist(), strict=True))
        products = [(feature, value) for feature, value in weighted if not isinstance(feature, Region)]
        used = sorted({term for feature, _ in products for term in feature})
        slope = np.array([dict(products).get((term,), 0.0) for term in used])
        pairs = [(np.searchsorted(used, feature), value) for feature, value in products if len(feature) == 2]
        terms = Terms(
            float(coefficients[0]),
            self.basis.ramps.take(np.array(used, np.int64)),
            slope,
            np.array([pair for pair, _ in pairs], np.int64).reshape(-1, 2),
            np.array([value for _, value in pairs]),
        )
        steps = [feature.as_tree(value) for feature, value in weighted if isinstance(feature, Region)]
        return EffectFunction(terms, Trees.join(steps)) if steps else EffectFunction(terms)

    @cached_property
    def _standard(self) -> Floats:
        centred = self.basis.ramps.values(self.X)
        centred -= centred.mean(axis=0)
        return np.asarray(centred / np.maximum(centred.std(axis=0), 1e-100))

    @cached_property
    def _pairs(self) -> tuple[Floats, Ints, Ints, Ints]:
        """The standardised terms that are no bends, their places in the basis, and the pairs among them."""
        plain = np.flatnonzero(self.basis.shape != BEND)
        first, second = np.nonzero(self.basis.covariate[plain, None] < self.basis.covariate[plain])
        return np.ascontiguousarray(self._standard[:, plain]), plain, first, second

    @cached_property
    def _sorted(self) -> tuple[Ints, Floats]:
        """Columns by ranks: the rows from the lowest up, missing ones last, and the cut above each, or NaN."""
        order = np.ascontiguousarray(np.argsort(self.X, axis=0, kind="stable").T)
        ordered = np.take_along_axis(self.X.T, order, axis=1)
        cuts = np.full(order.shape, np.nan)
        if self.allowance is None:
            cuts[:, :-1] = np.where(ordered[:, 1:] > ordered[:, :-1], ordered[:, :-1], np.nan)
        else:
            for column, allowed in enumerate(self.allowance.cuts):
                below = np.searchsorted(ordered[column], allowed, "right")
                cuts[column, below[below > 0] - 1] = allowed[below > 0]
        return order, cuts

    def shortlist(self, pull: Floats, weight: Floats, found: Collection[Feature]) -> Iterator[tuple[Feature, float]]:
        """The likeliest candidates of each sort, each with 2 log of the number that it was picked from.

        A candidate's score is its sum of `pull`. The columns of the features `found` are searched on their own too,
        and a step on one of those few is picked from fewer.
        """
        for term in _highest(np.abs(pull @ self._standard), 2 * _SHORTLIST):
            yield (int(term),), 2 * math.log(len(self.basis))
        standard, plain, first, second = self._pairs
        for pair in _highest(np.abs((standard * pull[:, None]).T @ standard)[first, second], _SHORTLIST):
            yield (int(plain[first[pair]]), int(plain[second[pair]])), 2 * math.log(len(first))
        if not self.X.shape[1]:
            return
        used = {column for feature in found for column in self.columns_of(feature)}

        def bar(step: Condition) -> float:
            return 2 * math.log(_CUTS_APART * (len(used) if step.column in used else self.X.shape[1]))

        steps = [step for _, step in self._best_cuts(Region(()), pull, weight, used)]
        for step in steps:
            yield Region((step,)), bar(step) + _STEP_HANDICAP
        outer = [*steps[:_SHORTLIST], *(each.conditions[0] for each in found if isinstance(each, Region))]
        nested = [
            (gain, side, inner)
            for side in dict.fromkeys(side for step in outer for side in (step, step.negated()))
            for gain, inner in self._best_cuts(Region((side,)), pull, weight)[:1]
        ]
        for _, side, inner in sorted(nested, key=lambda each: -each[0])[:_SHORTLIST]:
            for condition in (inner, inner.negated()):
                yield Region((side, condition)), bar(side) + bar(inner) + _STEP_HANDICAP

    def columns_of(self, feature: Feature) -> list[int]:
        """The encoded columns that a feature reads."""
        if isinstance(feature, Region):
            return [condition.column for condition in feature.conditions]
        return [int(self.basis.ramps.column[term]) for term in feature]

    def _best_cuts(
        self, region: Region, pull: Floats, weight: Floats, also: Collection[int] = ()
    ) -> list[tuple[float, Condition]]:
        order, cuts = self._sorted
        least = 5 if self.allowance is None else 2 * self.allowance.leaves.min_arm
        gains, places = _scan_cuts(order, cuts, region.holds(self.X), pull, weight, least)
        gains = (gains / (gains.max() or 1.0)).round(6) * gains.max()
        return [
            (gains[column], Condition(int(column), float(cuts[column, places[column]]), above=False))
            for column in dict.fromkeys([*_highest(gains, _SHORTLIST).tolist(), *sorted(also)])
            if gains[column] > 0
        ]

    def _is_allowed(self, feature: Feature) -> bool:
        if self.allowance is None:
            return True
        if isinstance(feature, Region):
            outer, *inner = (condition.holds(self.X) for condition in feature.conditions)
            leaves = self.allowance.leaves
            return leaves.allows_split(outer) and all(leaves.take(outer).allows_split(side[outer]) for side in inner)
        sides = ramp_sides(self.basis.ramps.take(np.array(feature)), self.X).T
        return len(feature) == 1 or self.allowance.groups.allows_pair(*sides)


def least_squares(design: Floats, outcome: Floats) -> Floats:
    """The coefficients, whatever the columns' units."""
    size = np.maximum(np.linalg.norm(design, axis=0), 1e-100)
    return np.asarray(np.linalg.lstsq(design / size, outcome, rcond=1e-9)[0] / size)


def _highest(values: Floats, count: int) -> Ints:
    """The places of the highest positive values. Twins tie in any unit, and the first wins."""
    values = (values / (values.max(initial=0.0) or 1.0)).round(6)
    places = np.flatnonzero(values >= (np.partition(values, -count)[-count] if len(values) > count else 0.0))
    places = places[np.argsort(-values[places], kind="stable")[:count]]
    return places[values[places] > 0]


def _orthonormal(design: Floats) -> Floats:
    vectors, lengths, _ = np.linalg.svd(design / np.maximum(np.linalg.norm(design, axis=0), 1e-100), False)
    return np.asarray(vectors[:, lengths > 1e-7])


def _chi_squares(columns: Floats, known: Floats, residual: Floats, freedom: int) -> tuple[Floats, Floats]:
    """For adding each column: with the plain variance, and with the HC3 sandwich, which no wild outcome can fool."""
    new = columns - known @ (known.T @ columns)
    length = np.linalg.norm(new, axis=0)
    new /= np.where(length > 1e-5 * np.linalg.norm(columns, axis=0), length, np.inf)
    score = residual @ new
    left, floor = residual[:, None] - new * score, 1e-12 * (residual @ residual)
    plain = score**2 / (np.sum(left**2, axis=0) / freedom + floor)
    robust = score**2 / (np.sum((new * left / np.maximum(1 - new**2, 0.01)) ** 2, axis=0) + floor)
    # With few rows these are F statistics, whose tail is longer; this brings them to the chi-square's.
    return freedom * np.log1p(plain / freedom), freedom * np.log1p(robust / freedom)


def _without_superseded(found: dict[Feature, float], design: Floats, outcome: Floats, freedom: int) -> Floats:
    """Drop the earlier feature that the newest has made most needless, if it no longer passes half of its bar."""
    if len(found) < 2:
        return design
    unit = design / np.maximum(np.linalg.norm(design, axis=0), 1e-100)
    inverse = np.linalg.inv(unit.T @ unit + 1e-10 * np.eye(design.shape[1]))
    coefficients = inverse @ (unit.T @ outcome)
    noise = np.sum((outcome - unit @ coefficients) ** 2) / freedom + 1e-100
    shares = (coefficients**2 / inverse.diagonal() / noise / list(found.values()))[:-1]
    if shares.min() >= 0.5:
        return design
    del found[list(found)[weakest := int(np.argmin(shares))]]
    return np.delete(design, weakest, axis=1)


@compiled
def _scan_cuts(
    order: Ints, cuts: Floats, inside: Bools, pull: Floats, weight: Floats, least: int
) -> tuple[Floats, Ints]:
    """For each column, the fall in squared error from its best cut of the rows `inside`, and that cut's rank."""
    gains, places = np.zeros(len(order)), np.zeros(len(order), np.int64)
    rows, total, mass = np.sum(inside), np.sum(pull * inside), np.sum(weight * inside)
    for column in range(len(order)):
        below, below_total, below_mass = 0, 0.0, 0.0
        for rank in range(order.shape[1]):
            row = order[column, rank]
            if inside[row]:
                below += 1
                below_total += pull[row]
                below_mass += weight[row]
            if least <= below <= rows - least and not np.isnan(cuts[column, rank]):
                gain = (below_total - total * below_mass / mass) ** 2 / (below_mass * (1 - below_mass / mass) + 1e-100)
                if gain > gains[column] * (1 + 1e-9):
                    gains[column], places[column] = gain, rank
    return gains, places
