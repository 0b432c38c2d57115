"""Shallow boosted trees for what an additive model leaves: steps and interactions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.disclosure.groups import GroupMinimums
from tedma_flwr.estimation.learners.arm_trees import SQUARES, SUM, TREATED, WEIGHT, Bins, grow, tallies
from tedma_flwr.portable.trees import Trees

DEPTH = 2
_RATE = 0.25
_MOST_ROUNDS = 80
_PATIENCE = 5


@dataclass(frozen=True)
class Booster:
    """Fits f so that `residual` is about `multiplier * f(X)`."""

    X: Floats
    bins: Bins
    minimums: GroupMinimums
    residual: Floats
    multiplier: Floats

    def cross_validate(self, fold: Ints, most: int = _MOST_ROUNDS) -> tuple[int, Floats]:
        """The best number of rounds and its held-out predictions; no rounds unless they gain a standard error."""
        folds = [fold == number for number in np.unique(fold)]
        runs = [self._rounds(np.flatnonzero(~own)) for own in folds]
        held_out = np.zeros(len(fold))
        best_rounds, best_gain, best = 0, np.zeros(len(fold)), held_out.copy()
        for rounds in range(1, min(most, _MOST_ROUNDS) + 1):
            for own, run in zip(folds, runs, strict=True):
                np.copyto(held_out, next(run)[1], where=own)
            gain = self.residual**2 - (self.residual - self.multiplier * held_out) ** 2
            if gain.sum() > best_gain.sum() + 1e-9 * (self.residual @ self.residual):
                best_rounds, best_gain, best = rounds, gain, held_out.copy()
            elif rounds >= best_rounds + _PATIENCE:
                break
        if best_gain.sum() <= best_gain.std() * np.sqrt(len(fold)):
            return 0, np.zeros(len(fold))
        return best_rounds, best

    def fit(self, rounds: int) -> Trees:
        """That many trees, on all rows."""
        run = self._rounds(np.arange(len(self.X)))
        return Trees.join([next(run)[0] for _ in range(rounds)])

    def _rounds(self, rows: Ints) -> Iterator[tuple[Trees, Floats]]:
        """Each new tree on `rows`, with the predictions so far for all rows."""
        fitted = np.zeros(len(self.X))
        weight = self.multiplier**2
        amounts = tallies(self.minimums.treated, weight, fitted)
        every, arm = np.arange(len(fitted)), TREATED * self.minimums.treated
        ridge = 2 * self.minimums.min_arm * weight.mean()  # halves the step of the smallest leaves
        while True:
            left_over = self.residual - self.multiplier * fitted
            amounts[every, arm + SUM], amounts[every, arm + SQUARES] = self.multiplier * left_over, left_over**2
            tree, sums = grow(self.bins, rows, amounts, self.minimums.min_arm, DEPTH, causal=False)
            if len(self.minimums.least) > 2:  # growing counts the arms, but not the outcomes
                counts = tree.node_sums(self.X[rows], self.minimums.kinds.T[rows].astype(float))
                tree, kept = tree.merged(np.all(counts >= self.minimums.least, axis=1))
                sums = sums[kept]
            both = sums[:, :TREATED] + sums[:, TREATED:]
            tree = tree.with_leaves(_RATE * both[:, SUM] / (both[:, WEIGHT] + ridge))
            fitted += tree.predict(self.X)
            yield tree, fitted
