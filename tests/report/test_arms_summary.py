"""The summary of several arms: every arm is shown, claims allow for their number, and one budget covers them all."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from tedma_flwr import InputError, figures
from tedma_flwr.roles.summarising.clinical import adjusted_modifiers
from tests.report.networks import clinical_rows, clinical_run, clinical_trial, words

pytestmark = [pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning"), pytest.mark.xdist_group("arms")]
DOSES = {"low": 0.5, "high": 1.0}


@pytest.fixture(scope="module")
def trial():
    """The high arm helps the old and harms the young; the low arm does half the reverse."""
    changes = {"sites": 5, "target_rows": 900, "effect": lambda s: 0.5 + 1.5 * s.age, "arms": {"low": -0.5, "high": 1}}
    return clinical_trial("three-arms", **changes)


@pytest.fixture(scope="module")
def arms(trial):
    return clinical_run(trial.rows)


def test_every_arm_has_its_own_summary_and_none_stands_unnamed_for_the_run(trial, arms, monkeypatch):
    for summary in (arms.summary, arms.forwardable_summary):
        assert not {"verdict", "curves", "doubly_robust_effect"} & summary.keys()
        assert summary["average_effect"] == {"arm": "low", **summary["arms"]["low"]["average_effect"]}
        assert [site["status"] for site in summary["sites"]] == ["used"] * 5
        assert summary["arms"]["low"]["sites"][3]["status"] == "skipped"  # it never opened that arm
        assert sum(site["weight"] for site in summary["sites"]) == pytest.approx(1)
        assert summary["rows_by_arm"] == {"control": 300, "low": 300, "high": 300}
        for arm, truth in trial.average_effects.items():
            assert summary["arms"][arm]["average_effect"]["estimate"] == pytest.approx(truth, abs=0.15)
        assert [each["verdict"]["direction"] for each in summary["arms"].values()] == ["harms", "helps"]
    for text in words(arms, monkeypatch):
        assert all(
            part in text for part in ("low against control", "high against control", "high does better than low")
        )


def test_the_difference_is_the_models_and_near_the_truth(trial, arms):
    (found,), at_target = arms.summary["arm_differences"], trial.rows[trial.rows.site == "s00"]
    assert found["estimate"] == pytest.approx(arms.model.effect(at_target, T1="high", T0="low").mean())
    assert (
        abs(trial.average_effects["high"] - trial.average_effects["low"] - found["estimate"]) < 3 * found["se"] < 0.25
    )


def test_the_rule_is_scored_as_the_true_best_arm_would_be(trial, arms):
    found, at_target = arms.summary["best_arm"], trial.rows[trial.rows.site == "s00"]
    effect = 0.5 + 1.5 * (at_target.age - 65) / 11
    effects = {"control": 0 * effect, "low": -0.5 * effect, "high": effect}
    best = np.max(list(effects.values()), axis=0)
    for arm, entry in found["arms"].items():
        assert entry["value"]["estimate"] == pytest.approx(at_target.outcome[at_target.arm == arm].mean())
        assert entry["picked"] == pytest.approx(np.mean(effects[arm] == best), abs=0.07)
        gain = entry["rule_minus_this"]
        assert abs(gain["estimate"] - np.mean(best - effects[arm])) < 3 * gain["se"]
        assert entry["evident"]


def test_the_order_of_the_rows_changes_nothing(trial, arms):
    assert clinical_run(trial.rows.sample(frac=1, random_state=0)).summary == arms.summary


def test_claims_allow_for_the_number_of_comparisons(arms):
    for run, summary in zip(arms._analysis.summariser.runs, arms.summary["arms"].values(), strict=True):
        alone = sorted(min(1, 2 * p_value) for p_value in adjusted_modifiers(run.fit, False).values())
        assert [each["p_value"] for each in summary["modifiers"]] == pytest.approx(alone)
        gain = summary["borrowing_gain"]
        assert (gain["high"] - gain["estimate"]) / gain["se"] == pytest.approx(2.24, abs=0.1)


def test_an_effect_that_one_comparison_would_just_show_is_not_claimed_among_two(trial, arms):
    effect = arms.summary["arms"]["high"]["average_effect"]
    is_high = trial.rows.arm == "high"
    shift = effect["low"] - 0.15 * effect["se"]
    for _ in range(8):  # each shift draws the donors' noise anew
        rows = trial.rows.assign(outcome=trial.rows.outcome - shift * is_high)
        high = clinical_run(rows).summary["arms"]["high"]
        if high["average_effect"]["low"] > 0 and high["verdict"]["direction"] == "unclear":
            return
        shift += (high["average_effect"]["low"] - 0.15 * effect["se"]) / 2
    pytest.fail("Every effect whose 95% interval excluded 0 was claimed.")


def test_a_figure_needs_the_arm(arms):
    with pytest.raises(InputError, match=r"several treated arms.*'low'.*'high'"):
        figures.plot_forest(arms, Figure().subplots())
    with pytest.raises(InputError, match="no treated arm 'control'"):
        figures.plot_forest(arms, Figure().subplots(), arm="control")
    for arm, sign in (("low", -1), ("HIGH", 1)):
        (line, *_) = figures.plot_effect_curve(arms, "age", Figure().subplots(), arm=arm).lines
        assert np.sign(line.get_ydata()[-1] - line.get_ydata()[0]) == sign
    assert len(figures.plot_arms(arms, Figure().subplots()).get_yticklabels()) == 3


def test_the_arms_share_one_leak_budget():
    rows = clinical_rows("three-arms", sites=3, target_rows=90)
    covariates = ["age", "severity", "pressure", "bmi", "creatinine"]
    together = clinical_run(rows, covariates=covariates).forwardable_summary["arms"]
    alone = clinical_run(rows[rows.arm != "low"], covariates=covariates).forwardable_summary
    assert len(alone["curves"]) >= sum(len(each["curves"]) for each in together.values())
    assert len(alone["curves"]) > 0


def test_the_shared_control_has_one_forwarded_curve():
    redacted = clinical_run(clinical_rows("survival", sites=3, target_rows=1500, arms=DOSES)).forwardable_summary
    low, high = (each["survival"]["curves"] for each in redacted["arms"].values())
    assert len(low["times"]) > 1
    assert (low["times"], low["control"]) == (high["times"], high["control"])


def test_an_arm_with_few_events_is_not_given_away_by_the_rule():
    rows = clinical_rows("two-kinds", sites=3, arms=DOSES)
    events = rows.index[(rows.site == "s00") & (rows.arm == "low") & (rows.outcome == 1)]
    rows.loc[events[4:], "outcome"] = 0
    result = clinical_run(rows)
    assert result.summary["best_arm"]["arms"]["low"]["value"]["estimate"] > 0
    found = result.forwardable_summary["best_arm"]
    shown = [entry[key] for entry in found["arms"].values() for key in ("value", "rule_minus_this")]
    assert all(not figure["estimate"] for figure in (found["value"], *shown))


def test_an_arm_that_the_target_lacks_is_a_prediction(trial, monkeypatch):
    result = clinical_run(trial.rows[(trial.rows.site != "s00") | (trial.rows.arm != "low")])
    low, high = result.summary["arms"].values()
    assert (low["doubly_robust_effect"]["estimate"], high["from_donors_alone"]) == (None, None)
    assert low["average_effect"]["low"] < trial.average_effects["low"] < low["average_effect"]["high"]
    assert list(result.summary["best_arm"]["arms"]) == ["control", "high"]
    assert all(
        "evaluated without low" in text and "Nothing here was checked" in text for text in words(result, monkeypatch)
    )
