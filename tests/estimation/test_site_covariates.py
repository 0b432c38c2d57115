"""Site covariates: in the network model, in the meta-regression, and in the study."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from tedma_flwr import InputError, simulate
from tedma_flwr.estimation.inference.meta_regression import MetaRegression
from tedma_flwr.report.digest import digest_lines

COLUMNS = {"site": "site", "target": 0, "treatment": "z", "outcome": "y", "propensity": 0.5}


def dosed(seed, target_rows=50, sites=16):
    """The sites' effects have a standard deviation of 0.3, of whose variance the dose explains nine tenths."""
    rng = np.random.default_rng(seed)
    dose, other = rng.normal(size=(2, sites))
    site = np.repeat(np.arange(sites), [target_rows, *[400] * (sites - 1)])
    effect, z = 0.5 + 0.3 * (0.95 * dose + 0.31 * other), rng.integers(2, size=len(site))
    frame = pd.DataFrame({"site": site, "dose": (50 + 10 * dose.round(1))[site], "z": z})
    return frame.assign(y=z * effect[site] + rng.normal(size=len(site))), effect[0]


def test_the_meta_regression_is_weighted_least_squares_at_the_spread_that_leaves_no_excess():
    rng = np.random.default_rng(0)
    columns, errors = rng.normal(size=(20, 2)), rng.uniform(0.1, 0.3, 20)
    effects = columns @ [0.4, 0] + rng.normal(0, np.hypot(errors, 0.3))
    ours = MetaRegression.of(effects, errors, np.column_stack([columns, columns.sum(axis=1)]))
    theirs = sm.WLS(effects, sm.add_constant(columns), 1 / (errors**2 + ours.spread**2)).fit()
    assert theirs.scale == pytest.approx(1)
    assert_allclose([[each["low"], each["high"]] for each in ours.slopes.values()], theirs.conf_int()[1:])
    assert MetaRegression.of(effects[:3], errors[:3], columns[:3]) is None


def test_a_covariate_that_explains_most_of_the_spread_narrows_a_small_targets_interval_by_a_quarter():
    widths, errors = np.zeros((2, 2, 5))
    for seed in range(5):
        frame, truth = dosed(seed)
        for at, names in enumerate(([], ["dose"])):
            model = simulate(frame, **COLUMNS, site_covariates=names).model
            (low,), (high,) = model.effect_interval(frame[:1])
            widths[at, seed], errors[at, seed] = high - low, model.effect(frame[:1])[0] - truth
    assert widths[1].mean() < 0.75 * widths[0].mean()
    assert np.mean(errors[1] ** 2) < np.mean(errors[0] ** 2)


def test_the_summary_gives_the_slope_of_a_number_and_of_a_level():
    frame = dosed(0)[0].assign(income=lambda rows: np.where(rows.site % 3, "high", "low"))
    result = simulate(frame, **COLUMNS, site_covariates=["dose", "income"], new_site=True)
    dose, income = result.summary["meta_regression"]["terms"]
    assert dose["low"] < 0.0285 * dose["step"] < dose["high"]
    assert (income["level"], income["reference"]) == ("low", "high")
    assert result.summary["meta_regression"]["explained"] > 0.6
    assert "The sites' effects go with dose" in "\n".join(digest_lines(result.summary))
    assert result.model.study.fingerprint == result.model.study.model_copy(update={"site_covariates": {}}).fingerprint


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda rows: rows.dose + (rows.index == 3), {}, "one value for each site"),
        (lambda rows: rows.dose.mask(rows.site == 2), {}, "is empty at the site '2'"),
        (lambda rows: rows.dose, {"covariates": ["dose"]}, "two roles"),
        (lambda rows: rows.dose, {"pool_small": True}, "pooled sites"),
    ],
)
def test_what_is_no_fact_about_a_site_is_refused(change, options, words):
    with pytest.raises(InputError, match=words):
        simulate(dosed(0, sites=4)[0].assign(dose=change), **COLUMNS, site_covariates=["dose"], **options)


@pytest.mark.parametrize("new_site", [False, True])
def test_sites_that_differ_as_their_dose_says_are_borrowed_from_and_not_blamed(new_site):
    rng, site = np.random.default_rng(0), np.repeat(np.arange(7), [40, *[400] * 6])
    dose, z = np.array([30, 0, 10, 20, 40, 50, 60])[site], rng.integers(2, size=len(site))
    frame = pd.DataFrame({"site": site, "dose": dose, "z": z, "y": z * (dose - 25) / 10 + rng.normal(size=len(z))})
    result = simulate(frame, **COLUMNS, site_covariates="dose", new_site=new_site)
    assert not result.flags
    assert result.summary["average_effect"]["estimate"] == pytest.approx(0.5, abs=0.2)
    assert result.summary["sites"][0]["weight"] < 0.2
    assert len(result.summary["sensitivity"]["without"]) == 3


def test_a_new_site_whose_class_a_covariate_tells_gets_a_verdict():
    rng, site = np.random.default_rng(0), np.repeat(np.arange(8), 400)
    frame = pd.DataFrame({"site": site, "income": np.where(site < 4, "high", "low"), "z": rng.integers(2, size=3200)})
    frame["y"] = frame.z * np.where(site < 4, 2, -1) + rng.normal(size=3200)
    unknown, known = (simulate(frame, **COLUMNS, site_covariates=each, new_site=True) for each in (None, ["income"]))
    assert (unknown.summary["verdict"]["direction"], known.summary["verdict"]["direction"]) == ("unclear", "helps")
