import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier

from simulations.lone_donor import LoneDonor, study_for
from tedma_flwr.disclosure.payload.allowance import Allowance
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.adjustment.shrinkage import FLAT, SIGNALS, NormalEquations, shrink
from tedma_flwr.estimation.learners.arm_trees import Bins, grow, tallies
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.roles.learner_choice import find_learner
from tests.support import reference_for, sample_of

LEARNERS = ["auto", "causal-tree", "causal-forest"]


def allowance_for(sample):
    return Allowance.under(Policy(), sample, reference_for(sample), numbers=30)  # the budget of about 1,000 rows


def fit(learner, sample):
    return find_learner(learner)(sample, allowance_for(sample), np.random.default_rng(0))


def trial(effect, rows=2000, propensity=lambda X: 0.5, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 3))
    treated = rng.random(rows) < propensity(X)
    return X, treated, X[:, 1] + treated * effect(X) + rng.normal(size=rows)


@pytest.mark.parametrize("learner", LEARNERS)
def test_finds_a_step(learner):
    X, treated, outcome = trial(lambda X: 3.0 * (X[:, 0] > 0))
    function = fit(learner, sample_of(X, treated, outcome))
    assert np.mean((function.predict(X) - 3.0 * (X[:, 0] > 0)) ** 2) < 0.3  # a constant errs by 2.25


@pytest.mark.parametrize("effect", [lambda X: X[:, 0] * X[:, 2], lambda X: 3.0 * (X[:, 0] > 0.4) * (X[:, 2] > 0)])
def test_auto_finds_interactions(effect):
    X, treated, outcome = trial(effect)
    error = np.mean((fit("auto", sample_of(X, treated, outcome)).predict(X) - effect(X)) ** 2)
    assert error < 0.15 * np.var(effect(X))


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("propensity", [None, RandomForestClassifier(30, min_samples_leaf=50)])
def test_removes_confounding(learner, propensity):
    X, treated, outcome = trial(lambda X: 1.0, rows=4000, propensity=lambda X: expit(X[:, 1]))
    assert outcome[treated].mean() - outcome[~treated].mean() > 1.7
    assert fit(learner, sample_of(X, treated, outcome, propensity)).predict(X).mean() == pytest.approx(1, abs=0.2)


def test_causal_tree_is_pruned_and_honest():
    estimates, leaves = [], []
    for seed in range(60):
        X, treated, outcome = trial(lambda X: 0.0, rows=400, seed=seed)
        function = fit("causal-tree", sample_of(X, treated, outcome))
        leaves.append(function.trees.is_leaf.sum())
        estimates.append(function.predict(X).var())
    assert np.median(leaves) <= 3  # unpruned trees have about seven
    # Honest leaves vary by their sampling error alone: 4 * 1 / 200 for each leaf but one.
    assert np.mean(estimates) < 1.4 * 0.02 * np.mean(np.subtract(leaves, 1)) + 1e-9


def test_causal_split_is_the_best_by_the_papers_criterion():
    X, treated, outcome = trial(lambda X: X[:, 2], rows=200)
    bins = Bins.of(allowance_for(sample_of(X, treated, outcome)))
    tree, _ = grow(bins, np.arange(200), tallies(treated, np.ones(200), outcome), 10, 1)

    def criterion(rows):
        arms = outcome[rows & treated], outcome[rows & ~treated]
        if min(map(len, arms)) < 10:
            return -np.inf
        return rows.sum() * (
            (arms[0].mean() - arms[1].mean()) ** 2 - 2 * sum(arm.var(ddof=1) / len(arm) for arm in arms)
        )

    splits = [(j, cut) for j in range(3) for cut in bins.cuts[j, : bins.counts[j]]]
    best = max(splits, key=lambda s: criterion(X[:, s[0]] <= s[1]) + criterion(X[:, s[0]] > s[1]))
    assert (tree.column[0], tree.threshold[0]) == best


def test_shrinkage_equals_ridge_under_a_fixed_prior_and_least_squares_under_none():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(200, 5))
    outcome = design @ [0.3, 0.1, -0.2, 0, 0.2] + rng.normal(size=200)
    equations, family = NormalEquations.of(design, outcome), np.zeros(5, np.int64)
    assert_allclose(
        shrink(equations, family, FLAT[None], settled=0.0).coefficients, np.linalg.lstsq(design, outcome)[0], 1e-5
    )
    ridge = np.linalg.solve(design.T @ design + np.diag((design**2).sum(axis=0) / 10), design.T @ outcome)
    assert_allclose(shrink(equations, family, 1.0 * (SIGNALS == 10)[None], settled=0.0).coefficients, ridge, 1e-6)


def awkward_site(rows, treated_share):
    """Two numbers, one often missing, and a category with a level of one patient."""
    rng = np.random.default_rng(rows)
    a, b, level = rng.normal(size=rows), rng.lognormal(size=rows), rng.choice(list("pqr"), rows, p=[0.6, 0.3, 0.1])
    level[0], treated = "s", rng.permutation(rows) < treated_share * rows
    outcome = treated * (3 * a * (level == "p") + 4 * (b > 1) + 9 * (level == "s")) + rng.normal(size=rows)
    return pd.DataFrame(
        {"a": a, "b": np.where(rng.random(rows) < 0.2, np.nan, b), "c": level, "z": treated, "y": outcome}
    )


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize(("rows", "treated_share"), [(20, 0.5), (70, 0.5), (600, 0.2), (900, 0.5)])
def test_every_leaf_and_level_stands_on_ten_rows_in_each_arm(learner, rows, treated_share, version):
    frame = awkward_site(rows, treated_share)
    donor = LoneDonor.of(frame, study_for(awkward_site(500, 0.5), version, treated_share), learner=learner)
    model, X, treated = donor.content(), donor.rows.X, donor.rows.treated
    trees, columns = model.function.trees, model.function.terms.ramps.column
    if scores := getattr(model, "scores", None):
        columns = np.append(columns, reference_of(donor.site.study).basis.ramps.column[scores.term])
    pending = [(root, np.ones(rows, bool)) for root in trees.roots]
    while pending:
        node, inside = pending.pop()
        assert min(np.sum(inside & treated), np.sum(inside & ~treated)) >= 10
        if not trees.is_leaf[node]:
            x = X[:, trees.column[node]]
            left = np.where(np.isnan(x), trees.missing_left[node], x <= trees.threshold[node])
            pending += [(trees.left[node], inside & left), (trees.left[node] + 1, inside & ~left)]
    for column in columns[columns >= 2]:
        assert min(X[treated, column].sum(), X[~treated, column].sum()) >= 10
    assert 5 not in [*columns, *trees.column]
    numbers = np.concatenate([array.ravel() for array in model.to_arrays().values()])
    assert not np.isin(numbers, frame[["a", "b", "y"]]).any()


def test_pilot_and_propensity_are_cross_fitted():
    X, treated, outcome = trial(lambda X: X[:, 0], rows=300)
    changed = outcome.copy()
    middle = np.argsort(outcome)[150]
    changed[middle] += 0.01
    before, after = sample_of(X, treated, outcome), sample_of(X, treated, changed)
    moved = np.abs(after.pilot - before.pilot)
    assert moved[middle] < 1e-4 * np.median(moved)
    memoriser = RandomForestClassifier(10, bootstrap=False)
    assert abs(np.corrcoef(sample_of(X, treated, outcome, memoriser).propensity, treated)[0, 1]) < 0.25
