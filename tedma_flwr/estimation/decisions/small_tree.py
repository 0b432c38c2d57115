"""The tree of a few questions whose choices of arm have the highest expected benefit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.estimation.decisions.questions import Question, questions_on

MOST_DEPTH = 4
_ROWS = 5000  # the gains have no noise, so more rows would hardly move a round cut
_MOST_QUESTIONS = 800  # the search holds a table of all pairs
_WORK = 2e10  # multiplications for a tree deeper than 2: about a second
_LEAST_OPENINGS = 4
# A question must earn this share of all that choosing for each patient gains over one arm for all, and three times as
# much if its cut is not of the roundest. Three questions thus give up 4.5% at most.
_PRICE = 0.005


@dataclass(frozen=True)
class Node:
    """The best `arm` for all patients here, 0 being the control. A `question` parts them: yes, and then no."""

    arm: int
    question: Question | None = None
    branches: tuple["Node", ...] = ()

    def choose(self, X: Floats) -> Ints:
        """Each row's arm."""
        if self.question is None:
            return np.full(len(X), self.arm)
        return np.where(self.question.holds(X), *(branch.choose(X) for branch in self.branches))


def enough_rows(X: Floats, most: int = _ROWS) -> Floats:
    """The rows, or an even sample of very many. Their order in the table makes no difference."""
    return X[np.lexsort(X.T) if X.shape[1] else slice(None)][:: max(1, math.ceil(len(X) / most))]


def best_tree(
    X: Floats, widths: tuple[int, ...], gains: Floats, depth: int, least_rows: int = 1, least_stake: float = 0.0
) -> Node:
    """The tree with the highest sum of `gains`, which are rows by arms, less a small price for each question.

    The gains are against the control, whose column is 0. No leaf has under `least_rows`. To depth 2, every tree is
    tried. A deeper one is tried with as many of the best opening questions as time allows. Questions are priced
    as if `least_stake` at least could be gained over one arm for all.
    """
    at_stake = gains.max(axis=1).sum() - gains.sum(axis=0).max()
    questions = _candidates(X, widths, gains) if at_stake > 1e-9 * np.abs(gains).sum() else []
    if not questions:
        return Node(int(gains.sum(axis=0).argmax()))
    answers = np.column_stack([question.holds(X) for question in questions]).astype(float)
    prices = _PRICE * np.array([1 if question.is_roundest else 3 for question in questions])
    passes = _WORK / (answers.size * len(questions) * gains.shape[1])
    openings = max(_LEAST_OPENINGS, int(passes ** (1 / max(1, depth - 2))))
    return _Search(questions, prices, openings, least_rows).best(answers, gains / max(at_stake, least_stake), depth)[1]


def _candidates(X: Floats, widths: tuple[int, ...], gains: Floats) -> list[Question]:
    """All covariates' questions or, if those are too many, the questions of the covariates that matter most."""
    covariates = list(spans(widths))

    def first_of(order: Iterable[int]) -> list[Question]:
        return list(islice((each for at in order for each in questions_on(covariates[at], X, gains)), _MOST_QUESTIONS))

    if len(questions := first_of(range(len(covariates)))) < _MOST_QUESTIONS:
        return questions
    from sklearn.ensemble import ExtraTreesRegressor

    ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in X.T])
    forest = ExtraTreesRegressor(20, max_depth=6, random_state=0).fit(ranks, gains / gains.std())
    importance = np.add.reduceat(forest.feature_importances_, [span[0] for span in covariates])
    return first_of(np.argsort(-importance, kind="stable"))


@dataclass(frozen=True)
class _Search:
    questions: list[Question]
    prices: Floats
    openings: int
    least_rows: int

    def best(self, answers: Floats, gains: Floats, depth: int) -> tuple[float, Node]:
        """The value of the best tree for these rows, and the tree. `answers` are rows by questions, 1 for yes."""
        total = gains.sum(axis=0)
        value, node = float(total.max()), Node(int(total.argmax()))
        if depth == 0 or gains.max(axis=1).sum() - value <= _PRICE:
            return value, node
        promise = self._values(answers, gains, looks_ahead=depth > 1).round(9)
        for at in np.argsort(-promise, kind="stable")[: self.openings if depth > 2 else 1]:
            if np.isinf(promise[at]):
                break
            yes = answers[:, at] > 0
            sides = [self.best(answers[side], gains[side], depth - 1) for side in (yes, ~yes)]
            if (found := sum(each for each, _ in sides) - self.prices[at]) > value + 1e-9:
                value, node = found, Node(node.arm, self.questions[at], tuple(branch for _, branch in sides))
        return value, node

    def _values(self, answers: Floats, gains: Floats, looks_ahead: bool) -> Floats:
        """For each question, the value of the best tree of depth 1, or else 2, that opens with it."""
        counted = np.column_stack([np.ones(len(gains)), gains[:, 1:]])  # the control's gains are 0, so it counts rows
        yes = counted.T @ answers
        no = counted.sum(axis=0)[:, None] - yes
        sides = [self._as_leaves(yes), self._as_leaves(no)]
        if looks_ahead:
            both = np.array([(answers.T * column) @ answers for column in counted.T])
            for at, (side, then_yes) in enumerate(((yes, both), (no, yes[:, None] - both))):
                parted = self._as_leaves(then_yes) + self._as_leaves(side[:, :, None] - then_yes) - self.prices
                sides[at] = np.maximum(sides[at], parted.max(axis=1))
        return np.asarray(sides[0] + sides[1] - self.prices)

    def _as_leaves(self, sums: Floats) -> Floats:
        """The values of some leaves, from their counts of rows and then each treated arm's gains."""
        return np.where(sums[0] >= self.least_rows, sums[1:].max(axis=0).clip(0), -np.inf)
