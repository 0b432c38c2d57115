"""A time to an event, against lifelines and against known truths."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from numpy.testing import assert_allclose

from simulations import reference
from simulations.reference.clinical import HORIZON, Scenario
from tedma_flwr import InputError, load, simulate

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
STRONG = Scenario("time", 6, 600, 500, lambda s: -0.7 + 0.4 * s.age, level=-1.2, follow_up="dropout")


def trial(rows, seed=0, sites="AB", leaving=lambda frail, drug: 0.3 + 0 * drug):
    """The hazard is 0.3, six times that in the frail, and halved by the drug."""
    rng, count = np.random.default_rng(seed), rows * len(sites)
    frail, drug = rng.integers(2, size=count), np.arange(count) % 2
    event, end = rng.exponential(1 / (0.3 * 6**frail * 0.5**drug)), rng.exponential(1 / leaving(frail, drug))
    columns = {"frail": frail, "drug": drug, "time": np.minimum(event, end), "died": 1 * (event <= end)}
    return pd.DataFrame({"site": np.repeat(list(sites), rows), **columns})


def run(frame, horizon=1.0, **options):
    roles = {"treatment": "drug", "outcome": "died", "time": "time", "propensity": 0.5}
    return simulate(frame, site="site", target="A", horizon=horizon, **roles, **options)


@pytest.mark.parametrize("measure", ["risk", "rmst"])
def test_without_covariates_the_doubly_robust_estimate_is_kaplan_and_meiers(measure):
    frame = trial(500)
    frame["time"] = np.floor(frame.time * 30)  # with ties, and times of 0
    figures = []
    for _, arm in frame[frame.site == "A"].groupby("drug"):
        curve = KaplanMeierFitter().fit(arm.time, arm.died)
        figures.append(1 - curve.predict(40) if measure == "risk" else restricted_mean_survival_time(curve, 40))
    found = run(frame, 40, measure=measure).summary["doubly_robust_effect"]
    assert found["estimate"] == pytest.approx(figures[1] - figures[0], abs=found["se"] / 20)


def test_censoring_that_depends_on_arm_and_frailty_misleads_kaplan_and_meier_but_not_us():
    frame = trial(6000, leaving=lambda frail, drug: 0.05 + 2.0 * frail * drug)
    truth = np.mean(np.exp(-np.array([0.3, 1.8])) - np.exp(-np.array([0.15, 0.9])))
    control, treated = (KaplanMeierFitter().fit(arm.time, arm.died).predict(1) for _, arm in frame.groupby("drug"))
    summary = run(frame, covariates=["frail"]).summary
    for key in ("doubly_robust_effect", "average_effect"):
        assert summary[key]["low"] < truth < summary[key]["high"]
        assert control - treated < summary[key]["low"]


@pytest.mark.parametrize("measure", ["risk", "rmst"])
def test_borrowing_beats_the_local_model_and_the_saved_model_is_the_same(measure, tmp_path):
    runs = []
    for seed in range(10):  # one network's error varies tenfold with its draw
        network = reference.draw_clinical(STRONG, seed, measure)
        result = network.simulate()
        found, local = network.score(result.model), network.score(result.local_model)["error"]
        runs.append(found | {"local": local, "spread": np.var(network.test_effect)})
    mean = pd.DataFrame(runs).mean()
    assert mean.error < min(mean.local / 3, mean.spread / 2)
    assert mean.coverage > 0.85
    result.model.save(tmp_path / "model")
    assert network.score(load(tmp_path / "model")) == found


@pytest.mark.parametrize(("learner", "method"), [("causal-tree", "tree"), ("causal-forest", "forest")])
def test_the_papers_methods_find_the_effect(learner, method):
    network = reference.draw_clinical(STRONG, 0)
    model = network.simulate(learner=learner, method=method).model
    assert network.score(model)["error"] < np.mean(network.test_effect**2) / 2


def test_the_unit_of_time_does_not_matter():
    frame, patients = trial(400, sites="ABC"), pd.DataFrame({"frail": [0, 1]})
    years, days = (
        run(frame.assign(time=frame.time * unit), unit, covariates=["frail"], measure="rmst").model.effect(patients)
        for unit in (1, 365)
    )
    assert_allclose(days / 365, years, atol=0.005)


def test_donors_whose_follow_up_ends_early_still_narrow_the_interval():
    network = reference.draw_clinical(replace(STRONG, follow_up="plain"), 1)
    frame = network.frame.copy()
    is_cut = (frame.site != "s00") & (frame.time > HORIZON / 2)
    frame.loc[is_cut, ["time", "y"]] = HORIZON / 2, 0
    result = replace(network, frame=frame).simulate()
    ours, local = network.score(result.model), network.score(result.local_model)
    assert len(result.model.sites) == 6
    assert ours["width"] < 0.9 * local["width"]
    assert ours["coverage"] > 0.85


def test_a_target_whose_follow_up_ends_early_is_told_a_horizon_that_works():
    frame = trial(300)
    frame.loc[frame.time > 0.73, ["time", "died"]] = 0.73, 0
    with pytest.raises(InputError, match="would work") as caught:
        run(frame)
    horizon = float(re.search(r"A horizon of ([\d.]+) would", str(caught.value))[1])
    assert 0.6 < horizon <= 0.73
    assert run(frame, horizon).model.sites == ("A", "B")


@pytest.mark.parametrize("unit", [7, 1 / 7, 365])
def test_a_donor_whose_times_are_in_another_unit_is_named(unit):
    frame = trial(400, sites="ABC")
    summary = run(frame.assign(time=frame.time * np.where(frame.site == "B", unit, 1)), 2.0).summary
    sites = {site["name"]: site for site in summary["sites"]}
    assert "unit" in sites["B"]["reason"]
    assert sites["C"]["status"] == "used"
