"""A drug that does nothing, where some patients could not have had the other arm, and fare differently anyway."""

import warnings

import numpy as np
import pandas as pd
import pytest
from econml.dml import LinearDML
from sklearn.linear_model import LinearRegression, LogisticRegression

from tedma_flwr import DataWarning, InputError, SiteKey, draft_study
from tedma_flwr.estimation.adjustment.overlap import one_arm_regions
from tedma_flwr.exchange.body import encode_body
from tedma_flwr.roles.donor import prepare
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.site import Site
from tedma_flwr.routes.by_file import combine_files, share_files
from tests.support import Network, run

COVARIATES = ["age", "egfr", "liver", "stage", "bmi"]
# For each kind: who is never treated, who always is, and words that the warning must hold.
GROUPS = {
    "level": ("liver == 'yes'", "age < 0", ["'liver' = 'yes' were never"]),
    "cut-off": ("egfr < 45", "age < 0", ["'egfr' under about 4"]),
    "stages": ("stage == 'I'", "stage == 'IV'", ["'stage' = 'I' were never", "'stage' = 'IV' were always"]),
    "missing": ("bmi != bmi", "age < 0", ["'bmi' missing were never"]),
    "two conditions": ("age < 0", "liver == 'yes' and age > 58", ["'liver' = 'yes'", "'age' over about", "always"]),
}
OUTCOMES = ["number", "yes-no", "amount"]
RECIPES = [
    {},
    {"learner": "causal-tree", "method": "tree"},
    {"learner": "causal-forest", "method": "forest"},
    {
        "learner": LinearDML(
            model_y=LinearRegression(), model_t=LogisticRegression(max_iter=999), discrete_treatment=True
        )
    },
    {"propensity": 0.5},
]


