"""A target with patients and no outcomes."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from simulations import reference
from simulations.benchmark.designs import as_new_site
from simulations.reference.clinical import Scenario
from tedma_flwr import InputError
from tests.support import network_frame, run, true_effect

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")


def test_the_targets_arms_and_outcomes_are_not_read():
    frame = network_frame(sites="ABC")
    blank, wrong = (frame.assign(score=frame.score.where(frame.hospital != "A", value)) for value in (np.nan, 1e6))
    first, second = (run(each, new_site=True).model for each in (blank, wrong))
    assert_array_equal(first.effect_interval(frame), second.effect_interval(frame))
    assert np.sqrt(np.mean((first.effect(frame) - true_effect(frame)) ** 2)) < 0.35
    assert first.site_weights(frame).A.max() < 1e-3


def test_where_donors_are_of_two_kinds_the_interval_holds_both():
    frame = network_frame(sites="0123ABCDEFGH")  # D to H have an effect that is lower by 4
    low, high = run(frame, new_site=True).model.effect_interval(frame)
    assert np.mean((low < true_effect(frame) - 4) & (true_effect(frame) < high)) > 0.9
    assert np.mean(high - low) < 6


def test_the_interval_follows_how_much_sites_differ():
    widths, coverage = [], []
    for between in (0.0, 0.3):
        scenario = Scenario("number", 13, 400, 100, lambda s: 0.3 + 0 * s.age, between=between)
        networks = [as_new_site(reference.draw_clinical(scenario, seed)) for seed in range(6)]
        scores = [network.score(network.simulate().model) for network in networks]
        widths.append(np.mean([score["width"] for score in scores]))
        coverage += [score["coverage"] for score in scores]
    assert widths[0] < 0.45
    assert 0.9 < widths[1] < 1.8  # 95% of such sites lie within a range of 1.18
    assert np.mean(coverage) > 0.8


@pytest.mark.parametrize(("outcome", "level"), [("yes-no", -1.2), ("cost", 7.0), ("time", -1.2)])
def test_every_kind_of_outcome_gets_the_size_of_its_effect(outcome, level):
    network = reference.draw_clinical(Scenario(outcome, 9, 900, 200, lambda s: -0.6 + 0 * s.age, level=level), 0)
    model = as_new_site(network).simulate().model
    assert model.effect(network.test).mean() == pytest.approx(network.test_effect.mean(), rel=0.35)
    assert network.score(model)["coverage"] > 0.85


def test_what_needs_the_targets_outcomes_says_so():
    network = as_new_site(reference.draw_clinical(Scenario("number", 4, 200, 60, lambda s: 0 * s.age), 0))
    with pytest.raises(InputError, match="no local model"):
        network.simulate().local_model.effect(network.test)
    with pytest.raises(InputError, match="only the default method"):
        network.simulate(method="forest")
    with pytest.raises(InputError, match=r"(?i)donor"):
        replace(
            network, frame=network.frame[(network.frame.site == "s00") | (network.frame.index % 40 == 0)]
        ).simulate()


def test_a_dozen_patients_get_the_estimates_that_hundreds_would():
    scenario = Scenario("time", 4, 400, 300, lambda s: -0.35 + 0.2 * s.age, level=-1.8)
    for seed in range(3):
        network = as_new_site(reference.draw_clinical(scenario, seed))
        dozen = network.frame[(network.frame.site != "s00") | (network.frame.index < 12)]
        many, few = (replace(network, frame=rows).simulate().model for rows in (network.frame, dozen))
        assert few.effect(network.test).mean() == pytest.approx(many.effect(network.test).mean(), abs=0.03)
