"""Whom the default borrows from, and on which scale, in networks with a known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_limits

from simulations.scenarios import Scenario
from tedma_flwr import InputError
from tests.support import network_frame, run

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")


def errors(scenario, seeds):
    """The mean error of the borrowed and of the local model."""
    fits = [(network, network.simulate()) for network in map(scenario.draw, range(seeds))]
    return np.mean(
        [[each.error(model.effect(each.test)) for model in (fit.model, fit.local_model)] for each, fit in fits], 0
    )


def test_a_donor_has_weight_only_for_the_patients_in_whom_it_matches_the_target():
    frame = network_frame(rows=600, sites="ABC")
    apart = ((frame.hospital == "B") & (frame.sex == "F")) | ((frame.hospital == "C") & (frame.sex == "M"))
    model = run(frame.assign(score=frame.score + 3 * frame.drug * apart)).model
    weights = model.site_weights(frame).groupby(frame.sex).mean()
    assert min(weights.B["M"], weights.C["F"]) > 0.2
    assert max(weights.B["F"], weights.C["M"]) < 0.02


def test_weak_slopes_that_no_site_could_see_add_up():
    scenario = Scenario(effect=lambda X, site: 0.12 * X[:, 0], sizes=(150,) * 30, covariates=3)
    assert errors(scenario, 3)[0] < 0.5 * 0.12**2  # one site's z is 0.7; the best constant errs by 0.12 squared


def test_a_donor_whose_patients_lie_elsewhere_is_of_use():
    def older_donors(X, site):
        return X + np.array([2.0 * (site > 0), 0, 0])

    scenario = Scenario(
        lambda X, site: 0.5 * X[:, 0] + 0.3 * X[:, 1], sizes=(150, 800, 800), covariates=3, case_mix=older_donors
    )
    borrowed, local = errors(scenario, 6)
    assert borrowed < 0.6 * local


def test_an_amount_is_borrowed_as_a_ratio_from_sites_with_other_prices():
    frame, rng = network_frame(rows=800), np.random.default_rng(1)
    untreated = frame.hospital.map({"A": 1000, "B": 400, "C": 500, "D": 2000, "E": 3000}) * np.exp(
        (frame.age - 60) / 25
    )
    result = run(frame.assign(score=untreated * 0.7**frame.drug * rng.gamma(1.5, 1 / 1.5, len(frame))))
    here = frame.hospital == "A"
    assert result.model.study.outcome.kind == "amount"
    assert not result.flags
    assert np.sqrt(np.mean((result.model.effect(frame[here]) / (-0.3 * untreated[here]) - 1) ** 2)) < 0.25
    (ratio,) = result.summary["relative_effects"]
    assert 0.6 < ratio["low"] < 0.7 < ratio["high"] < 0.8


def test_a_negative_amount_is_refused_and_a_user_can_call_it_a_number(frame):
    costs = frame.assign(score=np.exp(frame.score / 2))
    study, refunded = run(costs).model.study, costs.assign(score=costs.score.mask(costs.index == 0, -5.0))
    named = dict.fromkeys(["treatment", "outcome", "covariates"])
    with pytest.raises(InputError, match='write kind = "number"'):
        run(refunded, **named, study=study)
    edited = study.model_copy(update={"outcome": study.outcome.model_copy(update={"kind": "number"})})
    assert run(refunded, **named, study=edited).model.sites == tuple("ABCDE")


@pytest.mark.parametrize("options", [{}, {"learner": "causal-tree", "method": "tree"}, {"learner": "causal-forest"}])
def test_without_covariates_the_result_is_the_average_effect(options):
    frame = network_frame(sites="ABC")
    result, arms = run(frame, covariates=[], **options), frame.groupby("drug").score.mean()
    average, local = result.summary["average_effect"], result.summary["local_average_effect"]
    assert average["estimate"] == pytest.approx(arms[1] - arms[0], abs=0.15)
    assert average["low"] < arms[1] - arms[0] < average["high"]
    assert average["high"] - average["low"] < local["high"] - local["low"]
    assert result.model.effect(pd.DataFrame({"other": [1, 2]})) == pytest.approx(average["estimate"])


def test_results_do_not_depend_on_the_number_of_threads():
    network, found = Scenario(sizes=(1500, 300, 300), covariates=30).draw(0), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            model = network.simulate().model
            found.append([model.effect(network.test), *model.effect_interval(network.test)])
    assert_array_equal(*found)
