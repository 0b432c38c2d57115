"""The grid of predictions, ready for growing a forest or one pruned tree."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tedma_flwr.base.compute import chunks, in_threads, serial_blas
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.learners.pruning import splits_to_keep
from tedma_flwr.estimation.weights import grid_growing
from tedma_flwr.estimation.weights.grid_growing import EVERY_SITE, FRESH, SPLITTING, UNUSED
from tedma_flwr.estimation.weights.grid_trees import GridTrees

_TREES_PER_TASK = 50
_MOST_SUBJECTS = 2000  # in one tree of a forest, so that its size does not grow with the target's


@dataclass(frozen=True)
class Grid:
    """Subjects' covariates, each site's prediction for each subject, and the rules of growth.

    Sites are split apart only where the two groups' means differ by more than `least_gap`, or by more than
    `least_gap / sqrt(share)` in a node that holds only a share of the subjects.
    """

    X: Floats
    predictions: Floats
    site_weight: Floats
    least_gap: float
    min_leaf: int
    max_depth: int
    focus: int = EVERY_SITE

    def forest(
        self, count: int, subsample: float, honest: bool, rng: np.random.Generator, n_jobs: int | None
    ) -> tuple[GridTrees, Floats]:
        """Trees on subsamples of subjects, and the fall in squared error due to each column and, last, the site."""
        subjects = len(self.X)
        drawn = min(max(round(subsample * subjects), 1 + honest), _MOST_SUBJECTS)
        roles = np.where(honest & (np.arange(drawn) % 2 == 1), FRESH, SPLITTING)

        def grow_some(task: tuple[slice, np.random.Generator]) -> list[tuple[Floats, Bools, Floats]]:
            grown = []
            for _ in range(count)[task[0]]:
                role = np.full(subjects, UNUSED)
                role[task[1].choice(subjects, drawn, replace=False)] = roles
                grown.append(self._grow(role, honest))
            return grown

        tasks = chunks(count, _TREES_PER_TASK)
        batches = in_threads(grow_some, list(zip(tasks, rng.spawn(len(tasks)), strict=True)), n_jobs)
        grown = [tree for batch in batches for tree in batch]
        return self._joined(grown, honest), np.sum([gains for _, _, gains in grown], axis=0)

    def tree(self, folds: int, rng: np.random.Generator, n_jobs: int | None) -> tuple[GridTrees, Floats]:
        """One tree on all subjects, pruned by cross-validation over subjects unless `folds` is 0, and its gains."""
        fold = rng.permutation(len(self.X)) % max(folds, 1)
        roles = [np.where(fold == number, FRESH, SPLITTING) for number in range(-1, folds)]
        (tree, cost, _), *parts = in_threads(self._prunable, roles, n_jobs)
        keep = ~tree.trees.is_leaf
        if folds:
            keep = splits_to_keep(tree.trees, cost, [(part.trees, fit, test) for part, fit, test in parts])
        pruned, kept = tree.trees.cut(keep)
        splits, cost = ~pruned.is_leaf, cost[kept]
        gain = cost[splits] - cost[pruned.left[splits]] - cost[pruned.left[splits] + 1]
        return tree.cut(keep), np.bincount(pruned.column[splits], gain, self.X.shape[1] + 1).astype(float)

    def _prunable(self, role: Ints) -> tuple[GridTrees, Floats, Floats]:
        """A tree with its nodes' costs. Site splits stay nodes, to be pruned; branches without the focus are leaves."""
        grown = replace(self, focus=EVERY_SITE)._grow(role, honest=False)
        tree, (training, held_out) = self._joined([grown], honest=False), _costs(grown[0])
        keep = np.ones(len(training), bool) if self.focus == EVERY_SITE else tree.sets[tree.site_set, self.focus]
        kept = tree.trees.cut(keep)[1]
        return tree.cut(keep), training[kept], held_out[kept]

    @cached_property
    def _prepared(self) -> tuple[Floats, Ints, Floats]:
        X = np.array(self.X, dtype=np.float64, order="C")
        order = np.ascontiguousarray(np.argsort(X, axis=0, kind="stable").T)
        return X, order, np.ascontiguousarray(self.predictions - self.predictions.mean())

    def _grow(self, role: Ints, honest: bool) -> tuple[Floats, Bools, Floats]:
        rules = int(self.min_leaf), int(self.max_depth), float(self.least_gap), int(self.focus)
        X, order, centred = self._prepared
        return grid_growing.grow_tree(X, order, centred, self.site_weight, role, bool(honest), *rules)

    def _joined(self, grown: list[tuple[Floats, Bools, Floats]], honest: bool) -> GridTrees:
        joined = GridTrees.of(grown, self.site_weight, honest)
        return replace(joined, trees=replace(joined.trees, value=joined.trees.value + self.predictions.mean()))


def nearest_distance(predictions: Floats) -> float:
    """How far a typical site's predictions lie from those of the site nearest it. Between twins, that is noise."""
    if predictions.shape[1] < 2:
        return 0.0
    centred = predictions - predictions.mean(axis=1, keepdims=True)
    with serial_blas():
        products = centred.T @ centred / len(centred)
    squared = np.diag(products)[:, None] + np.diag(products) - 2 * products
    np.fill_diagonal(squared, np.inf)
    return float(np.median(np.sqrt(squared.min(axis=1).clip(0))))


def _costs(nodes: Floats) -> tuple[Floats, Floats]:
    """Each node's squared error as a leaf, up to a constant, on its own and on its held-out subjects."""
    mean = nodes[:, grid_growing.SUM] / nodes[:, grid_growing.WEIGHT]
    held_out = mean * (mean * nodes[:, grid_growing.FRESH_WEIGHT] - 2 * nodes[:, grid_growing.FRESH_SUM])
    return -mean * nodes[:, grid_growing.SUM], held_out
