"""The questions that a small rule may ask of a patient: a round cut of a number, or some levels of a category."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.coarse import RoundGrid, round_step, rounded

_CUTS = 30
_LEVELS_TRIED_IN_FULL = 5  # 30 sets; with more levels, only those that follow the levels' order of benefit
_MOST_LEVEL_SETS = 40


@dataclass(frozen=True)
class Question:
    """Whether one of the encoded `columns` is `above` the cut, or else at most the cut. A missing value answers no.

    A number has one column, and a set of levels has one for each. A cut of minus infinity asks if a number is known.
    """

    columns: tuple[int, ...]
    cut: float = 0.5
    above: bool = True
    is_roundest: bool = True

    def holds(self, X: Floats) -> Bools:
        """For each row."""
        values = X[:, self.columns]
        return np.asarray((values > self.cut if self.above else values <= self.cut).any(axis=1))


def questions_on(span: range, X: Floats, gains: Floats) -> list[Question]:
    """Those on one covariate that part the rows, each in its own way. `gains` has a column for each arm.

    Of two that part them alike, the rounder stays, and then the one whose "no" is the usual answer: that is where a
    later patient with a missing value goes.
    """
    found = _on_number(span[0], X[:, span[0]]) if len(span) == 1 else _on_levels(span, X, gains)
    answers = [(question, question.holds(X)) for question in found]
    distinct: dict[bytes, Question] = {}
    for question, yes in sorted(answers, key=lambda each: (not each[0].is_roundest, each[1].sum())):
        if 0 < yes.sum() < len(yes):
            distinct.setdefault((yes ^ yes[0]).tobytes(), question)
    return list(distinct.values())


def _on_number(column: int, values: Floats) -> Iterator[Question]:
    known = values[~np.isnan(values)]
    if not len(known):
        return
    yield Question((column,), -math.inf)
    if grid := RoundGrid.of(values):
        step, cuts = grid.step, grid.cuts(_CUTS).tolist()
    else:
        step = round_step(float(np.ptp(known)) / 10 or 1.0)
        cuts = [rounded(value, step) for value in known.tolist()]
    roundest = {rounded(cut, _rounder_than(step)) for cut in cuts}
    for cut in sorted(roundest.union(cuts)):
        yield from (Question((column,), cut + 0.0, above, cut in roundest) for above in (True, False))


def _rounder_than(step: float) -> float:
    """Fives after ones or twos, and tens after fives."""
    power = 10.0 ** math.floor(math.log10(step) + 1e-9)
    return 10 * power if step > 4 * power else 5 * power


def _on_levels(span: range, X: Floats, gains: Floats) -> Iterator[Question]:
    seen = [column for column in span[:-1] if X[:, column].any()]  # the last column marks a missing level
    if len(seen) <= _LEVELS_TRIED_IN_FULL:
        yield from (Question(some) for size in range(len(seen)) for some in combinations(seen, size + 1))
        return
    means = X[:, seen].T @ gains / X[:, seen].sum(axis=0)[:, None]
    sizes = np.unique(np.linspace(1, len(seen), _MOST_LEVEL_SETS).astype(int))
    for one, other in combinations(means.T, 2):
        order = np.array(seen)[np.argsort(one - other, kind="stable")].tolist()
        yield from (Question(tuple(sorted(side[:size]))) for size in sizes for side in (order, order[::-1]))
    yield from (Question((column,)) for column in sorted(seen, key=lambda at: -X[:, at].sum())[:_MOST_LEVEL_SETS])
