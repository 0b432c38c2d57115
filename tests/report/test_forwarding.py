"""What summary.json and report.html give away, tried with planted values."""

import json
import stat
from collections.abc import Mapping
from dataclasses import replace
from types import NoneType, UnionType
from typing import get_args, get_origin, get_type_hints, is_typeddict

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from tedma_flwr import Policy, Study, figures, simulate
from tedma_flwr.disclosure.allowlist import Each, Jointly, apply_rules
from tedma_flwr.disclosure.study.rules import STUDY_RULES
from tedma_flwr.disclosure.summary import rounding
from tedma_flwr.disclosure.summary.arms_rules import ARMS_RULES
from tedma_flwr.disclosure.summary.row_sketch import differ_in_a_few, sketch_of
from tedma_flwr.disclosure.summary.rules import SUMMARY_RULES, forwardable
from tedma_flwr.exchange.ledger import Ledger, digest
from tedma_flwr.report.outputs import EXACT_SUMMARY
from tedma_flwr.report.page import render_page
from tedma_flwr.results.summary import ArmsSummary, Summary
from tests.support import FIXTURES

pytestmark = [pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning"), pytest.mark.xdist_group("forwarding")]
ROWS, COST = 200, 48_213.57


def trial(seed=0):
    """Two sites, whose first rows are A's. Odd rows are treated."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "site": np.repeat(["A", "B"], ROWS),
            "t": np.arange(2 * ROWS) % 2,
            "age": rng.normal(60, 10, 2 * ROWS),
            "y": 1.0 * (rng.random(2 * ROWS) < 0.3),
        }
    )


def analysed(frame, **options):
    options = {"covariates": ["age"], "propensity": 0.5} | options
    return simulate(frame, site="site", target="A", treatment="t", outcome="y", **options)._analysis


def gated_anew(analysis, **changes):
    """What is forwarded of a summary with planted values."""
    (cohort,) = analysis.summariser.cohorts
    return forwardable(analysis.summary | changes, cohort)


def leaves(value, path=()):
    if not isinstance(value, Mapping | list):
        yield path, value
        return
    for key, each in value.items() if isinstance(value, Mapping) else enumerate(value):
        yield from leaves(each, (*path, key))


def numbers(summary):
    return np.array([value for _, value in leaves(summary) if type(value) in (int, float)], float)


def all_figures_and_the_page(summary):
    for name in figures.__all__:
        getattr(figures, name)(summary, ax=Figure().subplots())
    return " ".join(render_page(summary).split())


def keys_without_a_rule(hint, rule, path="", seen=()):
    while isinstance(rule, Jointly):
        rule = rule.rule
    if get_origin(hint) is dict:
        inner = get_args(hint)[1]
        yield from keys_without_a_rule(inner, rule.rule, f"{path}/*", seen) if isinstance(rule, Each) else [path]
    elif get_origin(hint) in (list, UnionType) or NoneType in get_args(hint):
        for part in get_args(hint):
            yield from keys_without_a_rule(part, rule, path, seen)
    elif is_typeddict(hint) and hint not in seen:
        for key, inner in get_type_hints(hint).items():
            is_ruled = isinstance(rule, Mapping) and key in rule
            yield from (
                keys_without_a_rule(inner, rule[key], f"{path}/{key}", (*seen, hint)) if is_ruled else [f"{path}/{key}"]
            )


def test_every_key_of_the_summary_and_the_study_has_a_rule():
    assert list(keys_without_a_rule(Summary, SUMMARY_RULES)) == []
    assert list(keys_without_a_rule(ArmsSummary, ARMS_RULES)) == []
    assert list(keys_without_a_rule(Summary, SUMMARY_RULES | {"verdict": {"direction": 0, "conflict": 0}})) == [
        "/verdict/rests_on"
    ]
    study = Study.read(FIXTURES / "format-1" / "study.toml").model_dump()
    apply_rules(study, STUDY_RULES, None)
    with pytest.raises(LookupError, match="/oldest"):
        apply_rules(study | {"oldest": 97}, STUDY_RULES, None)


def test_a_key_with_no_rule_is_never_written(result):
    analysis = result._analysis
    for changes in ({"oldest": 97}, {"average_effect": result.summary["average_effect"] | {"largest": 9.0}}):
        with pytest.raises(LookupError, match=r"oldest|largest"):
            gated_anew(analysis, **changes)


def test_an_ordinary_summary_keeps_its_keys_and_is_rounded_little(result, tmp_path):
    result.save(tmp_path)
    redacted, exact = (json.loads((tmp_path / name).read_text()) for name in ("summary.json", EXACT_SUMMARY))
    assert exact == result.summary
    assert stat.S_IMODE((tmp_path / EXACT_SUMMARY).stat().st_mode) == 0o600
    assert redacted["withheld"] == {}
    for summary in (exact, redacted):
        del summary["ranking"]["curve"]  # it is forwarded at fewer points
    before, after = dict(leaves(exact)), dict(leaves(redacted))
    assert list(before) == list(after)
    for *record, key in before:
        if key == "se" and (se := before[*record, "se"]):
            most = 0.4 if record[0] == "ranking" else 0.3  # its step is the share of the patient who is ranked first
            assert abs(after[*record, "estimate"] - before[*record, "estimate"]) <= most * se
            assert abs(after[*record, "low"] - before[*record, "low"]) <= 0.6 * se
    fitted = [value for value in numbers(exact) if len(repr(float(value))) > 10]
    assert len(fitted) > 300
    assert all(len(f"{value:.12g}".strip("-0.")) <= 6 for value in numbers(redacted))
    assert sum(site["weight"] for site in redacted["sites"]) == pytest.approx(1)


def test_the_one_treated_patient_with_a_cost_cannot_be_solved_for():
    frame = trial()
    frame["y"] *= np.random.default_rng(1).gamma(2, 20_000, len(frame)) * ((frame.t == 0) | (frame.site == "B"))
    frame.loc[1, "y"] = COST
    analysis = analysed(frame)
    exact, redacted = analysis.summary, analysis.forwardable
    assert exact["rule_values"]["treat_all"]["value"]["estimate"] * exact["treated_rows"] == pytest.approx(COST)
    assert {rule["value"]["estimate"] for rule in redacted["rule_values"].values()} == {None}
    assert (redacted["doubly_robust_effect"]["estimate"], redacted["relative_effects"]) == (None, [])
    assert not np.isclose(np.abs(numbers(redacted))[:, None] * [1, ROWS / 2, ROWS], COST, rtol=0.002).any()
    assert "is withheld: it needs 10 events and non-events in each arm" in all_figures_and_the_page(redacted)


def test_event_counts_of_1_and_4_do_not_come_back():
    frame = trial()
    frame.loc[: ROWS - 1, "y"] = frame.index[:ROWS].isin([1, 2, 4, 6, 8]) * 1.0
    analysis = analysed(frame)
    redacted = analysis.forwardable
    assert analysis.summary["doubly_robust_effect"]["estimate"] == pytest.approx(-0.03, abs=0.003)
    assert [redacted[key]["estimate"] for key in ("doubly_robust_effect", "local_average_effect")] == [None, None]
    assert redacted["network"]["sites"][0]["estimate"] is redacted["tree"]["effect"] is None
    assert not any(redacted[key] for key in ("rule_values", "relative_effects", "baseline_risk_groups", "curves"))
    assert redacted["linear_projection"]["terms"] == []
    assert "centre" not in redacted["outcome"]
    assert "withheld" in all_figures_and_the_page(redacted)


def test_an_outcome_that_follows_the_arm_is_not_published():
    frame = trial()
    frame.loc[: ROWS - 1, "y"] = frame.t[:ROWS] * 1.0
    analysis = analysed(frame)
    assert analysis.summary["rule_values"]["treat_all"]["value"]["estimate"] == pytest.approx(1)
    assert {value for path, value in leaves(analysis.forwardable) if path[-1] in ("estimate", "effect")} == {None}
    assert "outcomes that the arm does not give away" in all_figures_and_the_page(analysis.forwardable)


def test_one_more_patients_outcome_and_arm_cannot_be_solved_for():
    frame = trial().assign(y=np.random.default_rng(1).normal(50, 10, 2 * ROWS))
    frame.loc[1, "y"] = 63.21
    pair = analysed(frame.drop(index=1)), analysed(frame)

    def solved(first, second):
        totals = [each["rule_values"]["observed"]["value"]["estimate"] * each["rows"] for each in (first, second)]
        return totals[1] - totals[0], second["treated_rows"] - first["treated_rows"]

    assert solved(*(each.summary for each in pair)) == (pytest.approx(63.21), 1)
    outcome, arm = solved(*(each.forwardable for each in pair))
    assert abs(outcome - 63.21) > 10
    assert arm == 0


@pytest.fixture(scope="module")
def observed():
    """Nobody with ckd is treated. One patient has no outcome, three have no age, and two are in a rare ward."""
    frame = trial().assign(y=np.random.default_rng(1).normal(size=2 * ROWS))
    frame["ckd"] = np.where(frame.index % 4 == 0, "yes", "no")
    frame["ward"] = np.where(frame.index.isin([2, 3]), "isolation", np.where(frame.index % 3 == 0, "east", "west"))
    frame.loc[5, "y"], frame.loc[[6, 7, 9], "age"] = np.nan, np.nan
    return analysed(frame, covariates=["age", "ckd", "ward"], propensity=None)


def test_small_counts_are_null_and_no_total_gives_them_back(observed):
    exact, redacted = observed.summary, observed.forwardable
    assert (exact["rows"], exact["rows_left_out"]["no_outcome"], exact["missing_values"]["age"]) == (149, 1, 3)
    assert (redacted["rows"], redacted["treated_rows"]) == (150, 100)
    assert redacted["rows_left_out"] == {"no_treatment": 0, "other_arm": 0, "no_outcome": None, "no_overlap": 50}
    assert (redacted["lost_by_arm"], redacted["missing_values"]["age"]) == ({"treated": None, "control": 0}, None)
    bands = [band[arm] for band in redacted["overlap"]["propensities"] for arm in ("treated", "control")]
    assert all(count is None or count % 10 == 0 for count in bands)
    page = all_figures_and_the_page(redacted)
    for words in ("under 10 with no outcome", "age: under 10", "under 10 in the treated arm", "may be forwarded"):
        assert words in page


def test_a_warning_names_a_large_group_but_no_rare_level_or_figure(observed):
    assert "'isolation'" in " ".join(observed.summary["warnings"])
    assert "isolation" not in json.dumps(observed.forwardable)
    assert "'ckd' = 'yes' were never treated" in observed.forwardable["warnings"][0]
    planted = "The target's row 17 of 'bp 24h' at '7' holds 183.5, as about 30% and 12% of rows do."
    assert gated_anew(observed, warnings=[planted])["warnings"] == [
        "The target's row (withheld) of 'bp 24h' at '7' holds (withheld), as about 30% and (withheld) of rows do."
    ]


def test_a_small_group_with_one_arm_is_not_described():
    frame = trial().assign(y=np.random.default_rng(1).normal(size=2 * ROWS))
    frame["t"] = 1 * (frame.index % 10 == 0)
    frame.loc[1:7, ["t", "age"]] = 1, 104.0
    analysis = analysed(frame, propensity=None)
    assert "always treated" in analysis.summary["overlap"]["left_out"][0]
    assert "always treated" not in json.dumps(analysis.forwardable)
    assert analysis.forwardable["rows_left_out"]["no_overlap"] is analysis.forwardable["poor_overlap"] is None


def test_a_donors_curve_is_forwarded_only_if_it_met_the_budget(result):
    redacted = gated_anew(result._analysis, within_leak_budget=["C"])
    drawn = {site["name"] for curve in redacted["curves"] for site in curve["sites"] if set(site["effects"]) != {None}}
    assert drawn == {"A", "C"}
    assert "rule" in {path[-2] for path, _ in leaves(result.summary["tree"]) if len(path) > 1}
    assert "rule" not in {path[-2] for path, _ in leaves(redacted["tree"]) if len(path) > 1}
    assert "leak budget" in all_figures_and_the_page(redacted)


def test_a_target_with_few_events_forwards_nothing_along_its_covariates():
    rng, names = np.random.default_rng(2), [f"x{number}" for number in range(20)]
    frame = trial().assign(**{name: rng.normal(size=2 * ROWS) for name in names})
    frame["y"] = 1.0 * (frame.index % 40 < 2)
    analysis = analysed(frame, covariates=names)
    exact, redacted = analysis.summary, analysis.forwardable
    assert min(len(exact["curves"]), len(exact["linear_projection"]["terms"])) > 10
    assert (redacted["curves"], redacted["linear_projection"]["terms"], redacted["effect_map"]) == ([], [], None)
    assert redacted["average_effect"]["estimate"] is not None
    assert "could point to one of them" in redacted["withheld"]["curves"]


def test_a_stricter_policy_shows_fewer_covariates(result):
    analysis = result._analysis
    (cohort,) = analysis.summariser.cohorts
    strict = replace(cohort, policy=Policy(patients_per_number=75))
    redacted = forwardable(analysis.summary, strict)
    assert {each["covariate"] for each in (*redacted["curves"], *redacted["linear_projection"]["terms"])} == {
        "age",
        "sex",
    }


def test_a_targets_ledger_of_format_2_still_opens():
    (entry,) = Ledger(FIXTURES / "format-2" / "A.ledger").lines()
    assert entry.files["summary.json"] == digest((FIXTURES / "format-2" / "summary.json").read_bytes())


def test_rounding_never_changes_a_finding():
    rng = np.random.default_rng(0)
    for estimate, se in zip(rng.normal(0, 2, 2000), np.exp(rng.normal(0, 0.5, 2000)), strict=True):
        exact = {"estimate": estimate, "se": se, "low": estimate - 2 * se, "high": estimate + 2 * se}
        ratio = {key: float(np.exp(value / 5)) for key, value in exact.items()}
        for shown, null in (
            (rounding.rounded_estimate(exact, rounding.step_for(se)), 0),
            (rounding.rounded_ratio(ratio), 1),
        ):
            assert (shown["low"] > null, shown["high"] < null) == (exact["low"] > 0, exact["high"] < 0)
            assert shown["low"] <= shown["estimate"] <= shown["high"]
    assert all((rounding.rounded_p_value(p) < 0.05) == (p < 0.05) for p in rng.random(2000) / 10)


def test_sketches_tell_a_few_patients_from_none_and_from_many():
    rows = np.random.default_rng(0).integers(2, size=(5000, 3)).astype(float)  # full of equal rows
    changed = rows.copy()
    changed[:4, 2] = np.nan

    def is_near(other):
        return differ_in_a_few(sketch_of(rows, b"key"), sketch_of(other, b"key"), Policy())

    assert all(map(is_near, (rows[1:], rows[9:], changed, np.vstack([rows, rows[:3]]))))
    assert not any(map(is_near, (rows[::-1], rows[12:], np.vstack([rows, np.ones((30, 3))]))))
    assert sketch_of(rows, b"key") != sketch_of(rows, b"other")
