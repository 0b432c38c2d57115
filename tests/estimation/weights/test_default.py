import numpy as np
import pandas as pd
import pytest

from simulations.benchmark.trials import columns_of
from simulations.scenarios import Scenario
from tedma_flwr import simulate
from tests.support import run, shared_file, true_effect


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_no_donor_is_trusted_outside_its_range(frame):
    young_at_b = frame.assign(age=frame.age.where(frame.hospital != "B", frame.age / 4 + 30))
    young_at_b["score"] += frame.drug * (true_effect(young_at_b) - true_effect(frame))
    no_west_at_c = young_at_b.assign(ward=frame.ward.where(frame.hospital != "C", frame.ward.replace("west", "east")))
    result = run(no_west_at_c)
    patients = pd.DataFrame({"age": [45, 75, 45, 400], "sex": "F", "ward": ["east", "east", "west", "east"], "bmi": 27})
    weights = result.model.site_weights(patients)
    assert (weights.B > 0).tolist() == [True, False, True, False]
    assert (weights.C > 0).tolist() == [True, True, False, False]
    assert result.model.support(patients).tolist() == ["ok", "ok", "ok", "outside-range"]


def test_a_precise_donor_counts_for_more_than_a_noisy_one_of_the_same_size(frame):
    rng = np.random.default_rng(1)  # the frame's own stream would only repeat its ages
    noisy = frame.assign(score=frame.score + (frame.hospital == "C") * 3 * rng.normal(size=len(frame)))
    weights = run(noisy).model.site_weights(frame).mean()
    assert weights.B > 3 * weights.C


def test_among_like_sites_the_target_has_little_weight():
    network = Scenario(effect=lambda X, site: X[:, 0]).draw(0)
    model = network.simulate().model
    assert model.site_weights(network.test).s00.mean() < 0.5
    assert np.std(model.correction(network.test)) < 0.1 * np.std(model.effect(network.test))


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_site_18_keeps_its_negative_effect():
    path = shared_file("data/pipeline_bad_tipper.csv")
    result = simulate(path, target=18, propensity=0.5, **columns_of("bad-tipper"))
    assert (result.model.site_effects(path).mean() > 0).sum() >= 13
    assert not result.flags  # site 4 is large, and its people are decades older: that is no false claim
    assert result.summary["average_effect"]["estimate"] < -0.4
    assert result.summary["average_effect"]["high"] < 0
