"""Weights and clusters on one site, against statsmodels and against known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from lifelines import CoxPHFitter, KaplanMeierFitter
from numpy.testing import assert_allclose
from scipy.special import expit

from simulations.lone_donor import LoneDonor, key_of
from tedma_flwr import InputError, Policy, draft_study, simulate
from tedma_flwr.base.sampling import Sampling
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.estimation.adjustment.nuisance import cross_fit
from tedma_flwr.estimation.checks.own_rows import doubly_robust_effect
from tedma_flwr.estimation.inference.estimate import mean_of
from tedma_flwr.estimation.outcomes import KINDS
from tedma_flwr.roles import sampling
from tests.report.test_listing import assert_all_listed

COLUMNS = {"site": "site", "target": "A", "treatment": "z", "outcome": "y"}


def wards(seed, sites="A", count=30, rows=20, whole=True):
    """A quarter of the variance lies between the wards. The effect is 1, and grows by a half for each unit of x."""
    rng, ward = np.random.default_rng(seed), np.repeat(np.arange(count * len(sites)), rows)
    z = ward % 2 if whole else rng.integers(2, size=len(ward))
    x, beds = rng.normal(size=len(ward)), rng.normal(size=ward[-1] + 1)[ward]
    y = x + z * (1 + 0.5 * x) + rng.normal(0, 0.58, ward[-1] + 1)[ward] + rng.normal(size=len(ward))
    site = np.repeat(list(sites), count * rows)
    return pd.DataFrame({"site": site, "ward": ward % count, "x": x, "beds": beds, "z": z, "y": y})


def surveyed(seed, sites="A", rows=1500):
    """The effect is 1 + x, and patients with a high x were sought out. Its mean is 1."""
    rng, count = np.random.default_rng(seed), rows * len(sites)
    x, z = rng.normal(size=count), rng.integers(2, size=count)
    frame = pd.DataFrame({"site": np.repeat(list(sites), rows), "x": x, "z": z, "w": np.where(x > 0.5, 1.0, 5.0)})
    return frame.assign(y=x + z * (1 + x) + rng.normal(size=count))[rng.random(count) < 1 / frame.w]


def sample_of(frame, covariates=(), kind="number", propensity=0.5, weight=None, cluster=None):
    X, y, drawn = frame[list(covariates)].to_numpy(float), frame.y.to_numpy(float), Sampling.of(weight, cluster)
    rng, treated = np.random.default_rng(0), frame.z.to_numpy() > 0
    return cross_fit(X, (1,) * X.shape[1], treated, y, y, KINDS[kind], propensity, rng, None, drawn)


def average_and_error(sample):
    estimate = sample.treatment_residual @ sample.working_residual / sample.treatment_information
    return estimate, np.sqrt(sample.working_variance * sample.design_effect)


def donor(frame, study=None, **columns):
    sites = {"donor": key_of(0).public}
    study = draft_study(frame if study is None else study, treatment="z", outcome="y", sites=sites, **columns)
    return LoneDonor.of(frame, study)


def test_a_weighted_mean_of_clustered_values_has_the_error_that_statsmodels_gives():
    frame = wards(0).assign(w=np.random.default_rng(1).lognormal(0, 0.3, 600))
    theirs = sm.WLS(frame.y, np.ones(600), frame.w).fit(cov_type="cluster", cov_kwds={"groups": frame.ward})
    ours = mean_of(frame.y.to_numpy(), sampling=Sampling.of(frame.w.to_numpy(), frame.ward.to_numpy()))
    assert_allclose([ours["estimate"], ours["se"]], [theirs.params.iloc[0], theirs.bse.iloc[0]], rtol=0.002)


def test_one_sites_effect_and_error_are_those_of_weighted_least_squares():
    frame = surveyed(0, rows=4000)
    theirs = sm.WLS(frame.y, sm.add_constant(frame.z), frame.w).fit(cov_type="HC1")
    estimate, error = average_and_error(sample_of(frame, weight=frame.w.to_numpy()))
    assert estimate == pytest.approx(theirs.params.z, abs=0.1 * error)
    assert error == pytest.approx(theirs.bse.z, rel=0.03)


def test_one_sites_effect_and_error_are_those_of_a_cluster_robust_regression():
    frame = wards(0, count=80)
    theirs = sm.OLS(frame.y, sm.add_constant(frame.z)).fit(cov_type="cluster", cov_kwds={"groups": frame.ward})
    estimate, error = average_and_error(sample_of(frame, cluster=frame.ward.to_numpy()))
    assert estimate == pytest.approx(theirs.params.z, abs=0.1 * error)
    assert error == pytest.approx(theirs.bse.z, rel=0.06)


def test_a_case_control_sample_gives_the_odds_ratio_and_error_of_a_weighted_logistic_regression():
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=40_000)
    y = 1 * (rng.random(len(z)) < expit(-4.5 + 0.3 * z))
    frame = pd.DataFrame({"z": z, "y": y, "w": np.where(y, 1.0, 50.0)})[(y > 0) | (rng.random(len(z)) < 0.02)]
    table = pd.crosstab(frame.z, frame.y).to_numpy()
    theirs = sm.stats.Table2x2(table)  # weights by outcome cancel in an odds ratio
    estimate, error = average_and_error(sample_of(frame, kind="yes-no", propensity=None, weight=frame.w.to_numpy()))
    assert estimate == pytest.approx(theirs.log_oddsratio, abs=0.2 * error)
    assert error == pytest.approx(theirs.log_oddsratio_se, rel=0.1)


def own_sample(frame, **columns):
    lone = donor(frame, weights="w", **columns)
    return sampling.sample_of(lone.site, lone.rows, np.ones(len(frame), bool), leaves_site=False)[0]


@pytest.mark.filterwarnings("ignore::lifelines.exceptions.StatisticalWarning")
def test_a_case_cohort_sample_gives_the_hazard_ratio_error_and_risks_that_lifelines_gives():
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=6000)
    event, end = rng.exponential(np.exp(2.5 - 0.5 * z)), rng.uniform(0.4, 2, len(z))
    frame = pd.DataFrame({"z": z, "y": 1 * (event < end), "t": np.minimum(event, end)})
    frame = frame.assign(w=np.where(frame.y, 1.0, 10.0))[(frame.y > 0) | (rng.random(len(z)) < 0.1)]
    sample = own_sample(frame, time="t", horizon=1, propensity=0.5)
    theirs = CoxPHFitter().fit(frame, "t", "y", weights_col="w", robust=True)
    estimate, error = average_and_error(sample)
    assert estimate == pytest.approx(theirs.params_.z, abs=0.2 * error)
    assert error == pytest.approx(theirs.standard_errors_.z, rel=0.07)
    zero, one = (KaplanMeierFitter().fit(arm.t, arm.y, weights=arm.w).predict(1) for _, arm in frame.groupby("z"))
    found = doubly_robust_effect(sample)
    assert found["estimate"] == pytest.approx(zero - one, abs=0.2 * found["se"])


def test_a_weighted_count_gives_the_rate_ratio_and_error_of_a_weighted_poisson_regression():
    rng = np.random.default_rng(0)
    z, years = rng.integers(2, size=5000), rng.uniform(1, 2, 5000)
    frame = pd.DataFrame({"z": z, "years": years, "y": rng.poisson(years * np.exp(-1.5 + 0.5 * z))})
    frame = frame.assign(w=np.where(frame.y, 1.0, 5.0))[(frame.y > 0) | (rng.random(len(z)) < 0.2)]
    model = sm.GLM(frame.y, sm.add_constant(frame.z), sm.families.Poisson(), exposure=frame.years, var_weights=frame.w)
    theirs = model.fit(cov_type="HC0")
    estimate, error = average_and_error(own_sample(frame, exposure="years", propensity=0.5))
    assert estimate == pytest.approx(theirs.params.z, abs=0.2 * error)
    assert error == pytest.approx(theirs.bse.z, rel=0.1)


@pytest.mark.parametrize("propensity", [0.5, None])
def test_with_ten_wards_the_sites_own_interval_holds_its_level_and_is_not_far_too_wide(propensity):
    found = []
    for seed in range(120):
        frame = wards(seed, count=10, rows=15)
        sample = sample_of(frame, ["x", "beds"], propensity=propensity, cluster=frame.ward.to_numpy())
        found.append(doubly_robust_effect(sample))
    estimate, se, low, high = pd.DataFrame(found)[["estimate", "se", "low", "high"]].to_numpy().T
    assert np.mean((low < 1) & (high > 1)) > 0.9
    assert 0.8 < np.sqrt(np.mean(se**2)) / estimate.std() < 1.35


def test_only_a_term_that_a_ward_shares_has_the_wards_design_effect():
    frame = wards(0, count=60)
    sample = sample_of(frame, ["x", "beds"], cluster=frame.ward.to_numpy())
    by_x, by_beds = sample.design_effects(sample.X - sample.X.mean(axis=0))
    assert sample.design_effect == pytest.approx(1 + 19 * 0.25, rel=0.35)
    assert by_x < 1.3
    assert by_beds == pytest.approx(sample.design_effect, rel=0.05)


def test_no_cluster_is_parted_by_the_folds_and_each_fold_gets_both_arms():
    frame = wards(0, count=10)
    fold = Sampling.of(None, frame.ward.to_numpy()).folds(frame.z.to_numpy() > 0, np.random.default_rng(0), 5)
    assert frame.assign(fold=fold).groupby("ward").fold.nunique().max() == 1
    assert frame.groupby(fold).z.nunique().tolist() == [2] * 5


def test_capped_weights_leave_the_heaviest_row_its_share_and_change_no_other():
    weight = np.append([60.0, 40.0], np.random.default_rng(0).uniform(1, 2, 200))
    drawn = Sampling.of(weight, None)
    capped = drawn.capped(6)
    assert np.sum(capped**2) / capped.max() ** 2 == pytest.approx(6)
    assert_allclose(capped[2:], drawn.weight[2:])


def test_a_network_with_weights_gives_the_populations_effect_in_any_unit_and_order():
    frame = surveyed(0, "ABCDE")
    result = simulate(frame, **COLUMNS, covariates=["x"], propensity=0.5, weights="w")
    own, average = frame[frame.site == "A"], result.summary["average_effect"]
    assert own.x.mean() > 0.5
    assert average["estimate"] == pytest.approx(np.average(result.model.effect(own), weights=own.w))
    assert average["low"] < 1 + np.average(own.x, weights=own.w) < average["high"] < average["low"] + 0.45
    assert result.summary["sampling"]["effective_rows"] == round(own.w.sum() ** 2 / (own.w**2).sum())
    again = simulate(frame.assign(w=frame.w * 8)[::-1], **COLUMNS, covariates=["x"], propensity=0.5, weights="w")
    assert_allclose(again.model.effect(own), result.model.effect(own))


def test_a_new_site_is_averaged_with_its_weights():
    frame = surveyed(1, "ABCD")
    result = simulate(frame, **COLUMNS, covariates=["x"], weights="w", new_site=True)
    assert result.summary["average_effect"]["estimate"] == pytest.approx(1, abs=0.25)


def test_wards_widen_the_average_and_leave_the_slope_along_a_patients_covariate_as_sure():
    frame, ends = wards(0, "ABCDEF", count=12), pd.DataFrame({"x": [-1.5, 1.5], "beds": 0.0})
    result = simulate(frame, **COLUMNS, covariates=["x", "beds"], propensity=0.5, cluster="ward")
    summary = result.summary
    assert summary["sampling"]["clusters"] == 12
    assert summary["average_effect"]["low"] < 1 < summary["average_effect"]["high"]
    assert 0.07 < summary["average_effect"]["se"] < 0.25  # 72 wards give 0.15
    assert np.diff(result.model.effect(ends))[0] == pytest.approx(1.5, abs=0.4)
    assert summary["warnings"] == []


def test_a_target_with_one_ward_in_an_arm_leans_on_the_donors_alone():
    frame = wards(0, "ABCD", count=10)
    with pytest.warns(UserWarning, match="too few clusters"):
        result = simulate(frame[(frame.site > "A") | (frame.ward < 3)], **COLUMNS, propensity=0.5, cluster="ward")
    assert result.summary["from_donors_alone"]


def test_the_policy_counts_the_effective_size_and_the_clusters():
    frame = surveyed(0, rows=900)
    assert donor(frame, weights="w").content().size == pytest.approx(frame.w.sum() ** 2 / (frame.w**2).sum(), abs=10)
    few_count = frame.assign(w=np.where(np.arange(len(frame)) < 14, 1e4, 1.0))
    assert donor(few_count, frame, weights="w").content() == Refusal("too-few-rows", 10)
    few_heavy = frame.assign(w=np.where(np.arange(len(frame)) < 3, 50.0, 1.0))
    assert donor(few_heavy, frame, weights="w").content() == Refusal("uneven-weights")
    assert donor(wards(0, count=3, rows=40), cluster="ward").content() == Refusal("too-few-clusters")


def test_nothing_is_said_of_a_level_that_lies_in_one_ward_of_an_arm():
    frame = wards(0).assign(wing=lambda rows: np.where(rows.ward < 3, "old", "new"))
    with_wards = donor(frame, covariates=["x", "wing"], cluster="ward", propensity=0.5)
    without = donor(frame.drop(columns="ward"), covariates=["x", "wing"], propensity=0.5)
    assert 0 in without.content().scores.term  # the covariates' terms come in the order of their names
    assert 0 not in with_wards.content().scores.term
    assert_all_listed(with_wards.content(), with_wards.site.study)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"w": -1.0}, {}, "is no weight"),
        ({"w": np.nan}, {}, "is no weight"),
        ({}, {"weights": "x"}, "two roles"),
        ({}, {"weights": "v"}, "There is no column 'v'"),
        ({}, {"learner": "causal-tree"}, "only the default"),
        ({}, {"policy": Policy(epsilon=1), "propensity": 0.5}, "weights or clusters"),
        (
            {"y": lambda rows: 1 * (rows.y > 0), "t": lambda rows: np.exp(rows.x), "e": 0},
            {"time": "t", "horizon": 1, "entry": "e"},
            "late entry",
        ),
        ({"patient_id": 1}, {"cluster": "patient_id"}, "seems to name patients"),
    ],
)
def test_what_cannot_be_done_is_refused(change, options, words):
    with pytest.raises(InputError, match=words):
        simulate(surveyed(0, "AB", 300).assign(**change), **COLUMNS, covariates=["x"], **{"weights": "w", **options})


def test_rows_with_no_weight_are_left_out_and_rows_with_no_cluster_stand_alone():
    frame = wards(0).assign(w=lambda rows: 1.0 * (rows.index >= 20), ward=lambda rows: rows.ward.mask(rows.index > 594))
    rows = donor(frame, weights="w", cluster="ward").rows
    assert (rows.left_out["no_weight"], rows.sampling.cluster.max() + 1) == (20, 29 + 5)
    assert "names no cluster" in rows.notes[-1]


def test_the_columns_are_in_the_fingerprint():
    study = donor(surveyed(0), weights="w").site.study
    assert study.fingerprint != study.model_copy(update={"weights": None}).fingerprint
