"""What the summary says of the whole network, against statsmodels and known truths."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import t as student
from statsmodels.stats.meta_analysis import combine_effects

from tedma_flwr.estimation.inference.across_sites import random_effects
from tests.support import network_frame, run


@pytest.mark.parametrize(("sites", "spread", "unit"), [(3, 1.0, 1.0), (12, 0.5, 1e4), (40, 0.3, 1e-3)])
def test_the_meta_analysis_is_paule_and_mandels(sites, spread, unit):
    rng = np.random.default_rng(sites)
    errors = rng.uniform(0.1, 0.4, sites)
    effects = 1 + spread * rng.normal(size=sites) + errors * rng.normal(size=sites)
    ours, theirs = random_effects(effects * unit, errors * unit), combine_effects(effects, errors**2, "iterated")
    margin = student.ppf(0.975, sites - 2) * np.sqrt(theirs.tau2 + theirs.sd_eff_w_re**2)
    assert_allclose(
        np.array([ours.average["estimate"], ours.average["se"], ours.spread, *ours.prediction.values()]) / unit,
        [
            theirs.mean_effect_re,
            theirs.sd_eff_w_re,
            theirs.tau2**0.5,
            *(theirs.mean_effect_re + np.array([-margin, margin])),
        ],
        rtol=1e-4,
    )
    assert ours.i_squared == pytest.approx(theirs.i2)


def test_sites_that_agree_have_no_spread_and_two_have_no_prediction_interval():
    found = random_effects(np.array([1.0, 1.1]), np.array([0.3, 0.4]))
    assert (found.spread, found.i_squared, found.prediction) == (0, 0, None)
    assert (found.average["estimate"], found.average["se"]) == pytest.approx((1.036, 0.24))


def test_the_forest_plot_shows_each_sites_own_regression(frame, result):
    usual = frame[frame.hospital == "A"]
    centred = frame.assign(age=frame.age - usual.age.mean(), sex=(frame.sex == "F") - (usual.sex == "F").mean())
    assert [site["name"] for site in result.summary["network"]["sites"]] == list("ABCDE")
    for site in result.summary["network"]["sites"]:
        fit = smf.ols("score ~ drug * (age + sex)", centred[frame.hospital == site["name"]]).fit()
        assert site["estimate"] == pytest.approx(fit.params.drug, abs=fit.bse.drug)
        assert site["se"] == pytest.approx(fit.bse.drug, rel=0.25)
    assert {each["covariate"] for each in result.summary["modifiers"] if each["evident"]} == {"age", "sex"}


def test_one_odds_ratio_is_found_and_not_taken_for_effect_modification():
    frame = network_frame(rows=1500, sites="ABCD")
    log_odds = -1.5 + (frame.age - 60) / 10 + 0.8 * (frame.hospital == "A")
    frame["score"] = np.random.default_rng(1).binomial(1, expit(log_odds - 0.6 * frame.drug))
    summary = run(frame, better="lower").summary
    untreated, treated = (expit(log_odds[frame.hospital == "A"] - 0.6 * arm).mean() for arm in (0, 1))
    ratios = {each["measure"]: each for each in summary["relative_effects"]}
    assert ratios["risk ratio"]["low"] < treated / untreated < ratios["risk ratio"]["high"] < 1
    needed = summary["number_needed_to_treat"]
    assert needed["to"] == "benefit"
    assert needed["low"] < 1 / (untreated - treated) < needed["high"]
    lowest, *_, highest = summary["baseline_risk_groups"]
    assert highest["estimate"] < 1.5 * lowest["estimate"] < 0
    assert not any(each["evident"] for each in summary["modifiers"])