def hospitals(kind, outcome, sites="ABC", seed=0):
    """The rule holds at `sites`. `one_arm` marks the patients that it leaves no choice."""
    rng, rows = np.random.default_rng(seed), 1500
    frame = pd.DataFrame(
        {
            "hospital": np.repeat(list("ABC"), rows // 3),
            "age": rng.normal(60, 10, rows).round(),
            "egfr": rng.normal(60, 18, rows).round(1),
            "liver": rng.choice(["no", "yes"], rows, p=[0.72, 0.28]),
            "stage": rng.choice(["I", "II", "III", "IV"], rows, p=[0.15, 0.4, 0.3, 0.15]),
            "bmi": np.where(rng.random(rows) < 0.2, np.nan, rng.normal(27, 4, rows).round(1)),
        }
    )
    never, always = (frame.eval(rule) for rule in GROUPS[kind][:2])
    one_arm = (never | always) & frame.hospital.isin(list(sites))
    severity = 1.0 * (never | always) - 2 * (always & never.any()) + (frame.age - 60) / 80
    drawn = {
        "number": rng.normal(10 * severity, 3),
        "yes-no": rng.binomial(1, (0.45 + 0.4 * severity).clip(0.02, 0.98)),
        "amount": rng.exponential(1000 * np.exp(1.2 * severity)),
    }
    return frame.assign(
        drug=np.where(one_arm, always, rng.integers(2, size=rows)), score=drawn[outcome], one_arm=one_arm
    )


def run_with_warnings(frame, **options):
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        result = run(frame, **{"covariates": COVARIATES, "propensity": None, **options})
    return result, [str(warning.message) for warning in caught]


def standard_error(frame):
    """Of a plain comparison of the arms among those who could have had either."""
    return 2 * frame.score[~frame.one_arm].std() / np.sqrt(np.sum(~frame.one_arm))


def assert_left_out_and_named(frame, kind, result, said):
    here, summary = frame[frame.hospital == "A"], result.summary
    (warning,) = (text for text in said if text.startswith("No overlap at 'A'"))
    assert all(words in warning for words in GROUPS[kind][2])
    assert "could have had either arm" in warning
    assert warning in summary["warnings"]
    assert summary["rows_left_out"]["no_overlap"] == pytest.approx(here.one_arm.sum(), rel=0.2)
    assert summary["poor_overlap"] >= summary["rows_left_out"]["no_overlap"] / len(here)
    assert np.mean((result.model.support(here) == "no-overlap") == here.one_arm) > 0.96
    for figure in (summary["average_effect"], summary["doubly_robust_effect"]):
        assert abs(figure["estimate"]) < 3 * min(figure["se"], standard_error(here))


@pytest.mark.parametrize("kind", GROUPS)
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_they_are_named_counted_and_left_out_at_every_site(kind, outcome):
    frame = hospitals(kind, outcome)
    arms = frame.groupby("drug").score.mean()
    assert abs(arms[0] - arms[1]) > 3 * standard_error(frame), "a plain comparison would not be misled"
    result, said = run_with_warnings(frame)
    assert result.model.study.outcome.kind == outcome
    assert_left_out_and_named(frame, kind, result, said)


@pytest.mark.parametrize(
    ("kind", "options"), list(zip(["two conditions", "stages", "cut-off", "missing"], RECIPES[1:], strict=True))
)
def test_every_learner_and_method_leaves_them_out_at_the_target(kind, options):
    frame = hospitals(kind, "number", sites="A")
    assert_left_out_and_named(frame, kind, *run_with_warnings(frame, **options))


@pytest.mark.parametrize(("kind", "outcome", "options"), list(zip(GROUPS, OUTCOMES * 2, RECIPES[::-1], strict=False)))
def test_at_donors_alone_they_do_not_mislead_the_target(kind, outcome, options):
    frame = hospitals(kind, outcome, sites="BC")
    (result, said), here = run_with_warnings(frame, **options), frame[frame.hospital == "A"]
    assert {text[:17] for text in said if text.startswith("No overlap")} == {"No overlap at 'B'", "No overlap at 'C'"}
    assert set(result.model.support(here)) == {"ok"}
    assert abs(result.model.effect(here).mean()) < 3 * standard_error(frame)
    assert result.model.site_effects(here).mean().abs().max() < 3.5 * standard_error(here)


@pytest.mark.filterwarnings("ignore:No overlap")
@pytest.mark.parametrize("kind", ["level", "stages", "missing"])
@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_their_outcomes_change_nothing_that_a_donor_sends(kind):
    frame, key = hospitals(kind, "number"), SiteKey.generate("B")
    study = draft_study(frame, treatment="drug", outcome="score", covariates=COVARIATES, sites={"B": key.public})
    rows = frame[frame.hospital == "B"]
    tables = rows, rows.assign(score=rows.score - 20 * rows.one_arm)
    assert len({encode_body(prepare(Site(study, key, table)).content) for table in tables}) == 1


def test_by_files(tmp_path):
    frame = hospitals("cut-off", "yes-no")
    paths = Network(frame, covariates=COVARIATES, propensity=None).write(tmp_path)
    for name in "BC":
        with pytest.warns(DataWarning, match=f"No overlap at '{name}'.*'egfr'"):
            share_files(Site.of(SiteSettings.read(paths[name])), tmp_path / "A" / "payloads", ask=lambda lines: True)
    paths["A"].write_text(paths["A"].read_text() + 'payloads = "payloads"\n')
    settings = SiteSettings.read(paths["A"])
    with pytest.warns(DataWarning) as caught:
        result = combine_files(Site.of(settings), settings)
    assert result.model.sites == tuple("ABC")
    assert_left_out_and_named(frame, "cut-off", result, [str(warning.message) for warning in caught])


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_a_target_whose_arms_do_not_overlap_at_all_is_refused():
    frame = hospitals("level", "number")
    with pytest.raises(InputError, match=r"'age'|'stage'"):
        run(
            frame.assign(drug=np.where(frame.stage < "III", 0, 1 * (frame.age > 60))),
            covariates=COVARIATES,
            propensity=None,
        )


def test_balance_is_shown_where_treatment_was_not_randomised(result):
    frame = hospitals("level", "number", sites="")
    frame["drug"] = 1 * (np.random.default_rng(1).logistic(size=len(frame)) < (frame.age - 60) / 12)
    overlap, here = run_with_warnings(frame)[0].summary["overlap"], frame[frame.hospital == "A"]
    (age,), arms = (each for each in overlap["balance"] if each["covariate"] == "age"), here.groupby("drug").age
    assert age["before"] == pytest.approx((arms.mean()[1] - arms.mean()[0]) / np.sqrt(arms.var().mean()), abs=0.08)
    assert abs(age["after"]) < 0.15 < 0.5 < age["before"]
    assert sum(band["treated"] for band in overlap["propensities"]) == here.drug.sum()
    assert overlap["left_out"] == result.summary["overlap"]["balance"] == []


@pytest.mark.parametrize("rows", [100, 400])
def test_the_far_end_of_a_smooth_propensity_is_seldom_taken_for_such_a_group(rows):
    found = 0
    for seed in range(100, 200):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(rows, 3))
        found += bool(one_arm_regions(X, (1, 1, 1), rng.logistic(size=rows) < X[:, 0], is_randomised=False))
    assert found <= 12
