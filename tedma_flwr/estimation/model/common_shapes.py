"""A forward search for the steps and products that the sites' evidence shows once it is added up.

Shapes on the same columns are rivals: a step at one cut or the next, a product or a corner. They are judged together,
and enter as their average by posterior weight, so a cut that the evidence leaves open becomes a soft one.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import compress, product
from typing import TypeAlias

import numpy as np
from scipy.special import expit

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.coarse import RoundGrid
from tedma_flwr.estimation.evidence.pooled_regression import PooledRegression
from tedma_flwr.portable.basis import Basis
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.products import factors_of
from tedma_flwr.portable.reference import Reference
from tedma_flwr.portable.region import Condition, Region
from tedma_flwr.portable.shapes import Product, Shape, columns_of, function_of, shape_values

Key: TypeAlias = tuple[int, ...]
"""The encoded columns that some rivals read."""

# The best of m idle candidates has a chi-square near 2 log m, and passes that by 4 in about one search in 25.
_MARGIN = 4.0
_FEWEST = 3  # however few covariates matter, a candidate counts as picked from so many
_NEAR = 2.0  # columns that come so near their bar have all their cuts tried
_LEAK = 0.05  # of a term's chi-square: until it is chosen, so much of it can show in its products
_SHORTLIST, _MOST_SHAPES, _MOST_TURNS = 4, 24, 120
_FINE_CUTS, _COARSE_CUTS = 19, 5  # on a column: a corner gets the fine ones only once it has passed with the coarse
_SMALLEST_CORNER = 0.1  # of the patients: a smaller one shows in the scores only at a height that sites find alone
_MOST_AVERAGED, _LEAST_WEIGHT = 24, 0.02


def common_shapes(pooled: PooledRegression, basis: Basis, reference: Reference) -> tuple[list[EffectFunction], float]:
    """The shapes that pass, and the variance of the effect that they are expected to miss.

    They miss it if a rival is the true shape, or if a true one just failed. The candidates are the sites' own finds,
    the products that they scored, and the steps and corners wherever there is some evidence.
    """
    search, factors = _Search(pooled, basis, reference), factors_of(reference).rows()
    search.add([*pooled.found, *(Product((factors[first], factors[second])) for first, second in pooled.pairs)])
    for _ in range(_MOST_TURNS):
        if len(search.functions) == _MOST_SHAPES or not search.advance():
            break
    return search.functions, search.missed


class _Search:
    """`columns` has the regressors of the study's terms and then of the `shapes`, less their fit on what was chosen.

    The terms compete with the shapes, so that a shape does not stand in for a slope.
    """

    def __init__(self, pooled: PooledRegression, basis: Basis, reference: Reference) -> None:
        self.pooled, self.basis = pooled, basis
        self.covariate = reference.covariates_of(np.arange(sum(reference.widths)))
        self.is_level = np.array(reference.widths)[self.covariate] > 1
        self.is_chosen = np.zeros(len(reference.widths), bool)
        self.residual, self.known = pooled.outcome, np.zeros((len(pooled.outcome), 0))
        self.columns = pooled.whitened(basis.ramps.values(pooled.X))
        self.whole = np.sum(self.columns**2, axis=0)
        self.shapes: list[Shape] = []
        self.rivals: dict[Key, list[int]] = defaultdict(list)
        self.fully_cut: set[Key] = set()
        self.finely_cut: set[Key] = set()
        self.cuts: dict[tuple[int, int], list[float]] = {}
        self.functions: list[EffectFunction] = []
        self.missed = 0.0

    def add(self, shapes: Iterable[Shape]) -> None:
        """Make them candidates. The terms hold any function of one category already."""
        old = set(self.shapes)
        new = [each for each in dict.fromkeys(shapes) if each not in old and not self._is_levels(columns_of(each))]
        for place, shape in enumerate(new, len(self.shapes)):
            self.rivals[columns_of(shape)].append(place)
        columns = self.pooled.whitened(shape_values(new, self.pooled.X))
        self.shapes += new
        self.whole = np.append(self.whole, np.sum(columns**2, axis=0))
        self.columns = np.hstack([self.columns, columns - self.known @ (self.known.T @ columns)])

    def advance(self) -> bool:
        """Try more cuts, or choose one more shape or term. False if nothing is left to do."""
        lengths, terms = np.einsum("ij,ij->j", self.columns, self.columns), len(self.basis)
        score = self.residual @ self.columns
        slope = score / np.where(lengths > 1e-4 * self.whole + 1e-200, lengths, np.inf)
        chi_square = slope * score / (1 + self.pooled.excess_variance(self.columns) / (lengths + 1e-200))
        # A lead is a chi-square less its bar. A term needs no margin, since the network model judges it anew.
        among = np.where(self.is_chosen[self.basis.covariate], 2 * self.is_chosen.sum(), terms).clip(_FEWEST + 1)
        term_lead, as_terms = (chi_square[:terms] - 2 * np.log(among)).round(6), np.zeros(len(self.is_chosen))
        np.maximum.at(as_terms, self.basis.covariate, term_lead)
        term, matters = int(np.argmax(term_lead)), self.is_chosen | (as_terms > 0)
        odds = {key: self._log_odds(places, chi_square[terms:]) for key, places in self.rivals.items()}
        lead = {key: round(2 * np.logaddexp.reduce(odds[key]) - self._bar(key, matters), 6) for key in odds}
        shortlist = sorted(lead, key=lead.__getitem__, reverse=True)[:_SHORTLIST]
        by_term = [(int(self.basis.ramps.column[term]),)] * bool(term_lead[term] > 0)
        near = [key for key in shortlist if lead[key] + _NEAR > _LEAK * as_terms.max()]
        if uncut := sorted({*by_term, *near} - self.fully_cut):
            self.fully_cut.update(uncut)
            self.add(shape for key in uncut for shape in self._regions(key))
            return True
        for key in shortlist:
            # A corner looks much like two slopes, and has to beat both together.
            if lead[key] > max(as_terms.max(), as_terms[np.unique(self.covariate[list(key)])].sum()):
                places, weight = self._likeliest(key, odds[key])
                if len(key) == 2 and key not in self.finely_cut:
                    self.finely_cut.add(key)
                    self.add(self._finer(key, odds[key]))
                    return True
                fits = self.columns[:, places] * slope[places]
                self.functions.append(function_of([self.shapes[at - terms] for at in places], weight * slope[places]))
                self.missed += float(self.pooled.variance(fits - (fits @ weight)[:, None]) @ weight)
                self._choose(fits @ weight, key)
                return True
        if by_term:
            self._choose(self.columns[:, term], by_term[0])
            return True
        for key in shortlist:
            places, weight = self._likeliest(key, odds[key])
            self.missed += float(
                expit(lead[key] / 2) * self.pooled.variance(self.columns[:, places] * slope[places]) @ weight
            )
        return False

    def _log_odds(self, places: list[int], chi_square: Floats) -> Floats:
        """Among rivals, the products have as much prior weight as the regions."""
        if len(places) == 1:
            return chi_square[places] / 2
        sort = np.array([isinstance(self.shapes[place], Product) for place in places], np.int64)
        counts = np.bincount(sort)
        return np.asarray(chi_square[places] / 2 - np.log(counts[sort] * np.count_nonzero(counts)))

    def _bar(self, key: Key, matters: Bools) -> float:
        """2 log of the number of such sets of columns. It falls as shapes are found, as in a false discovery rate."""
        sets = math.prod(int(matters.sum()) if matters[self.covariate[column]] else len(matters) for column in key)
        return 2 * math.log(max(sets // min(len(key), 2) / (1 + len(self.functions)), _FEWEST)) + _MARGIN

    def _likeliest(self, key: Key, log_odds: Floats) -> tuple[Ints, Floats]:
        """Of these rivals, the places among the columns and the weights."""
        weight = np.exp(log_odds - log_odds.max()).round(6)
        best = np.argsort(-weight, kind="stable")[: min(_MOST_AVERAGED, int(np.sum(weight >= _LEAST_WEIGHT)))]
        return len(self.basis) + np.array(self.rivals[key])[best], weight[best] / weight[best].sum()

    def _choose(self, column: Floats, key: Key) -> None:
        unit = column / np.linalg.norm(column)
        self.is_chosen[self.covariate[list(key)]] = True
        self.known = np.column_stack([self.known, unit])
        self.residual = self.residual - unit * (unit @ self.residual)
        self.columns -= np.outer(unit, unit @ self.columns)

    def _is_levels(self, key: Key) -> bool:
        return bool(self.is_level[key[0]] and self.covariate[key[0]] == self.covariate[key[-1]])

    def _regions(self, key: Key) -> list[Shape]:
        """The steps on one column, or the corners of two."""
        if len(key) == 1:
            return [Region((side,)) for side in self._sides(key[0], True, _FINE_CUTS)]
        ways = product((True, False), repeat=2) if len(key) == 2 else ()
        return [corner for way in ways for corner in self._corners(zip(key, way, strict=True), _COARSE_CUTS)]

    def _finer(self, key: Key, log_odds: Floats) -> list[Shape]:
        """The corners that open the same way as the likeliest of these rivals does."""
        for place in np.argsort(-log_odds.round(6), kind="stable"):
            shape = self.shapes[self.rivals[key][place]]
            if isinstance(shape, Region) and len(shape.conditions) == 2:
                return self._corners(sorted((each.column, each.above) for each in shape.conditions), _FINE_CUTS)
        return []

    def _corners(self, ways: Iterable[tuple[int, bool]], cuts: int) -> list[Shape]:
        corners = [Region(both) for both in product(*(self._sides(column, above, cuts) for column, above in ways))]
        return list(compress(corners, shape_values(corners, self.pooled.X).mean(axis=0) >= _SMALLEST_CORNER))

    def _sides(self, column: int, above: bool, count: int) -> list[Condition]:
        """At round cuts."""
        if self.is_level[column]:
            return [Condition(column, 0.5, above)]
        if (column, count) not in self.cuts:
            grid = RoundGrid.of(self.pooled.X[:, column])
            self.cuts[column, count] = grid.cuts(count).tolist() if grid else []
        return [Condition(column, cut, above) for cut in self.cuts[column, count]]
