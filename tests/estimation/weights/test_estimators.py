import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.tree import DecisionTreeRegressor

from tedma_flwr import EnsembleForest, EnsembleTree, InputError
from tedma_flwr.estimation.weights.grid import Grid
from tedma_flwr.estimation.weights.grid_growing import FRESH, SPLITTING, UNUSED
from tests.estimation.weights.plain import PlainTree


def make_grid(seed, subjects=30, sites=4, covariates=2):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(subjects, covariates)).astype(np.float32).astype(float)  # scikit-learn compares in float32
    grid = X[:, :1] * rng.normal(size=sites) + rng.normal(size=sites) + 0.3 * rng.normal(size=(subjects, sites))
    return X, grid, rng.normal(size=(25, covariates))


def assert_follows_the_paper(fitted, trees, grid, points):
    for site in range(grid.shape[1]):
        kernels = np.array([np.mean([tree.kernel(x, site) for tree in trees], axis=0) for x in points])
        assert_allclose(fitted.predict(points, site=site), (kernels * grid).sum(axis=(1, 2)))
        assert_allclose(fitted.site_weights(points, site=site), kernels.sum(axis=1), atol=1e-12)
    gains = sum(tree.gains for tree in trees)
    assert_allclose(fitted.feature_importances_, gains / gains.sum())


@pytest.mark.parametrize(("gate", "weighted"), [(0, False), (0, True), (3, False), (3, True)])
def test_tree_equals_the_plain_equations(gate, weighted):
    X, grid, points = make_grid(gate + weighted)
    sizes = np.array([100.0, 30, 500, 250])
    tree = EnsembleTree(cv=None, gate=gate, weight_by_size=weighted, min_samples_leaf=3)
    tree.fit(X, grid, noise=0.2, sizes=sizes)
    plain = PlainTree(X, grid, sizes if weighted else np.ones(4), range(30), range(30), 3, 0.2 * gate)
    assert_follows_the_paper(tree, [plain], grid, points)


def test_honest_forest_equals_the_plain_equations(monkeypatch):
    X, grid, points = make_grid(7, subjects=50)
    roles, grow = [], Grid._grow
    monkeypatch.setattr(Grid, "_grow", lambda self, role, honest: roles.append(role) or grow(self, role, honest))
    forest = EnsembleForest(6, gate=2, min_samples_leaf=2, max_samples=0.8, random_state=0).fit(X, grid, noise=0.2)
    assert [[np.sum(role == part) for part in (UNUSED, SPLITTING, FRESH)] for role in roles] == [[10, 20, 20]] * 6
    assert len({role.tobytes() for role in roles}) == 6
    halves = [(np.flatnonzero(role == SPLITTING), np.flatnonzero(role == FRESH)) for role in roles]
    assert_follows_the_paper(forest, [PlainTree(X, grid, np.ones(4), *half, 2, 0.4) for half in halves], grid, points)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_one_site_gives_scikit_learns_tree(missing):
    X, grid, _ = make_grid(1, subjects=300, sites=1, covariates=3)
    X[np.random.default_rng(0).random(X.shape) < missing] = np.nan
    ours = EnsembleTree(cv=None, min_samples_leaf=7).fit(X, grid)
    theirs = DecisionTreeRegressor(min_samples_leaf=7, random_state=0).fit(X, grid[:, 0])
    assert_allclose(ours.predict(X), theirs.predict(X))


def test_two_sites_give_scikit_learns_tree_on_the_long_table():
    X, grid, _ = make_grid(2, subjects=200, sites=2)
    long = np.column_stack([np.tile(X, (2, 1)), np.repeat([0, 1], 200)])
    theirs = DecisionTreeRegressor(max_depth=4, random_state=0).fit(long, grid.T.ravel())
    ours = EnsembleTree(cv=None, gate=0, min_samples_leaf=1, max_depth=4).fit(X, grid)
    assert_allclose(np.append(ours.predict(X, site=0), ours.predict(X, site=1)), theirs.predict(long))


def test_pruning_keeps_a_step_and_drops_noise_along_scikit_learns_path():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 3)).astype(np.float32).astype(float)
    y = 2.0 * (X[:, 0] > 0) + rng.normal(size=400)
    ours = EnsembleTree(random_state=0).fit(X, y[:, None]).predict(X)
    assert 2 <= len(np.unique(ours)) <= 4
    peer = DecisionTreeRegressor(min_samples_leaf=5, random_state=0)
    path = peer.cost_complexity_pruning_path(X, y).ccp_alphas[-6:]
    assert any(np.allclose(ours, peer.set_params(ccp_alpha=alpha * 1.0001).fit(X, y).predict(X)) for alpha in path)


def test_weights_follow_the_patient():
    X = np.random.default_rng(0).normal(size=(300, 2))
    apart = 3.0 * (X[:, 0] > 0)  # two sites agree with the first only where x1 <= 0
    grid = pd.DataFrame({"own": 0 * apart, "b": apart, "c": apart})
    forest = EnsembleForest(100, random_state=0).fit(X, grid, noise=0.25)
    assert_allclose(forest.site_weights([[-1, 0], [1, 0]], site="own"), [[1 / 3] * 3, [1, 0, 0]])


def test_results_do_not_depend_on_threads_unit_site_order_or_focus():
    X, grid, points = make_grid(3, subjects=120, sites=6)
    forest = EnsembleForest(120, random_state=0, n_jobs=1)
    weights = forest.fit(X, grid).site_weights(points, site=2)
    assert weights[:, 2].min() < 0.9, "nothing is borrowed, so the comparisons below would be empty"
    assert_array_equal(clone(forest).set_params(n_jobs=3).fit(X, grid).site_weights(points, site=2), weights)
    assert_allclose(clone(forest).fit(X, 7 + grid * 1e4).site_weights(points, site=2), weights)
    assert_allclose(clone(forest).fit(X, grid[:, ::-1]).site_weights(points, site=3)[:, ::-1], weights)
    assert_allclose(clone(forest).fit(X, grid, site=2).site_weights(points), weights)


def test_mistakes_are_named():
    X, grid, _ = make_grid(0)
    with pytest.raises(NotFittedError):
        EnsembleTree().predict(X)
    for estimator, options, message in [
        (EnsembleForest(0), {}, "n_estimators"),
        (EnsembleForest(max_samples=2), {}, "max_samples"),
        (EnsembleTree(gate=-1), {}, "gate"),
        (EnsembleTree(weight_by_size=True), {}, "sizes="),
        (EnsembleTree(), {"site": 9}, "no site 9"),
    ]:
        with pytest.raises(InputError, match=message):
            estimator.fit(X, grid, **options)
    with pytest.raises(InputError, match="alone"):
        EnsembleForest(2).fit(X, grid, site=0).predict(X, site=1)
