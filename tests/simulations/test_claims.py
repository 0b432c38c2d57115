"""The counting of claims, the confounded networks and the tables' arithmetic, apart from any estimator."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind

from simulations import confounding
from simulations.benchmark import claims, speed
from simulations.scoring import by_scenario


def test_a_test_that_was_not_run_is_neither_a_claim_nor_its_absence():
    summary = {
        "average_effect": {"low": -2, "high": -1},
        "doubly_robust_effect": {"low": -2, "high": 1},
        "borrowing_gain": {"low": -2, "high": -1},
        "variation": {"evident": False, "p_value": None},
        "linear_projection": {"p_value": 0.01},
        "modifiers": [{"evident": False, "p_value": 0.4}, {"evident": True, "p_value": 0.001}],
        "effect_groups": [],
        "subgroups": [{"interaction": {"evident": False, "p_value": 0.1, "own_rows": p}} for p in (0.03, 0.4)],
        "sensitivity": {"without": [{"low": -2, "high": -1}], "sceptical": {"low": -2, "high": 1}},
        "ranking": {"evident": True},
        "small_rule": {"held_out": {"arms": {"0": {"evident": True, "rule_minus_this": {"low": -2, "high": -1}}}}},
        "rule_values": {"treat_all": {"borrowed_minus_this": {"low": 0.1, "high": 1}}},
    }
    found = claims.findings(summary)
    assert found.keys() == claims.FINDINGS.keys()
    assert {key for key in found if found[key]} == {
        "average",
        "projection",
        "modifier",
        "beats_all",
        "beats_either",
        "ranking",
    }
    assert {key for key in found if found[key] is None} == {"variation", "highest_group", "beats_none"}
    assert set(claims.findings({}).values()) == {None}


@pytest.mark.parametrize("kind", confounding.KINDS)
def test_a_plain_comparison_of_the_arms_is_mostly_misled(kind):
    frames = [confounding.draw(kind, seed).frame for seed in range(30)]
    misled = [ttest_ind(frame.y[frame.z == 1], frame.y[frame.z == 0]).pvalue < 0.05 for frame in frames]
    assert np.mean(misled) > 0.5
    assert frames[0].equals(confounding.draw(kind, 0).frame)


def test_the_best_peer_is_chosen_by_its_mean_and_not_seed_by_seed():
    runs = pd.DataFrame(
        {"scenario": "a", "error": [3.0, 5.0], "coverage": 1.0, "width": 7.84, "one": [1.0, 3.0], "other": [5.0, 1.0]}
    )
    row = by_scenario(runs, ["one", "other"]).loc["a"]
    assert (row.over_best, row.over_ideal) == pytest.approx((2, 1))


def test_a_whole_name_picks_one_speed_case_and_a_part_picks_all_that_hold_it():
    assert speed.cases_matching(["whole job, 20 sites of 500 rows"]) == ["whole job, 20 sites of 500 rows"]
    assert set(speed.cases_matching(["covariates"])) == set(speed.RATIOS["200 covariates ÷ 50"])
    assert {case for pair in speed.RATIOS.values() for case in pair} <= set(speed.cases_matching([]))
