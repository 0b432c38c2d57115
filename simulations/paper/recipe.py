"""The authors' recipe: plain honest causal trees, the site as a rounded number, and a forest that is not honest."""

import math
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor

from simulations.paper.baselines import LocalFits
from simulations.paper.plain_tree import PlainCausalTree
from simulations.scenarios import Array, Network
from tedma_flwr import EnsembleTree

TREES = 100  # as in the peer's runs, where 2,000 changed the error by under 2%


def local_fits(network: Network, halves: tuple[pd.DataFrame, pd.DataFrame], propensity: Any, seed: int) -> LocalFits:
    """A plain tree at every site. `propensity` is a known chance or a classifier."""
    rng, names = np.random.default_rng(seed), list(network.test.columns)

    def fit(rows: pd.DataFrame) -> PlainCausalTree:
        X, treated = rows[names].to_numpy(), rows.z.to_numpy(float)
        known = isinstance(propensity, float)
        chance = np.full(len(X), propensity) if known else clone(propensity).fit(X, treated).predict_proba(X)[:, 1]
        return PlainCausalTree(X, treated, rows.y.to_numpy(), chance, rng)

    target, *donors = (rows for _, rows in network.frame.groupby("site"))
    trees, X, test = [fit(rows) for rows in (halves[0], *donors)], halves[1][names].to_numpy(), network.test.to_numpy()
    grid, on_test = (np.column_stack([tree.predict(rows) for tree in trees]) for rows in (X, test))
    return LocalFits(grid, on_test, fit(halves[1]).predict(X), fit(target).predict(test))


def ensembles(X: Array, grid: Array, test: Array, seed: int) -> dict[str, Array]:
    """ET and EF on the test rows. Sites whose mean predictions round alike can never be split apart."""
    code = grid.mean(axis=0).round()
    cells = np.column_stack([np.repeat(X, len(code), axis=0), np.tile(code, len(X))])
    test = np.column_stack([test, np.full(len(test), code[0])])
    tried = min(math.ceil(math.sqrt(cells.shape[1])) + 20, cells.shape[1])  # these are grf's defaults
    forest = RandomForestRegressor(TREES, max_samples=0.5, min_samples_leaf=5, max_features=tried, random_state=seed)
    tree = EnsembleTree(min_samples_leaf=7, random_state=seed)  # with one column, a plain pruned regression tree
    return {
        "ET": tree.fit(cells, grid.reshape(-1, 1)).predict(test),
        "EF": forest.fit(cells, grid.ravel()).predict(test),
    }
