"""Trees grown on the grid of subjects by sites: their leaf means, and each site's share of their leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tedma_flwr.base.compute import chunks, compiled, in_threads
from tedma_flwr.base.types import Arrays, Bools, Floats, Ints
from tedma_flwr.estimation.weights import grid_growing
from tedma_flwr.portable.archive import ArrayReader
from tedma_flwr.portable.trees import LEAF, Trees, goes_left

_ROWS_PER_TASK = 1024
_MOST_STEPS = 2_000_000


@dataclass(frozen=True)
class GridTrees:
    """Trees whose nodes each hold one of the `sets` of sites. A split on the site has the column after X's last."""

    trees: Trees
    site_set: Ints
    sets: Bools
    site_weight: Floats

    @classmethod
    def of(cls, grown: Sequence[tuple[Floats, Bools, Floats]], site_weight: Floats, honest: bool) -> Self:
        """Join what `grow_tree` returned. Honest trees take their values from their fresh subjects."""
        nodes = np.concatenate([records for records, _, _ in grown])
        sizes = [len(records) for records, _, _ in grown]
        roots = np.cumsum([0, *sizes[:-1]])
        first_sets = np.cumsum([0, *(len(sets) for _, sets, _ in grown[:-1])])
        column = nodes[:, grid_growing.COLUMN].astype(np.int64)
        left = np.where(column == LEAF, 0, nodes[:, grid_growing.LEFT].astype(np.int64) + np.repeat(roots, sizes))
        total, weight = (
            (grid_growing.FRESH_SUM, grid_growing.FRESH_WEIGHT) if honest else (grid_growing.SUM, grid_growing.WEIGHT)
        )
        threshold, missing_left = nodes[:, grid_growing.THRESHOLD].copy(), nodes[:, grid_growing.MISSING_LEFT] > 0
        trees = Trees(roots, column, threshold, missing_left, left, nodes[:, total] / nodes[:, weight])
        site_set = nodes[:, grid_growing.SITE_SET].astype(np.int64) + np.repeat(first_sets, sizes)
        return cls(trees, site_set, np.concatenate([sets for _, sets, _ in grown]), site_weight)

    def cut(self, keep_split: Bools) -> Self:
        """The trees with every other split made a leaf."""
        trees, kept = self.trees.cut(keep_split)
        return replace(self, trees=trees, site_set=self.site_set[kept])

    def without_covariates(self) -> Self:
        """Trees that split on the site alone, for rows that have no column."""
        return replace(self, trees=replace(self.trees, column=np.minimum(self.trees.column, 0)))

    def evaluate(self, X: Floats, site: int, weights: bool, n_jobs: int | None = None) -> tuple[Floats, Floats]:
        """The mean leaf value at (x, site) and, if asked, each site's mean share of those leaves."""
        X, trees = np.ascontiguousarray(X, dtype=np.float64), self.trees
        nodes = (trees.roots, trees.column, trees.threshold, trees.missing_left, trees.left, trees.value)
        mass = np.einsum("sk,k->s", self.sets, self.site_weight)
        mean, shares = np.zeros(len(X)), np.zeros((len(X), len(self.site_weight) if weights else 0))
        in_threads(
            lambda rows: _evaluate(*nodes, self.site_set, self.sets, mass, X[rows], site, mean[rows], shares[rows]),
            chunks(len(X), _ROWS_PER_TASK),
            n_jobs,
        )
        if weights:
            shares *= self.site_weight / len(trees.roots)
        return mean / len(trees.roots), shares

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return {**self.trees.to_arrays(), "site_set": self.site_set, "sets": self.sets, "site_weight": self.site_weight}

    @classmethod
    def read(cls, reader: ArrayReader, columns: int, sites: int) -> Self:
        """Validated trees over `columns` encoded columns and `sites` sites."""
        trees, sets = Trees.read(reader, columns + 1, _MOST_STEPS), reader.flags("sets", None, sites)
        reader.require(len(trees.roots) > 0 and bool(sets.any(axis=1).all()), "sets has an empty tree or leaf")
        site_set = reader.indices("site_set", len(trees.left), below=len(sets))
        return cls(trees, site_set, sets, reader.floats("site_weight", sites, least=1e-12))


@compiled
def _evaluate(
    roots: Ints,
    column: Ints,
    threshold: Floats,
    missing_left: Bools,
    left: Ints,
    value: Floats,
    site_set: Ints,
    sets: Bools,
    mass: Floats,
    X: Floats,
    site: int,
    total: Floats,
    shares: Floats,
) -> None:
    for root in roots:
        for row in range(len(X)):
            node = root
            while column[node] != LEAF:
                if column[node] == X.shape[1]:
                    node = left[node] + (not sets[site_set[left[node]], site])
                else:
                    node = left[node] + (not goes_left(X[row, column[node]], threshold[node], missing_left[node]))
            total[row] += value[node]
            leaf_set, share = site_set[node], 1 / mass[site_set[node]]
            for member in range(shares.shape[1]):
                shares[row, member] += share * sets[leaf_set, member]
