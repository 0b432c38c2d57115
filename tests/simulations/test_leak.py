"""The leak benchmark's attacks find what is there to be found, and no more."""

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal
from sklearn.metrics import roc_auc_score

from simulations.benchmark import leak, reading
from simulations.scenarios import Scenario


def test_the_model_attacked_is_the_one_that_a_donor_sends():
    network = Scenario(sizes=(200, 200)).draw(0)
    own = network.frame[network.frame.site == "s00"]
    columns = {"site": "site", "treatment": "z", "outcome": "y", "covariates": leak.COVARIATES, "propensity": 0.5}
    sent = leak.simulate(network.frame, target="s01", **columns).model.site_effects(network.test).s00
    assert_array_equal(leak.site_model(own, "auto", leak.COVARIATES).effect(network.test), sent)


def test_both_tests_catch_a_model_that_learns_by_heart_and_not_noise():
    rng, candidates = np.random.default_rng(0), leak.population(200, 0)
    member, noise = 1.0 * (rng.random((100, 200)) < 0.5), rng.normal(size=(100, 200))
    X, arm = candidates[leak.COVARIATES].to_numpy(), candidates.z.to_numpy() - 0.5
    by_heart = (candidates.y.to_numpy() - Scenario().baseline(X, 0)) / arm
    for share, least, most in ((1, 0.8, 1), (0, 0.48, 0.52)):
        effects = np.where(share * member, by_heart, Scenario().effect(X, 0)) + 0.1 * noise
        for scores in (leak.loss_scores(candidates, effects), leak.shadow_scores(effects, member)):
            assert least < roc_auc_score(member.ravel(), scores.ravel()) < most


def test_the_pickle_is_caught_and_the_default_is_not():
    control, default = (leak.membership(learner, 100, 0) for learner in (leak.CONTROL, "auto"))
    assert control["found"] == control["member"]
    assert not any(default["found"])


def test_outcomes_are_read_off_a_model_without_the_policy_and_off_none_with_it():
    for learner, found in ((reading.CONTROL, True), ("auto", False)):
        runs = pd.DataFrame([reading.numbers(learner, 100, seed) | {"seed": seed} for seed in range(30)])
        assert (reading.explained(runs, 100).max() >= reading.READABLE) == found
        assert runs.implied.any() == found
