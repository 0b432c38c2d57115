"""Data that could silently give a wrong answer, or give a patient away."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tedma_flwr import DataWarning, EnsembleForest, InputError, draft_study
from tedma_flwr.disclosure.clipping import clip_extremes
from tedma_flwr.disclosure.coarse import RoundGrid
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.checks.held_out import HeldOut
from tedma_flwr.estimation.checks.own_rows import rule_values
from tedma_flwr.estimation.decisions.benefit import Benefit
from tests.support import run, sample_of, true_effect


def test_any_two_values_of_a_number_have_a_cut_between_them():
    for low in range(30):
        for high in range(low + 1, 80, 3):
            for rows in (25, 500, 975):
                cuts = RoundGrid.of(np.repeat([low, high], [rows, 1000 - rows]).astype(float)).cuts(31)
                assert np.any((low <= cuts) & (cuts < high)), (low, high, rows)


def test_cuts_in_a_long_tail_are_coarse():
    rng = np.random.default_rng(0)
    cuts = RoundGrid.of(np.append(rng.integers(6, size=400), rng.lognormal(8, 1, 100).round())).cuts(31)
    assert np.sum(cuts > 1000) >= 3
    assert not np.any(cuts[cuts > 1000] % 100)


def test_clipping_keeps_the_mean_of_skewed_costs_and_still_tames_an_outlier():
    rng = np.random.default_rng(0)
    for costs in (rng.lognormal(0, 1.5, (300, 200)), rng.lognormal(0, 1, (300, 200)) * (rng.random((300, 200)) < 0.06)):
        assert np.mean([clip_extremes(site) for site in costs]) > 0.93 * costs.mean()
    assert clip_extremes(np.append(rng.normal(size=500), 1e6)).max() < 8


def test_ordinary_counts_are_not_clipped():
    counts = np.random.default_rng(0).poisson(0.3, (300, 200)).astype(float)
    assert np.mean([clip_extremes(site) for site in counts]) > 0.998 * counts.mean()
    assert clip_extremes(np.append(counts[0], 999)).max() < 12


def test_rules_that_differ_for_one_patient_do_not_give_that_outcome_away():
    rng = np.random.default_rng(0)
    sample = sample_of(rng.normal(size=(200, 1)), rng.random(200) < 0.5, rng.normal(size=200))
    values = rule_values(
        sample, HeldOut(np.zeros(200), np.arange(200) - 0.5, np.arange(200) - 2.5), Benefit(1), Policy()
    )
    assert values["borrowed"] == values["local"] == values["treat_all"]


def test_none_is_not_taken_for_missing_where_it_may_be_a_value():
    frame = pd.DataFrame({"z": ["none", "low", "high"] * 2, "y": range(6), "pain": ["none", "mild", "severe"] * 2})
    with pytest.raises(InputError, match="--control"):
        draft_study(frame, treatment="z", treated="high", outcome="y", covariates=["pain"])
    arms = {"treatment": "z", "treated": "high", "control": "none"}
    with pytest.raises(InputError, match="recode"):
        draft_study(frame, **arms, outcome="pain", event="severe", covariates=["y"])
    study = draft_study(frame, **arms, outcome="y", covariates=["pain"])
    assert study.covariates[0].levels == ("mild", "none", "severe")


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_a_donor_in_another_unit_does_not_flatten_the_tree(frame):
    model = run(frame.assign(score=frame.score * np.where(frame.hospital == "B", 1e4, 1)), method="tree").model
    assert np.mean((model.effect(frame) - true_effect(frame)) ** 2) < 0.3 * np.var(true_effect(frame))


def test_the_default_gate_parts_two_distant_sites():
    X = np.random.default_rng(0).normal(size=(200, 1))
    assert_allclose(EnsembleForest(50).fit(X, np.hstack([X, X + 100])).site_weights([[0]]), [[1, 0]])


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_a_covariate_of_the_site_is_warned_of(frame):
    with pytest.warns(DataWarning, match="no donor has seen such a 'beds'"):
        run(frame.assign(beds=frame.hospital.map(ord) * 200 - 12_900), covariates=["age", "beds"])


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_booleans_and_codes_are_categories_and_predict_from_their_own_csv(frame, tmp_path):
    coded = frame.assign(sex=frame.sex == "F", ward=frame.ward.map({"east": "1", "north": "2", "west": "3+"}))
    model = run(coded, categories=["ward"]).model
    coded.to_csv(tmp_path / "rows.csv", index=False)
    assert_allclose(model.effect(tmp_path / "rows.csv"), model.effect(coded))
    frame[["bmi"]].to_csv(tmp_path / "one.csv", index=False)
    assert len(run(frame, covariates=["bmi"]).model.effect(tmp_path / "one.csv")) == len(frame)
