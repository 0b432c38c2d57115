"""The policy's rules, each checked by counting rows here and not with the package's own helpers."""

from dataclasses import replace

import numpy as np
import pytest
from econml.metalearners import TLearner
from numpy.testing import assert_allclose
from sklearn.tree import DecisionTreeRegressor

from tedma_flwr import Policy
from tedma_flwr.disclosure.payload_checks import broken_rule
from tedma_flwr.disclosure.refusal import Refusal
from tedma_flwr.estimation.learners.choice import fit_portable
from tedma_flwr.portable.model import Pickled
from tedma_flwr.portable.terms import Ramps, Terms
from tedma_flwr.portable.trees import Trees
from tedma_flwr.roles.donor import prepare
from tedma_flwr.roles.learner_choice import find_learner
from tests.support import run, sample_of

LEARNERS = ["auto", "causal-tree", "causal-forest", TLearner(models=DecisionTreeRegressor())]


def fit(learner, sample, policy):
    return fit_portable(sample, find_learner(learner), policy, np.random.default_rng(0))


def leaf_groups(trees, X):
    pending = [(root, np.ones(len(X), bool)) for root in trees.roots if not trees.is_leaf[root]]
    while pending:
        node, inside = pending.pop()
        if trees.is_leaf[node]:
            yield inside
        else:
            left = X[:, trees.column[node]] <= trees.threshold[node]
            pending += [(trees.left[node], inside & left), (trees.left[node] + 1, inside & ~left)]


def site(rows=900, yes_no=False):
    """Where the first covariate is high, a yes/no outcome follows the arm exactly."""
    rng = np.random.default_rng(1)
    X, treated = rng.normal(size=(rows, 3)), rng.random(rows) < 0.5
    outcome = treated * 4.0 * (X[:, 0] > 0.5) * np.sign(X[:, 1]) + rng.normal(size=rows)
    if yes_no:
        outcome = 1.0 * np.where(X[:, 0] > 0.5, treated, rng.random(rows) < 0.3)
    return sample_of(X, treated, outcome)


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("policy", [Policy(), Policy(min_arm=40), Policy(rows_per_parameter=150)])
def test_every_learner_keeps_to_the_sites_own_limits(learner, policy):
    sample = site()
    model = fit(learner, sample, policy)
    terms, trees = model.function.terms, model.function.trees
    for group in leaf_groups(trees, sample.X):
        assert min(np.sum(group & sample.treated), np.sum(group & ~sample.treated)) >= policy.min_arm
    count = bool(terms.constant) + len(terms.slope) + len(terms.pair_slope) + trees.is_leaf.sum()
    assert 0 < count <= 900 // policy.rows_per_parameter
    assert broken_rule(model, sample, policy) is None


@pytest.mark.parametrize("learner", LEARNERS)
def test_no_leaf_implies_its_outcomes(learner):
    sample = site(2000, yes_no=True)
    model = fit(learner, sample, Policy())
    for group in leaf_groups(model.function.trees, sample.X):
        for arm in (sample.treated, ~sample.treated):
            assert 0 < sample.outcome[group & arm].mean() < 1
    assert broken_rule(model, sample, Policy()) is None
    assert model.variance == float(f"{model.variance:.2g}")


def test_a_small_sites_difference_in_risk_is_too_coarse_to_be_solved_for_its_events():
    treated = np.arange(24) < 11
    outcome = 1.0 * np.isin(np.arange(24), [12, 15, 17, 20])
    sample = sample_of(np.zeros((24, 1)), treated, outcome)
    for learner in LEARNERS:
        assert fit(learner, sample, Policy()).function.predict(sample.X)[0] == pytest.approx(-0.3)  # not -4 / 13


def stump(threshold):
    ints = [np.array(values) for values in ([0], [0, -1, -1], [1, 0, 0])]
    return Trees(*ints[:2], np.array([threshold, 0, 0]), np.zeros(3, bool), ints[2], np.array([0, 1.0, 2]))


def test_the_last_check_names_the_rule_that_a_careless_learner_broke():
    sample, policy = site(), Policy()
    model = fit("causal-tree", sample, policy)

    def with_(trees=None, ramp=None):
        terms = replace(Terms.flat(), ramps=Ramps.of([ramp]), slope=np.ones(1)) if ramp else Terms.flat()
        return replace(model, function=replace(model.function, terms=terms, trees=trees or Trees.join([])))

    assert broken_rule(with_(stump(0.0), (0, -2, 2, 0)), sample, policy) is None
    for careless, words in [
        (with_(stump(2.6)), "10 rows in each arm"),
        (with_(ramp=(0, 2.6, 2.8, 2.6)), "10 rows in each arm"),
        (with_(Trees.join([stump(0.0)] * 151)), "3 rows for each coefficient"),
        (with_(stump(np.median(sample.X[:, 0]))), "round thresholds"),
        (with_(ramp=(0, -1e6, 1e6, 0)), "round thresholds"),
        (replace(model, size=899), "counts"),
        (replace(model, high=sample.X.max(axis=0)), "ranges"),
        (Pickled(model, b""), "no pickle"),
    ]:
        assert words in str(broken_rule(careless, sample, policy))
    assert "3 events" in str(broken_rule(with_(stump(1.0)), site(yes_no=True), policy))


def test_the_last_check_runs_before_sealing(network):
    careless = network.site("B")
    vars(careless)["fitter"] = lambda *arguments: replace(find_learner("auto")(*arguments), trees=stump(84.0))
    assert prepare(careless).content == Refusal("small-group", 10)


@pytest.mark.parametrize("outcome", [lambda rows: rows.drug, lambda rows: np.arange(len(rows)) < 2])
def test_a_site_with_too_few_events_or_whose_outcome_is_its_arm_declines(frame, outcome):
    frame = frame.assign(score=1 * (frame.score > 6))
    frame.loc[frame.hospital == "B", "score"] = 1 * outcome(frame[frame.hospital == "B"])
    assert "fewer than 3 events or non-events" in run(frame).summary["sites"][1]["reason"]


def test_each_site_has_its_own_policy(frame):
    sites = run(frame, policy={"C": Policy(min_arm=200)}).summary["sites"]
    assert [site["reason"] for site in sites] == [None, None, "fewer than 200 rows in one arm", None, None]


@pytest.mark.parametrize("learner", LEARNERS[:3])
def test_no_arms_mean_leaves(network, learner):
    rows = network.tables["B"]
    sent = [
        prepare(network.site("B", learner=learner, data=own)).content.to_arrays()
        for own in (rows, rows.assign(score=rows.score + 1000))
    ]
    for name, array in sent[0].items():
        assert_allclose(sent[1][name], array, atol=1e-6)


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("rows", [100, 300])
def test_how_extreme_one_patient_is_does_not_show(network, learner, rows):
    sent = []
    for extreme in (40.0, 4e6):
        own = network.tables["B"][:rows].copy()
        own.loc[own.index[0], ["score", "age"]] = extreme, 10 * extreme
        sent.append(prepare(network.site("B", learner=learner, data=own)).content.to_arrays())
    for name, array in sent[0].items():
        assert_allclose(sent[1][name], array)
