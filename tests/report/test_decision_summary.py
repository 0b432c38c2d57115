"""Subgroups, the least benefit, the small rule and the ranking: in both summaries, and in what is written."""

import stat

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from tedma_flwr import InputError, Policy, figures
from tedma_flwr.report.decision_conclusions import small_rule
from tedma_flwr.report.methods_paragraph import methods_paragraph
from tedma_flwr.report.outputs import EXACT_REPORT
from tedma_flwr.results.treatment_rule import rule_lines
from tedma_flwr.roles.subgroups import groupings_in
from tests.report.networks import clinical_rows, clinical_run, words
from tests.support import network_frame, run, true_effect

pytestmark = [pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning"), pytest.mark.xdist_group("decisions")]
PLAN = {"subgroups": ["sex", "ward", "age=55,65"], "least_benefit": 1.5}
ARMS = ("low", "high")


@pytest.fixture(scope="module")
def planned(frame):
    return run(frame, **PLAN)


@pytest.fixture(scope="module")
def patients(frame):
    return frame[frame.hospital == "A"]


def groups_of(summary):
    return {(each["covariate"], group["label"]): group for each in summary["subgroups"] for group in each["groups"]}


def test_the_plan_changes_neither_the_study_nor_the_model(planned, result):
    for key in ("study", "average_effect", "sites", "curves"):
        assert planned.summary[key] == result.summary[key]
    assert list(planned.effects) == [*result.effects, "chance_of_benefit", "recommended"]


def test_each_subgroup_has_the_models_mean_and_its_own_patients_estimate(planned, patients):
    groups = groups_of(planned.summary)
    for key, rows in {
        ("sex", "F"): patients.sex == "F",
        ("ward", "north"): patients.ward == "north",
        ("age", "under 55"): patients.age < 55,
        ("age", "55 to under 65"): patients.age.between(55, 65, "left"),
        ("age", "65 and over"): patients.age >= 65,
    }.items():
        group, some = groups[key], patients[rows]
        assert group["rows"] == len(some)
        expected = [planned.model.ate(some), *planned.model.ate_interval(some)]
        assert_allclose([group["effect"][end] for end in ("estimate", "low", "high")], expected)
        assert abs(group["own_effect"]["estimate"] - true_effect(some).mean()) < 3 * group["own_effect"]["se"]
    assert [each["interaction"]["evident"] for each in planned.summary["subgroups"]] == [True, False, True]
    assert groups_of(planned.forwardable_summary).keys() == groups.keys()
    labels = [text.get_text() for text in figures.plot_subgroups(planned, Figure().subplots()).get_yticklabels()]
    assert labels[:2] == ["sex", f"F ({groups['sex', 'F']['rows']})"]


def test_subgroups_can_be_named_in_several_ways_and_mistakes_are_named(planned):
    study = planned.model.study
    for same in ("sex,ward,age=55,65", ["SEX, ward", "age=55, 65"], {"sex": None, "ward": [], "age": [55, 65]}):
        assert groupings_in(study, same) == groupings_in(study, PLAN["subgroups"])
    for wrong, message in {
        "sexx": "Did you mean 'sex'",
        "age": "need one or more numbers as cuts, as in 'age=",
        "age=old": "numbers as cuts",
        "age=62,5": "do not rise",
        "sex=F": "all its levels",
        "sex,sex": "twice",
        65: "Give names",
    }.items():
        with pytest.raises(InputError, match=message):
            groupings_in(study, wrong)


def test_no_few_patients_effect_can_be_had_by_subtracting_subgroups():
    frame = network_frame(sites="AB")
    frame["retired"] = np.where((frame.age >= 60) ^ (frame.index < 3), "yes", "no")
    frame["bmi"] = frame.bmi.fillna(27).mask(frame.index < 2)
    options = {"covariates": ["age", "bmi", "retired", "ward"], "subgroups": ["age=60,85", "retired", "bmi=27"]}
    result = run(frame, **options)
    exact, shown = groups_of(result.summary), groups_of(result.forwardable_summary)
    assert exact["age", "85 and over"]["rows"] < 10
    assert {name for name, _ in exact} - {name for name, _ in shown} == {"retired"}  # three patients from age
    assert ("age", "85 and over") not in shown
    for name in ("age", "bmi"):  # the oldest, and the two with no bmi, are what the average leaves
        assert sum(each["own_effect"]["estimate"] is not None for key, each in shown.items() if key[0] == name) == 1
    assert "subgroups" in result.forwardable_summary["withheld"]


def test_subgroups_and_the_rules_questions_keep_to_the_leak_budget(frame):
    result = run(frame, **PLAN, policy=Policy(patients_per_number=120))
    shown = result.forwardable_summary
    assert {name for name, _ in groups_of(shown)} == {"sex"}
    assert shown["curves"] == []
    assert result.summary["small_rule"]["tree"]["question"]
    assert shown["small_rule"]["tree"] == {"share": 1, "arm": None, "question": None, "branches": []}


def test_the_small_rule_is_the_models_and_its_held_out_gain_is_near_the_truth(planned, patients):
    found, rule = planned.summary["small_rule"], planned.model.rule(patients, least_benefit=1.5)
    assert rule_lines(found["tree"], "drug") == str(rule).splitlines()  # none of its branches is small
    net, treats = true_effect(patients) - 1.5, rule.recommend(patients) == "1"
    for arm, truth in {"0": np.mean(net * treats), "1": np.mean(net * treats - net)}.items():
        gain = found["held_out"]["arms"][arm]["rule_minus_this"]
        assert 0 < gain["low"] < truth < gain["high"]
    gain = planned.summary["rule_values"]["treat_all"]["borrowed_minus_this"]
    assert 0 < gain["low"] < np.mean(net.clip(0) - net) < gain["high"]


def test_the_ranking_holds_near_its_true_value_whichever_way_is_better(planned, frame, patients):
    benefits = np.sort(true_effect(patients))[::-1]
    truth = np.mean(np.cumsum(benefits) / np.arange(1, 301)) - benefits.mean()
    mirrored = run(frame.assign(score=-frame.score), better="lower", **PLAN).summary
    for summary in (planned.summary, mirrored):
        assert summary["ranking"]["evident"]
        assert summary["ranking"]["autoc"]["low"] < truth < summary["ranking"]["autoc"]["high"]
    gains = [each["small_rule"]["held_out"]["arms"]["1"]["rule_minus_this"] for each in (planned.summary, mirrored)]
    assert gains[0]["estimate"] == pytest.approx(-gains[1]["estimate"], abs=0.1)
    shares = np.array([point["share"] for point in planned.forwardable_summary["ranking"]["curve"]])
    assert len(shares) >= 2 and np.diff(shares).min() * 300 >= 20


def followed(node, patients):
    """Each patient's arm under a summary's tree, whose questions are about numbers."""
    if (question := node["question"]) is None:
        return np.full(len(patients), node["arm"])
    values, cut = patients[question["covariate"]], question["cut"]
    holds = values > cut if question["is"] == "over" else values <= cut
    return np.where(holds, *(followed(branch, patients) for branch in node["branches"]))


def test_several_arms_share_one_rule_and_a_new_site_has_one_unchecked(monkeypatch):
    rows = clinical_rows("three-arms", sites=5)
    plan = {"subgroups": "pressure=140", "least_benefit": 0.3}
    result, patients = clinical_run(rows, **plan), rows[rows.site == "s00"]
    rule = result.model.rule(patients, least_benefit=0.3)
    net = {"control": np.zeros(len(patients))} | {arm: result.model.effect(patients, T1=arm) - 0.3 for arm in ARMS}
    best, reported = (
        sum(net[arm][arms == arm].sum() for arm in ARMS)
        for arms in (rule.recommend(patients), followed(result.summary["small_rule"]["tree"], patients))
    )
    assert reported == pytest.approx(best, rel=0.03)  # each of its questions must also earn 0.5% of the whole
    assert reported > max(each.sum() for each in net.values())
    assert list(result.summary["small_rule"]["held_out"]["arms"]) == ["control", "low", "high"]
    high = groups_of(result.summary["arms"]["high"])["pressure", "140 and over"]["effect"]
    assert high["estimate"] == pytest.approx(result.model.ate(patients[patients.pressure >= 140], T1="high"))
    assert "giving everyone control" in words(result, monkeypatch)[1]

    new = clinical_run(rows, new_site=True, **plan)
    summary = new.summary["arms"]["high"]
    assert new.summary["small_rule"]["held_out"] is summary["ranking"] is None
    assert summary["subgroups"][0]["interaction"]["own_rows"] is None
    assert all(group["own_effect"]["estimate"] is None for group in groups_of(summary).values())
    assert "held-out" not in methods_paragraph(new.summary)
    assert "predicted from other sites" in words(new, monkeypatch)[1]


def test_the_methods_name_the_design_and_a_rule_owns_that_it_ignores_a_competing_event():
    rows = clinical_rows("survival", sites=4)
    rng, beds = np.random.default_rng(0), rows.site.str[-1].astype(int) * 100
    sampled = rows.assign(w=rng.uniform(1, 2, len(rows)), ward=rng.integers(30, size=len(rows)), beds=beds)
    said = methods_paragraph(clinical_run(sampled, weights="w", cluster="ward", site_covariates=["beds"]).summary)
    assert [part for part in ("weighted by w", "clustering by ward", "the site's beds") if part not in said] == []
    died = rows.assign(event=rows.event.mask(rng.random(len(rows)) < 0.1, 2))
    assert "ignore what the treatment does to 2" in small_rule(clinical_run(died, event=1, competing=2).summary)


def test_the_exact_report_stays_at_the_site_and_both_end_with_this_runs_methods(planned, tmp_path):
    planned.save(tmp_path)
    exact, forwarded = ((tmp_path / name).read_text() for name in (EXACT_REPORT, "report.html"))
    assert stat.S_IMODE((tmp_path / EXACT_REPORT).stat().st_mode) == 0o600
    assert "Keep it at the site" in exact.split("<header>")[0] and "Keep it at the site" not in forwarded
    assert f"{planned.summary['average_effect']['estimate']:+.2f} (" in exact.split("</header>")[0]
    exact, forwarded = (page.split('<section id="methods">')[1] for page in (exact, forwarded))
    for part in ("4 other sites", "taken as known", "sex, ward and age", "least worthwhile benefit of 1.5", "seed 0"):
        assert part in exact and part in forwarded
    assert "in 300 patients" in exact and "in about 300 patients" in forwarded
    assert "rounded" in forwarded and "rounded" not in exact
