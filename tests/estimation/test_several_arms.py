"""Several treated arms against one control."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tedma_flwr import DataWarning, InputError, load, simulate

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
PATIENTS = pd.DataFrame({"age": [45.0, 60.0, 75.0]})
CROSSING = {"low": lambda age: 1 - (age - 60) / 10, "high": lambda age: (age - 60) / 8 - 0.5}


def trial(effects, seed=0, rows=450, sites="ABCDE"):
    rng, count = np.random.default_rng(seed), rows * len(sites)
    age, arm = rng.normal(60, 10, count), rng.choice(["none", *effects], count)
    score = age / 20 + sum((arm == name) * effect(age) for name, effect in effects.items()) + rng.normal(size=count)
    return pd.DataFrame({"site": np.repeat(list(sites), rows), "age": age, "arm": arm, "score": score})


def run(frame, **options):
    roles = {"treatment": "arm", "outcome": "score", "covariates": ["age"], "control": "none"}
    options = {"treated": ["low", "high"], "propensity": "equal", **options}
    return simulate(frame, site="site", target="A", **roles, **options)


@pytest.fixture(scope="module")
def model():
    return run(trial(CROSSING)).model


@pytest.mark.parametrize("propensity", ["equal", {"none": 1 / 3, "low": 1 / 3, "high": 1 / 3}, None])
def test_arms_with_opposite_slopes_are_not_blended(propensity):
    model = run(trial(CROSSING), propensity=propensity).model
    for arm, effect in CROSSING.items():
        assert_allclose(model.effect(PATIENTS, T1=arm), effect(PATIENTS.age), atol=0.3)
    assert model.recommend(PATIENTS).tolist() == ["low", "low", "high"]
    assert run(trial(CROSSING), better="lower").model.recommend(PATIENTS).tolist() == ["high", "high", "low"]


def test_any_two_arms_can_be_compared_also_after_saving(model, tmp_path):
    model.save(tmp_path / "model")
    saved, (low, high) = load(tmp_path / "model"), model.effect_interval(PATIENTS, T1="high", T0="low")
    between = model.effect(PATIENTS, T1="high") - model.effect(PATIENTS, T1="low")
    assert_allclose(saved.effect(PATIENTS, T1="high", T0="low"), between)
    assert_allclose(saved.effect_interval(PATIENTS, T1="low", T0="high"), [-high, -low])
    assert_allclose(saved.effect(PATIENTS, T1="none", T0="low"), -model.effect(PATIENTS, T1="low"))
    truth = CROSSING["high"](PATIENTS.age) - CROSSING["low"](PATIENTS.age)
    assert np.all((low < truth) & (truth < high))


def test_each_arms_weights_reproduce_its_effect(model):
    for arm in CROSSING:
        weighted = (model.site_weights(PATIENTS, T1=arm) * model.site_effects(PATIENTS, T1=arm)).sum(axis=1)
        assert_allclose(weighted + model.correction(PATIENTS, T1=arm), model.effect(PATIENTS, T1=arm))


@pytest.mark.parametrize(
    ("arms", "message"),
    [({}, "T1=, from 'low'.* 'high'"), ({"T1": "mid"}, "no arm 'mid'"), ({"T1": "low", "T0": "low"}, "both 'low'")],
)
def test_a_missing_or_wrong_arm_is_an_error_that_lists_the_arms(model, arms, message):
    with pytest.raises(InputError, match=message):
        model.effect(PATIENTS, **arms)


def test_the_shared_control_cancels_between_arms():
    """With a tiny control arm, each arm's effect is far less certain than their difference."""
    frame = trial(CROSSING, rows=1500, sites="AB")
    frame = frame[(frame.arm != "none") | (frame.index % 12 == 0)]
    model = run(frame, propensity={"none": 0.04, "low": 0.48, "high": 0.48}).model
    between, alone = (np.ptp(model.effect_interval(PATIENTS[1:2], T1="high", T0=arm)) for arm in ("low", "none"))
    assert between < 0.75 * alone


def test_arms_that_are_alike_borrow_from_each_other():
    """The truth is that they do not differ. Two separate runs differ by their noise."""
    alike, squares = dict.fromkeys(["low", "high"], lambda age: 0.4 + (age - 60) / 50), np.zeros(2)
    for seed in range(6):
        frame = trial(alike, seed, rows=150, sites="ABC")
        low, high = (run(frame[frame.arm.isin(["none", arm])], treated=arm).model.effect(PATIENTS) for arm in alike)
        squares += np.sum(run(frame).model.effect(PATIENTS, T1="high", T0="low") ** 2), np.sum((high - low) ** 2)
    assert squares[0] < squares[1] / 2


def test_a_donor_that_never_opened_an_arm_takes_part_in_the_other():
    frame = trial(CROSSING)
    model = run(frame[(frame.site != "B") | (frame.arm != "low")]).model
    assert ["B" in model.site_weights(PATIENTS, T1=arm) for arm in ("low", "high")] == [False, True]


def test_an_arm_that_the_target_never_opened_comes_from_the_donors():
    frame = trial(CROSSING)
    with pytest.warns(DataWarning, match="'low' with the control.* come from the donors"):
        result = run(frame[(frame.site != "A") | (frame.arm != "low")])
    assert_allclose(result.model.effect(PATIENTS, T1="low"), CROSSING["low"](PATIENTS.age), atol=0.35)
    with pytest.raises(InputError, match="no local model"):
        result.local_model.effect(PATIENTS, T1="low")


@pytest.mark.parametrize("by_age", [0.0, 0.12])
def test_every_figure_is_over_the_same_patients(by_age):
    """Both effects grow steeply with age. With `by_age`, the old get the high dose and the young the low one."""
    steep = {"low": lambda age: (age - 50) / 2, "high": lambda age: (age - 50) / 2 + 1}
    frame, rng = trial(steep, rows=900, sites="ABC"), np.random.default_rng(1)
    leaning = np.outer(by_age * (frame.age - 60), [0, -0.5, 0.5]) + rng.gumbel(size=(len(frame), 3))
    frame["arm"] = np.array(["none", *steep])[leaning.argmax(axis=1)]
    frame["score"] = sum((frame.arm == arm) * effect(frame.age) for arm, effect in steep.items())
    frame["score"] += rng.normal(size=len(frame))
    result, here = run(frame, propensity=None if by_age else "equal"), frame[frame.site == "A"]
    (difference,), (low, high) = result.summary["arm_differences"], result.summary["arms"].values()
    assert difference["estimate"] == pytest.approx(
        high["average_effect"]["estimate"] - low["average_effect"]["estimate"]
    )
    for arm, its in result.summary["arms"].items():
        assert its["average_effect"]["estimate"] == pytest.approx(result.model.effect(here, T1=arm).mean())
        assert its["local_average_effect"]["estimate"] == pytest.approx(result.local_model.effect(here, T1=arm).mean())
        own = its["doubly_robust_effect"]  # over the patients of two arms alone, it would be off by over 1
        assert abs(own["estimate"] - steep[arm](here.age).mean()) < 3 * own["se"] < 1
    assert low["curves"][0]["values"] == high["curves"][0]["values"]
