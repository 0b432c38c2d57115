"""A plain honest causal tree, with the defaults of the R package that the authors used. A baseline only.

It differs from the package's in that it does not adjust for the baseline outcome, a leaf needs only two rows in
each arm, and variances are plug-in ones. In small held-out leaves those are too low, so pruning keeps large trees.
"""

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray

from simulations.scenarios import Array

_MIN_ARM, _MIN_SPLIT, _FOLDS = 2, 20, 5
_PENALTIES = np.append(np.geomspace(2, 1e-3, 60), 0)  # as shares of the whole tree's gain


@dataclass
class _Node:
    score: float
    column: int = -1
    threshold: float = 0.0
    children: tuple["_Node", ...] = ()
    effect: float = 0.0

    def sides(self, X: Array) -> tuple[tuple["_Node", NDArray[np.bool_]], ...]:
        left = X[:, self.column] <= self.threshold
        return tuple(zip(self.children, (left, ~left), strict=False))


class PlainCausalTree:
    """Half of the rows grow and prune the tree, and the other half estimate its leaves."""

    def __init__(self, X: Array, treated: Array, outcome: Array, chance: Array, rng: np.random.Generator) -> None:
        weight = treated / chance + (1 - treated) / (1 - chance)
        own = np.column_stack([np.ones(len(X)), weight, weight * outcome, weight * outcome**2])
        sums = np.column_stack([own * (1 - treated[:, None]), own * treated[:, None]])  # for control, then treated
        growing, estimating = np.array_split(rng.permutation(len(X)), 2)
        self._root = _grow_and_prune(X[growing], sums[growing])
        _estimate(self._root, X[estimating], sums[estimating], (0.0, 0.0))

    def predict(self, X: Array) -> Array:
        """The effect at each row."""
        effect, pending = np.empty(len(X)), [(self._root, np.arange(len(X)))]
        while pending:
            node, rows = pending.pop()
            effect[rows] = node.effect
            left = X[rows, node.column] <= node.threshold
            pending += zip(node.children, (rows[left], rows[~left]), strict=False)
        return effect


def _grow_and_prune(X: Array, sums: Array) -> _Node:
    root = _grow(X, sums)
    penalties = _PENALTIES * (_best_score(root, np.zeros(1))[0] - root.score)
    fold, held_out = np.arange(len(X)) % _FOLDS, np.zeros(len(penalties))
    for number in range(_FOLDS):
        tree = _grow(X[fold != number], sums[fold != number])
        held_out += _held_out(tree, X[fold == number], sums[fold == number], penalties, (0.0, 0.0))[1]
    _prune(root, penalties[np.argmax(held_out)])
    return root


def _grow(X: Array, sums: Array) -> _Node:
    node = _Node(_score(sums.sum(axis=0)))
    if len(X) >= _MIN_SPLIT:
        score, column, threshold = _best_split(X, np.argsort(X, axis=0), sums)
        if score > node.score:
            node.column, node.threshold, left = column, threshold, X[:, column] <= threshold
            node.children = (_grow(X[left], sums[left]), _grow(X[~left], sums[~left]))
    return node


def _best_score(node: _Node, penalties: Array) -> Array:
    if not node.children:
        return np.full(len(penalties), node.score)
    return np.maximum(node.score, sum(_best_score(child, penalties) for child in node.children) - penalties)


def _prune(node: _Node, penalty: float) -> None:
    if _best_score(node, np.array([penalty]))[0] <= node.score:
        node.children = ()
    for child in node.children:
        _prune(child, penalty)


def _arm_means(total: Array, inherited: tuple[float, float]) -> tuple[float, float]:
    """An arm with no rows takes its parent's mean."""
    return total[2] / total[1] if total[0] else inherited[0], total[6] / total[5] if total[4] else inherited[1]


def _held_out(
    node: _Node, X: Array, sums: Array, penalties: Array, inherited: tuple[float, float]
) -> tuple[Array, Array]:
    """For each penalty, the best subtree's penalised score, and that subtree's score on these held-out rows."""
    total = sums.sum(axis=0)
    means = _arm_means(total, inherited)
    spread = sum(
        total[arm + 3] / total[arm + 1] - mean**2 for arm, mean in zip((0, 4), means, strict=True) if total[arm]
    )
    as_leaf = len(X) * (means[1] - means[0]) ** 2 - (1 + 1 / (_FOLDS - 1)) * spread / 0.5
    if not node.children:
        return np.full(len(penalties), node.score), np.full(len(penalties), as_leaf)
    left, right = (_held_out(child, X[side], sums[side], penalties, means) for child, side in node.sides(X))
    split = left[0] + right[0] - penalties
    return np.maximum(split, node.score), np.where(split > node.score, left[1] + right[1], as_leaf)


def _estimate(node: _Node, X: Array, sums: Array, inherited: tuple[float, float]) -> None:
    means = _arm_means(sums.sum(axis=0), inherited)
    node.effect = means[1] - means[0]
    for child, side in node.sides(X):
        _estimate(child, X[side], sums[side], means)


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _score(total: Array) -> float:
    if min(total[0], total[4]) < _MIN_ARM:
        return -np.inf
    control, treated = total[2] / total[1], total[6] / total[5]
    variance = (total[3] / total[1] - control**2) / total[0] + (total[7] / total[5] - treated**2) / total[4]
    return float((total[0] + total[4]) * ((treated - control) ** 2 - 2 * variance))


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _best_split(X: Array, order: NDArray[np.intp], sums: Array) -> tuple[float, int, float]:
    best, total = (-np.inf, -1, 0.0), sums.sum(axis=0)
    for column in range(X.shape[1]):
        below, above = np.zeros(8), total.copy()
        for place in range(len(X) - 1):
            row, following = order[place, column], order[place + 1, column]
            for tally in range(8):
                below[tally] += sums[row, tally]
                above[tally] -= sums[row, tally]
            score = _score(below) + _score(above)
            if score > best[0] and X[row, column] < X[following, column]:
                best = (score, column, (X[row, column] + X[following, column]) / 2)
    return best
