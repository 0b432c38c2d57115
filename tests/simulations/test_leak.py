"""The leak benchmark's attacks find what is there to be found, and no more."""

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from econml.dml import CausalForestDML
from scipy.stats import norm

from simulations.benchmark import leak, reading
from simulations.lone_donor import LoneDonor, study_for
from simulations.scenarios import Scenario
from tedma_flwr.exchange.body import encode_body

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
RARE_EVENTS, TIMED_EVENTS, SMALL_SITE, _, LARGE_SITE, _ = leak.CASES


def payloads(case, learner, sites, version=3):
    return pd.DataFrame([leak.payload_numbers(case, learner, version, seed) | {"seed": seed} for seed in range(sites)])


@pytest.mark.parametrize(("case", "patients"), [(RARE_EVENTS, 10), (SMALL_SITE, 100)])
def test_the_attack_on_exact_slopes_is_as_good_as_theory_allows(case, patients):
    best = norm.cdf(np.sqrt(21 / (2 * patients)))  # 0.85 and 0.63
    assert leak.attack(case, payloads(case, leak.CONTROL, 300))["auc"] == pytest.approx(best, abs=0.025)


def test_the_attack_finds_nothing_in_another_sites_numbers():
    runs = payloads(RARE_EVENTS, leak.CONTROL, 300)
    figures = leak.attack(RARE_EVENTS, runs.assign(seed=runs.seed + 1000))
    assert abs(figures["auc"] - 0.5) < 3 * figures["se"] < 0.04


@pytest.mark.parametrize(
    ("case", "sites"), [(RARE_EVENTS, 200), (TIMED_EVENTS, 200), (SMALL_SITE, 80), (LARGE_SITE, 60)]
)
def test_the_default_payload_keeps_to_its_limit(case, sites):
    assert 0.51 < leak.attack(case, payloads(case, "auto", sites))["auc"] < leak.LIMIT


@pytest.mark.filterwarnings("ignore::FutureWarning")  # from EconML's model search
def test_a_pickled_forest_holds_every_outcome_and_a_payload_none():
    frame = Scenario(sizes=(100,)).draw(0).frame
    forest = CausalForestDML(discrete_treatment=True, n_jobs=1, random_state=0)
    pickled = cloudpickle.dumps(forest.fit(frame.y.to_numpy(), frame.z, X=frame[["x1", "x2"]].to_numpy()))
    body = encode_body(LoneDonor.of(frame, study_for(frame)).content())
    assert all(outcome.tobytes() in pickled for outcome in frame.y.to_numpy())
    assert not any(outcome.tobytes() in body for outcome in frame.y.to_numpy())


def test_outcomes_are_read_off_a_model_without_the_policy_and_off_none_with_it():
    for learner, found in ((reading.CONTROL, True), ("auto", False)):
        runs = pd.DataFrame([reading.numbers(learner, 3, 100, seed) | {"seed": seed} for seed in range(30)])
        assert (reading.explained(runs, 100).max() >= reading.READABLE) == found
        assert runs.implied.any() == found
