"""What the terminal and the page say, for summaries that are altered to hold each finding."""

import json
import re

import pytest

from tedma_flwr.report import conclusions, page
from tedma_flwr.report.digest import digest_lines
from tests.support import FIXTURES, network_frame, run

CHECKS = ["borrowing_gain", "effect_groups", "linear_projection", "rule_values"]


@pytest.fixture
def told(monkeypatch):
    """The terminal's text, the page's top and the whole page. The figures have tests of their own."""
    monkeypatch.setattr(page, "_image", lambda summary, name, *_, **__: name)

    def tell(summary):
        html = " ".join(page.render_page(summary).replace("&#39;", "'").split())
        return "\n".join(digest_lines(summary)), html.split("</header>")[0], html

    return tell


@pytest.mark.parametrize(
    ("direction", "rests_on", "borrowed", "words"),
    [
        ("helps", "own-rows", True, "the treatment helps here."),
        ("helps", "network", True, "helps here, if this site is like the others."),
        ("harms", "network", True, "does harm here, if this site is like the others."),
        ("helps", "network", False, "helps here, if the local model is right."),
        ("unclear", "network", True, "cannot tell whether the treatment helps"),
    ],
)
def test_the_verdict_is_said_with_what_it_rests_on(result, told, direction, rests_on, borrowed, words):
    verdict = {"direction": direction, "rests_on": rests_on, "conflict": False}
    for text in told(result.summary | {"verdict": verdict, "borrowed": borrowed})[:2]:
        assert words in text
        assert "conflict" not in text


def test_a_conflict_comes_before_the_verdict(result, told):
    for text in told(result.summary | {"verdict": result.summary["verdict"] | {"conflict": True}})[:2]:
        assert text.index("conflict with the network") < text.index("the treatment helps")


def test_those_left_out_and_lost_are_named(result, told):
    changes = {
        "overlap": result.summary["overlap"] | {"left_out": ["patients with 'ckd' = 'yes' were never treated"]},
        "rows_left_out": {"no_outcome": 43, "no_overlap": 57},
        "lost_by_arm": {"treated": 40, "control": 3},
    }
    terminal, top, html = told(result.summary | changes)
    for text in (terminal, top):
        assert re.search(r"holds only for patients who could have had either arm.*57.*'ckd' = 'yes'", text)
    for text in (terminal, html):
        assert "40 in the treated arm and 3 in the control arm" in text


def test_a_check_that_was_not_run_is_never_a_finding(result, told):
    summary = result.summary
    changes = {
        "not_run": CHECKS,
        "borrowing_gain": {"estimate": 2.0, "se": 0.1, "low": 1.8, "high": 2.2},
        "effect_groups": [],
        "rule_values": {},
        "linear_projection": summary["linear_projection"] | {"p_value": None},
        "variation": {"evident": False, "p_value": None, "tests": dict.fromkeys(summary["variation"]["tests"])},
        "modifiers": [{"covariate": "age", "p_value": None, "evident": False}],
    }
    terminal, _, html = told(summary | changes)
    for text in (terminal, html):
        assert len(re.findall("(was|were) not run", text)) >= len(CHECKS) + 2
        assert not re.search("sites helped|no evidence|could be chance|is shown to modify|p [=<]", text)
    assert not re.search('src="(borrowing_gain|linear_projection)"', html)


def test_a_modifier_that_was_not_tested_is_not_cleared(result):
    modifiers = [
        {"covariate": "age", "p_value": 0.4, "evident": False},
        {"covariate": "ward", "p_value": None, "evident": False},
    ]
    outcome = result.summary["outcome"] | {"kind": "yes-no"}
    said = conclusions.modifiers(result.summary | {"modifiers": modifiers, "outcome": outcome})
    assert "no covariate that was tested is shown to modify the odds ratio" in said
    assert "not run for ward" in said


def test_the_clinical_figures_are_in_words(result, told):
    changes = {
        "outcome": result.summary["outcome"] | {"kind": "yes-no", "event": "1"},
        "relative_effects": [{"measure": "risk ratio", "estimate": 0.8, "low": 0.7, "high": 0.92}],
        "number_needed_to_treat": {"to": "harm", "estimate": 25.0, "low": 16.7, "high": 50.0},
        "borrowing_worth": {"for_the_average": 1234, "for_each_patient": 0},
        "network": result.summary["network"]
        | {
            "average": {"estimate": -0.04, "se": 0.01, "low": -0.06, "high": -0.02},
            "spread": 0.015,
            "i_squared": 0.35,
            "prediction": {"low": -0.09, "high": 0.01},
        },
    }
    terminal, _, html = told(result.summary | changes)
    for words in ("risk ratio is 0.80 (0.70 to 0.92)", "needed to harm is 25 (17 to 50)", "about 1,200 more patients"):
        assert words in terminal
        assert words in html
    for words in ("-4 (-6 to -2) percentage points", "of 1.5 (I-squared 35%)", "from -9 to +1 "):
        assert words in html


def test_a_summary_of_the_first_release_is_rendered():
    html = page.render_page(json.loads((FIXTURES / "format-1" / "summary.json").read_text()))
    assert "the treatment helps here." in html
    assert "+1.92 (+1.61 to +2.22), in units of score" in html
    assert "Keep it at the site" in html


def test_a_study_with_no_covariates_is_rendered(tmp_path):
    result = run(network_frame(rows=60, sites="ABC"), covariates=[], propensity=None)
    result.save(tmp_path)
    assert "has no covariates" in (tmp_path / "report.html").read_text()
    assert "with borrowing" in "".join(digest_lines(result.summary))
