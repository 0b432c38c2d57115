"""One replicate: every method's mean squared error on one network."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from simulations import reference
from simulations.paper import recipe
from simulations.paper.baselines import LocalFits
from simulations.paper.design import setting_of, true_effects
from simulations.runner import Record
from simulations.scenarios import TARGET, Array, Network
from tedma_flwr import EnsembleForest, EnsembleTree
from tedma_flwr.flower import AveragingResult

_ORACLE_TREES = 200


def replicate(study: str, grouping: str, c: float, seed: int) -> Record:
    """Errors named "recipe X" are on the authors' local models, and those named "our X" on the package's."""
    setting = setting_of(study, grouping, c)
    network, shift = setting.draw(seed)
    halves, test = _halves(network), network.test
    X = halves[1][test.columns].to_numpy()
    truth, propensity = true_effects(X, shift), _propensity(setting.propensity)
    options = {"propensity": propensity, "learner": setting.learner, "random_state": seed}

    tree = network.simulate(method="tree", **options)
    ours = _our_fits(network, halves, tree, options).baselines(truth[:, 0], intercept=False)
    ours |= {"ET": tree.model.effect(test), "EF": tree.with_method("forest").model.effect(test)}
    ours["default"] = network.simulate(propensity=propensity, random_state=seed).model.effect(test)
    oracles = {
        "ET-oracle": EnsembleTree(random_state=seed),
        "EF-oracle": EnsembleForest(_ORACLE_TREES, random_state=seed),
    }
    for name, oracle in oracles.items():
        ours[name] = oracle.fit(X, truth, noise=0, site=0).predict(test.to_numpy())
    if setting.weighting:
        ours["EF-weighted"] = tree.with_method(EnsembleForest(weight_by_size=True)).model.effect(test)

    fits = recipe.local_fits(network, halves, propensity, seed)
    theirs = fits.baselines(truth[:, 0], intercept=True) | recipe.ensembles(X, fits.grid, test.to_numpy(), seed)
    bias = float(np.mean(ours["EF-oracle"] - network.test_effect))
    return _errors(network, ours, theirs) | {"our EF-oracle bias": bias}


def on_reference_rows(scenario: str, seed: int) -> Record:
    """The errors that peer_results.csv also has."""
    network = reference.draw(scenario, seed)
    halves, options = _halves(network), {"learner": "causal-tree", "random_state": seed}
    X, no_truth = halves[1][network.test.columns].to_numpy(), np.zeros(len(halves[1]))
    ours = _our_fits(network, halves, network.simulate(method="tree", **options), options).baselines(no_truth, False)
    fits = recipe.local_fits(network, halves, 0.5, seed)
    theirs = fits.baselines(no_truth, True) | recipe.ensembles(X, fits.grid, network.test.to_numpy(), seed)
    return {name: error for name, error in _errors(network, ours, theirs).items() if "oracle" not in name}


def _errors(network: Network, ours: dict[str, Array], theirs: dict[str, Array]) -> Record:
    families = {"our": ours, "recipe": theirs}
    return {f"{family} {name}": network.error(own[name]) for family, own in families.items() for name in own}


def _halves(network: Network) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The target's training and estimation halves. Its rows are in random order already."""
    own = network.frame[network.frame.site == TARGET]
    return own[: len(own) // 2], own[len(own) // 2 :]


def _propensity(model: str) -> Any:
    logistic = LogisticRegression(C=1e6, solver="newton-cholesky")
    on_x1 = make_pipeline(make_column_transformer(("passthrough", [0])), logistic)
    return {"known": 0.5, "x1": on_x1, "all": logistic}[model]


def _our_fits(
    network: Network, halves: tuple[pd.DataFrame, pd.DataFrame], result: AveragingResult, options: dict[str, Any]
) -> LocalFits:
    first, second = (replace(network, frame=half).simulate(**options).local_model for half in halves)
    grid, test = (
        np.column_stack([first.effect(rows), result.model.site_effects(rows).iloc[:, 1:]])
        for rows in (halves[1], network.test)
    )
    return LocalFits(grid, test, second.effect(halves[1]), result.local_model.effect(network.test))
