"""What the summary says of a site with no outcomes, of pooled centres, and of donors with a guarantee."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from tedma_flwr import InputError, Policy, figures
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.estimation.evidence.new_site import blank_sample
from tedma_flwr.portable.evidence import ArmsEvidence
from tedma_flwr.report.contents import describe_content, describe_sharing
from tedma_flwr.roles import target_arm
from tests.report.networks import clinical_rows, clinical_run, clinical_trial, words

pytestmark = [pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning"), pytest.mark.xdist_group("donors")]


@pytest.fixture(scope="module")
def two_kinds():
    return clinical_trial("two-kinds", sites=12, median_rows=1200, size_spread=0.1)


@pytest.fixture(scope="module")
def new(two_kinds):
    return clinical_run(two_kinds.rows, new_site=True, better="lower")


def test_a_new_site_shows_nothing_that_would_rest_on_its_outcomes(new, result):
    for summary in (new.summary, new.forwardable_summary):
        assert summary.keys() == result.summary.keys()
        own = ("local_average_effect", "doubly_robust_effect", "borrowing_gain")
        assert {figure for key in own for figure in summary[key].values()} == {None}
        assert not any(summary[key] for key in ("effect_groups", "rule_values", "baseline_risk_groups", "treated_rows"))
        assert not (summary["borrowing_worth"] or summary["linear_projection"]["terms"] or summary["withheld"])
        assert "s00" not in [*(site["name"] for site in summary["network"]["sites"]), *summary["tree"]["sites"]]
        assert {effect for curve in summary["curves"] for effect in curve["sites"][0]["effects"]} == {None}
    for name in figures.__all__:
        getattr(figures, name)(new, ax=Figure().subplots())


def test_other_placeholders_give_the_same_findings(two_kinds, new, monkeypatch):
    def swapped(*arguments):
        sample = blank_sample(*arguments)
        order = np.random.default_rng(0).permutation(len(sample))
        return replace(sample, **{key: getattr(sample, key)[order] for key in ("treated", "outcome", "recorded")})

    monkeypatch.setattr(target_arm, "blank_sample", swapped)
    again = clinical_run(two_kinds.rows, new_site=True, better="lower").summary
    assert (again["verdict"], again["warnings"]) == (new.summary["verdict"], new.summary["warnings"])
    assert again["network"]["average"] == pytest.approx(new.summary["network"]["average"], abs=1e-3)
    assert again["variation"]["p_value"] == pytest.approx(new.summary["variation"]["p_value"], abs=1e-3)


def test_kinds_of_donor_are_named_and_not_averaged_away(two_kinds, new, monkeypatch):
    helped, harmed = new.summary["from_donors_alone"]["kinds"]
    assert harmed["sites"] == ["s01", "s04", "s07", "s10"]
    assert helped["high"] < 0 < harmed["low"]
    assert new.summary["verdict"]["direction"] == "unclear"
    risk = new.summary["from_donors_alone"]["assumed_baseline"]
    risks = two_kinds.rows[two_kinds.rows.site != "s00"].groupby("site").outcome.mean()
    assert risk == pytest.approx(risks.median(), abs=0.03)
    for text in words(new, monkeypatch):
        for part in ("two classes", "s01, s04, s07 and s10", "Nothing here was checked", "prediction intervals"):
            assert part in text
        assert re.search(r"the donors' median risk was assumed: about \d\d%, over both arms. With", text)


def test_a_new_sites_result_behaves(new, tmp_path):
    assert "11 donors" in repr(new)
    assert len(new.effects) == 700
    assert new.with_method("auto").summary == new.summary
    with pytest.raises(InputError, match="lacks outcomes"):
        new.with_method("forest")
    new.save(tmp_path)
    assert len(list(tmp_path.iterdir())) == 6


@pytest.mark.parametrize("name", ["weak", "costs", "three-arms"])
def test_a_new_site_with_one_donor_and_no_covariates(name, monkeypatch):
    result = clinical_run(clinical_rows(name, sites=2), new_site=True, covariates=[])
    assert all("Nothing here was checked" in text for text in words(result, monkeypatch))


def test_each_groups_centres_are_listed(monkeypatch):
    rows = clinical_rows("small-sites", sites=30)
    result = clinical_run(rows, pool_small=True)
    groups, sites = result.forwardable_summary["pooled"], {site["name"] for site in result.summary["sites"]}
    assert groups.keys() <= sites
    assert sorted([*sites - groups.keys(), *(name for each in groups.values() for name in each)]) == sorted(
        set(rows.site)
    )
    assert all(", ".join(members) in words(result, monkeypatch)[1] for members in groups.values())


def test_a_centre_with_one_arm_is_not_called_a_lack_of_overlap(monkeypatch):
    rows = clinical_rows("weak", sites=2)
    rows["ward"] = np.where((rows.index < 60) & (rows.arm == "drug"), "annex", "main")
    result = clinical_run(rows, strata="ward")
    left_out = result.summary["rows_left_out"]
    assert (left_out["one_arm_centre"], left_out.get("no_overlap")) == ((rows.ward == "annex").sum(), None)
    assert all("at a centre that had only one arm" in text for text in words(result, monkeypatch))


@pytest.fixture(scope="module")
def private():
    policies = {"s01": Policy(epsilon=2.0), "s02": Policy(epsilon=4.0, delta=1e-8)}
    return clinical_run(clinical_rows("three-arms", sites=4, median_rows=900, size_spread=0.0), policy=policies)


def test_guarantees_are_named_and_a_private_donors_curves_may_be_forwarded(private, monkeypatch):
    redacted = private.forwardable_summary
    assert redacted["guarantees"] == {"s01": {"epsilon": 2, "delta": 1e-6}, "s02": {"epsilon": 4, "delta": 1e-8}}
    assert {"s01", "s02"} <= set(redacted["arms"]["high"]["within_leak_budget"])
    for text in words(private, monkeypatch):
        assert "epsilon 4 and delta 1e-08: s02" in text
        assert "covers those donors' patients, and not the target's" in text


def test_a_donor_is_told_what_holds_for_its_payload(private):
    study, runs = private._analysis.target.site.study, private._analysis.summariser.runs

    def told(name, policy):
        content = ArmsEvidence(tuple(run.donors.evidence.get(name) for run in runs))
        return " ".join(describe_sharing(name, study, content, policy, ["s00"], False))

    with_guarantee, without = told("s01", Policy(epsilon=2.0)), told("s03", Policy())
    assert with_guarantee.count("differentially private, with epsilon 2 and delta 1e-06") == 1
    assert all(part in with_guarantee for part in ("7.39 times", "not the target's", "with noise and rounded"))
    assert not re.search("not differential privacy|for every leaf", with_guarantee)
    assert all(part in without for part in ("not differential privacy", "passed this site's policy", "has not opened"))
    assert "may also show its effect along each covariate" in without
    refusal = describe_sharing("s01", study, Refusal("too-few-by-noisy-count"), Policy(epsilon=2.0), ["s00"], False)
    assert "spends epsilon" in " ".join(refusal)


@pytest.mark.parametrize(("name", "part"), [("survival", "no patient's time"), ("costs", "mean outcome of both arms")])
def test_follow_up_and_the_mean_amount_are_described(name, part):
    (run,) = clinical_run(clinical_rows(name, sites=2))._analysis.summariser.runs
    assert part in " ".join(describe_content(run.donors.evidence["s01"], run.site.study))
