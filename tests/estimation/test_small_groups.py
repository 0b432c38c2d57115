"""A small group whose effect is not the majority's, and a covariate with all events on one side."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from simulations.scenarios import SCENARIOS
from tedma_flwr import DataWarning, Policy
from tests.support import network_frame, run

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
RECIPES = [{}, {"learner": "causal-tree", "method": "tree"}, {"learner": "causal-forest", "method": "forest"}]
SMALL_GROUPS = {
    "level": (lambda frame: frame.type == "rare", {"type": "rare"}),
    "missing": (lambda frame: frame.crp.isna(), {"crp": np.nan}),
    "tail": (lambda frame: frame.age > 77, {"age": 82}),
}


def patients(rows=300, sites="ABCDEF", share=0.045):
    frame, rng = network_frame(rows=rows, sites=sites), np.random.default_rng(1)
    crp = np.where(rng.random(len(frame)) < share, np.nan, rng.normal(10, 2, len(frame)))
    return frame.assign(type=np.where(rng.random(len(frame)) < share, "rare", "usual"), crp=crp), rng


def one_patient(**values):
    return pd.DataFrame([{"age": 60, "type": "usual", "crp": 10.0} | values])


def fitted(frame, **options):
    return run(frame, covariates=["age", "type", "crp"], **options).model


def assert_right_or_warned_of(model, patient, truth, majority):
    ((low,), (high,)), (estimate,) = model.effect_interval(patient), model.effect(patient)
    if model.support(patient)[0] == "ok":
        assert abs(estimate - truth) < abs(estimate - majority) or low < truth < high
    else:
        assert low < truth < high


@pytest.mark.parametrize(("group", "options"), [*product(["level", "missing"], RECIPES), ("tail", {})])
def test_a_group_too_small_to_leave_any_site_does_not_get_the_majoritys_effect(group, options):
    (frame, rng), (is_in, values) = patients(), SMALL_GROUPS[group]
    model = fitted(
        frame.assign(score=frame.drug * np.where(is_in(frame), -8, 2) + rng.normal(0, 3, len(frame))), **options
    )
    assert_right_or_warned_of(model, one_patient(**values), truth=-8, majority=2)
    assert model.effect(one_patient())[0] == pytest.approx(2, abs=1)


@pytest.mark.parametrize("options", RECIPES)
def test_a_tail_that_is_plain_in_the_targets_own_rows_has_an_interval_that_reaches_it(options):
    frame, rng = patients()
    score = frame.drug * np.where(frame.age > 77, -8, 2) + rng.normal(0, 1.5, len(frame))
    low, high = fitted(frame.assign(score=score), **options).effect_interval(one_patient(age=82))
    assert low[0] < -8 < high[0]


@pytest.mark.parametrize("outcome", ["yes-no", "amount"])
def test_nor_with_another_kind_of_outcome(outcome):
    frame, rng = patients()
    mean = 0.3 + frame.drug * np.where(frame.type == "rare", 0.6, -0.1)
    model = fitted(frame.assign(score=rng.binomial(1, mean) if outcome == "yes-no" else rng.exponential(mean)))
    assert_right_or_warned_of(model, one_patient(type="rare"), truth=0.6, majority=-0.1)


@pytest.mark.parametrize("options", RECIPES)
def test_the_policy_does_not_blunt_the_targets_own_fit(options):
    frame, rng = patients(rows=1500, sites="A", share=0.1)
    frame["score"] = frame.drug * np.where(frame.type == "rare", -8, 2) + rng.normal(0, 3, len(frame))
    strict = Policy(min_arm=200, rows_per_parameter=1000, patients_per_number=1000)
    assert fitted(frame, policy=strict, **options).effect(one_patient(type="rare"))[0] == pytest.approx(-8, abs=2)


@pytest.mark.parametrize("options", RECIPES)
def test_a_level_that_nobody_could_estimate_has_a_wide_interval_and_is_named(options):
    frame, rng = patients(share=0.008)
    with pytest.warns(DataWarning, match="stand behind 'type' = 'rare'"):
        model = fitted(frame.assign(score=2 * frame.drug + rng.normal(0, 3, len(frame))), **options)
    both = pd.concat([one_patient(), one_patient(type="rare")])
    assert model.support(both).tolist() == ["ok", "rare-level"]
    with pytest.warns(DataWarning, match="'type'.*too rare"):
        low, high = model.effect_interval(both)
    assert (high - low)[1] > 2 * 1.96 * 6 / np.sqrt(np.sum(frame.type == "rare"))  # as if all its rows were pooled


@pytest.mark.parametrize("options", RECIPES)
@pytest.mark.parametrize(("column", "inside", "outside"), [("type", "rare", "usual"), ("age", 75, 55)])
def test_a_covariate_does_not_vanish_when_all_events_fall_on_one_side(column, inside, outside, options):
    frame, rng = patients(rows=1500, sites="ABC", share=0.15)
    at_risk = frame.type == "rare" if column == "type" else frame.age > 70
    model = fitted(frame.assign(score=rng.binomial(1, 0.7 * at_risk * frame.drug)), **options)
    both = pd.concat([one_patient(**{column: inside}), one_patient(**{column: outside})])
    low, high = model.effect_interval(both)
    assert model.effect(both) == pytest.approx(
        [0.7, 0], abs=0.2 if options else 0.1
    )  # an honest tree has half the rows
    assert 0.35 < low[0] < 0.7 < high[0] <= 1


def test_no_interval_for_a_difference_in_risk_passes_one():
    frame, rng = patients(rows=100, sites="ABC")
    result = run(
        frame.assign(score=rng.binomial(1, np.where(frame.drug, 0.97, 0.03))), covariates=["age", "type", "crp"]
    )
    summary = result.summary
    figures = [summary[key] for key in ("average_effect", "local_average_effect", "doubly_robust_effect")]
    figures += [*summary["effect_groups"], *(each for curve in summary["curves"] for each in curve["effects"])]
    assert all(-1 <= figure["low"] <= figure["estimate"] <= figure["high"] <= 1 for figure in figures)
    assert np.abs(result.model.effect_interval(frame, alpha=1e-4)).max() == 1


def test_a_few_huge_costs_do_not_make_a_sites_own_effects_huge():
    errors = []
    for seed in range(1000, 1012):
        network = SCENARIOS["skewed-costs"].draw(seed)
        alone = replace(network, frame=network.frame[network.frame.site < "s02"])
        errors.append(network.error(alone.simulate().local_model.effect(network.test)))
    assert np.mean(errors) < network.frame.y.mean() ** 2
