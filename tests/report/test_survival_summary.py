"""The summary of a time to an event, against known truths and lifelines, and what its forwarded curves give away."""

from unittest.mock import patch

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from tedma_flwr import figures
from tedma_flwr.disclosure.payload import leak_budget
from tests.report.networks import clinical_rows, clinical_run, clinical_trial, words

pytestmark = [pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning"), pytest.mark.xdist_group("survival")]


@pytest.fixture(scope="module")
def trial():
    """One hazard ratio for all patients, so that it has a plain truth."""
    sizes = {"sites": 6, "median_rows": 800, "target_rows": 800}
    return clinical_trial("survival", **sizes, between=0.0, effect=lambda s: -0.35 + 0 * s.age)


@pytest.fixture(scope="module")
def by_measure(trial):
    """Donors key their noise with the outcome that the study asks for. Here it is the same for both studies."""
    with patch.object(leak_budget, "keyed_rng", lambda rows, rng, secret: np.random.default_rng(len(rows))):
        return {measure: clinical_run(trial.rows, measure=measure) for measure in ("risk", "rmst")}


def target_arms(rows):
    at_target = rows[rows.site == "s00"]
    return {"treated": at_target[at_target.arm == "drug"], "control": at_target[at_target.arm == "control"]}


@pytest.mark.parametrize("measure", ["risk", "rmst"])
def test_either_study_gives_both_measures_and_the_hazard_ratio(trial, by_measure, measure, monkeypatch):
    summary = by_measure[measure].summary
    found = summary["survival"]
    truths = {"risk": trial.effects.drug.mean(), "rmst": trial.gained.drug.mean(), "hazard_ratio": np.exp(-0.35)}
    for key, truth in truths.items():
        assert found[key]["low"] < truth < found[key]["high"]
    for key in by_measure:
        assert found[key]["estimate"] == pytest.approx(by_measure[key].summary["average_effect"]["estimate"], rel=0.03)
    assert summary["verdict"]["direction"] == "helps"
    assert not found["changes_with_time"]["evident"]
    assert all(site["low"] < site["high"] and site["se"] > 0 for site in summary["network"]["sites"])
    assert (summary["number_needed_to_treat"] is None) == (summary["baseline_risk_groups"] == []) == (measure == "rmst")
    for text in words(by_measure[measure], monkeypatch):
        assert all(part in text for part in ("risk by time 2", "event up to 2", "hazard ratio up"))


def test_curves_events_and_rule_values_agree_with_lifelines(trial, by_measure):
    summary = by_measure["risk"].summary
    curves = summary["survival"]["curves"]
    for (arm, rows), rule in zip(target_arms(trial.rows).items(), ("treat_all", "treat_none"), strict=True):
        expected = KaplanMeierFitter().fit(rows.time, rows.event).predict(curves["times"]).to_numpy()
        assert_allclose(curves[arm], expected)
        assert summary["survival"]["events"][arm] == rows.event[rows.time <= 2].sum() < rows.event.sum()
        assert summary["rule_values"][rule]["value"]["estimate"] == pytest.approx(1 - expected[-1], abs=0.01)
        mean_time = np.mean(KaplanMeierFitter().fit(rows.time, rows.event).predict(np.linspace(0, 2, 400)).mean() * 2)
        assert by_measure["rmst"].summary["rule_values"][rule]["value"]["estimate"] == pytest.approx(
            mean_time, abs=0.01
        )
    drawn = figures.plot_survival(summary, Figure().subplots()).lines
    assert [list(line.get_ydata()) for line in drawn] == [[1, *curves[arm]] for arm in ("treated", "control")]


def test_early_harm_and_late_benefit_are_said(monkeypatch):
    result = clinical_run(clinical_rows("survival-crossing", sites=6, other_kind=None))
    first, *_, last = result.summary["survival"]["periods"]
    assert (first["start"], first["end"], last["end"]) == (0, 0.25, 2)
    assert last["high"] < 1 < first["low"]
    assert all("The hazard ratio changes with time" in text for text in words(result, monkeypatch))


def test_each_forwarded_step_has_ten_events_in_each_arm_and_hides_their_count(trial, by_measure):
    exact, shown = (
        each["survival"]["curves"] for each in (by_measure["risk"].summary, by_measure["risk"].forwardable_summary)
    )
    assert 2 <= len(shown["times"]) < len(exact["times"])
    for arm, rows in target_arms(trial.rows).items():
        so_far = [rows.event[rows.time <= time].sum() for time in (0, *shown["times"])]
        assert np.diff(so_far).min() >= 10
        assert_allclose(np.array(shown[arm]) * 100, np.round(np.array(shown[arm]) * 100))  # four patients to a step
        assert_allclose(shown[arm], [exact[arm][exact["times"].index(time)] for time in shown["times"]], atol=0.011)


@pytest.mark.parametrize("measure", ["risk", "rmst"])
def test_events_after_the_horizon_do_not_stand_behind_a_figure(measure):
    rows = clinical_rows("survival", sites=3)
    early = rows.index[(rows.site == "s00") & (rows.arm == "drug") & (rows.event == 1) & (rows.time <= 2)]
    rows.loc[early[4:], "time"] = 2.5
    result = clinical_run(rows, measure=measure)
    assert result.summary["survival"]["events"]["treated"] == 4
    redacted = result.forwardable_summary
    assert [redacted["survival"][key] for key in ("curves", "hazard_ratio", "periods", "events")] == [
        None,
        None,
        [],
        {},
    ]
    assert all(rule["value"]["estimate"] is None for rule in redacted["rule_values"].values())
    assert "is withheld" in figures.plot_survival(redacted, Figure().subplots()).texts[0].get_text()
