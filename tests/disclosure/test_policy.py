"""The policy's rules, each checked by counting rows here and not with the package's own helpers."""

from dataclasses import replace

import numpy as np
import pytest
from econml.metalearners import TLearner
from numpy.testing import assert_allclose
from sklearn.tree import DecisionTreeRegressor

from simulations.lone_donor import in_format_1
from tedma_flwr import Policy
from tedma_flwr.disclosure.payload.checks import broken_rule
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.portable.evidence import Scores
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.portable.model import EffectFunction, Pickled, PortableModel
from tedma_flwr.portable.products import Products
from tedma_flwr.portable.terms import Ramps, Terms
from tedma_flwr.portable.trees import Trees
from tedma_flwr.roles.donor import prepare
from tests.support import donor_with, run, sample_of

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
LEARNERS = ["auto", "causal-tree", "causal-forest", TLearner(models=DecisionTreeRegressor())]
in_both_versions = pytest.mark.parametrize("version", [1, 2])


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
    return X, treated, outcome


@in_both_versions
@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("policy", [Policy(), Policy(min_arm=40), Policy(rows_per_parameter=150)])
def test_every_learner_keeps_to_the_sites_own_limits(learner, policy, version):
    X, treated, outcome = site()
    model = donor_with(X, treated, outcome, version, learner=learner, policy=policy).content()
    terms, trees = model.function.terms, model.function.trees
    for group in leaf_groups(trees, X):
        assert min(np.sum(group & treated), np.sum(group & ~treated)) >= policy.min_arm
    scores = getattr(model, "scores", None) or Scores.none()
    fitted = ([terms.constant], terms.slope, terms.pair_slope, trees.value, scores.value)
    assert 0 < sum(map(np.count_nonzero, fitted)) <= 900 // policy.rows_per_parameter


@in_both_versions
@pytest.mark.parametrize("learner", LEARNERS)
def test_no_leaf_implies_its_outcomes(learner, version):
    X, treated, outcome = site(2000, yes_no=True)
    model = donor_with(X, treated, outcome, version, learner=learner).content()
    for group in leaf_groups(model.function.trees, X):
        for arm in (treated, ~treated):
            assert 0 < outcome[group & arm].mean() < 1
    assert model.variance == float(f"{model.variance:.2g}")


@in_both_versions
@pytest.mark.parametrize("learner", LEARNERS)
def test_a_small_sites_difference_in_risk_is_too_coarse_to_be_solved_for_its_events(learner, version):
    """Two tables with other counts of events can send the same figure."""
    treated, X, sent = np.arange(24) < 11, np.zeros((24, 1)), {}
    for events in (4, 5):
        donor = donor_with(X, treated, 1.0 * (np.arange(24) >= 24 - events), version, learner=learner)
        sites = (replace(donor.site, seed=seed) for seed in range(15))
        sent[events] = {replace(donor, site=site).content().function.predict(X)[0] for site in sites}
    assert sent[4] & sent[5]
    assert all(figure == pytest.approx(round(figure, 2), abs=1e-12) for figure in sent[4] | sent[5])  # not -4 / 13


def stump(threshold):
    ints = [np.array(values) for values in ([0], [0, -1, -1], [1, 0, 0])]
    return Trees(*ints[:2], np.array([threshold, 0, 0]), np.zeros(3, bool), ints[2], np.array([0, 1.0, 2]))


def test_the_last_check_names_the_rule_that_a_careless_learner_broke():
    donor, policy, sample = donor_with(*site()), Policy(), sample_of(*site())
    model, reference = replace(donor.content(), scores=None), reference_of(donor.site.study)
    first = reference.covariates[0]

    def rule(model, sample=sample, policy=policy):
        return broken_rule(model, sample, reference, policy, LeakBudget.of(sample, policy, np.random.default_rng(0)))

    def with_(trees=None, ramp=None):
        terms = replace(Terms.flat(), ramps=Ramps.of([ramp]), slope=np.ones(1)) if ramp else Terms.flat()
        return replace(model, function=EffectFunction(terms, trees or Trees.join([])), products=Products.none())

    ends = sample.X.min(axis=0), sample.X.max(axis=0)
    exact_ranges = PortableModel(with_().function, *ends, model.variance, model.size, model.absent)
    assert rule(with_(stump(0.0), (0, first.low, first.high, first.centre))) is None
    for careless, words in [
        (with_(stump(2.6)), "10 rows in each arm"),
        (with_(ramp=(0, 2.6, 2.8, 2.6)), "10 rows in each arm"),
        (with_(Trees.join([stump(0.0)] * 151)), "3 rows for each coefficient"),
        (with_(Trees.join([stump(0.0)] * 20)), "6 rows for each coefficient"),
        (with_(stump(np.median(sample.X[:, 0]))), "round thresholds"),
        (with_(ramp=(0, first.low, first.high, sample.X[:, 0].mean())), "round thresholds"),
        (replace(with_(), size=899), "counts"),
        (exact_ranges, "ranges"),
        (Pickled(exact_ranges, b""), "no pickle"),
    ]:
        assert words in str(rule(careless))
    assert "3 events" in str(rule(with_(stump(1.0)), sample_of(*site(yes_no=True), kind="yes-no")))
    slopes, strict = np.array([0, 5, 10]), Policy(patients_per_number=250)
    assert "250 rows" in str(rule(replace(with_(), scores=Scores(slopes, np.ones(3), np.zeros(3))), policy=strict))
    assert rule(replace(with_(), scores=Scores(slopes, np.ones(3), np.ones(3))), policy=strict) is None


@in_both_versions
def test_the_last_check_runs_before_sealing(network, version):
    careless = network.site("B", study=in_format_1(network.study) if version == 1 else network.study)
    vars(careless)["fitter"] = lambda *arguments: EffectFunction(Terms.flat(), stump(84.0))
    assert prepare(careless).content == Refusal("small-group", 10)


@pytest.mark.parametrize("outcome", [lambda rows: rows.drug, lambda rows: np.arange(len(rows)) < 2])
def test_a_site_with_too_few_events_or_whose_outcome_is_its_arm_declines(frame, outcome):
    frame = frame.assign(score=1 * (frame.score > 6))
    frame.loc[frame.hospital == "B", "score"] = 1 * outcome(frame[frame.hospital == "B"])
    assert "fewer than 3 events or non-events" in run(frame).summary["sites"][1]["reason"]


def test_each_site_has_its_own_policy(frame):
    sites = run(frame, policy={"C": Policy(min_arm=200)}).summary["sites"]
    assert [site["reason"] for site in sites] == [None, None, "fewer than 200 rows in one arm", None, None]


def arrays_sent(network, version, learner, rows):
    study = in_format_1(network.study) if version == 1 else network.study
    return prepare(network.site("B", study=study, learner=learner, data=rows)).content.to_arrays()


@in_both_versions
@pytest.mark.parametrize("learner", LEARNERS[:3])
def test_no_arms_mean_leaves(network, learner, version):
    rows = network.tables["B"]
    sent = [arrays_sent(network, version, learner, each) for each in (rows, rows.assign(score=rows.score + 1000))]
    for name, array in sent[0].items():
        assert_allclose(sent[1][name], array, atol=1e-6)


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")  # of the wild values
@in_both_versions
@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("count", [100, 300])
def test_how_extreme_one_patient_is_does_not_show(network, learner, count, version):
    sent = []
    for extreme in (40.0, 4e6):
        rows = network.tables["B"][:count].copy()
        rows.loc[rows.index[0], ["score", "age"]] = extreme, 10 * extreme
        sent.append(arrays_sent(network, version, learner, rows))
    for name, array in sent[0].items():
        assert_allclose(sent[1][name], array)
