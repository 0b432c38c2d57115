"""Counts, late entry and competing events: against statsmodels, lifelines and known truths."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from lifelines import AalenJohansenFitter, CoxPHFitter, KaplanMeierFitter
from numpy.testing import assert_allclose

from simulations.lone_donor import LoneDonor, key_of
from tedma_flwr import InputError, Policy, draft_study, simulate
from tedma_flwr.estimation.checks.own_rows import doubly_robust_effect
from tedma_flwr.estimation.inference.survival_figures import survival_curves
from tedma_flwr.report.digest import digest_lines
from tedma_flwr.roles.sampling import sample_of

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
ROLES = {"treatment": "z", "outcome": "y"}
TIMED = {"time": "time", "horizon": 1.0}


def sample_for(frame, study=None, **stated):
    study = study or draft_study(frame, **ROLES, **stated, sites={"donor": key_of(0).public})
    donor = LoneDonor.of(frame, study)
    return sample_of(donor.site, donor.rows, np.ones(len(frame), bool), leaves_site=False)[0]


def log_ratio(sample):
    return sample.anchor + sample.log_rank.score.sum() / sample.log_rank.slope


def counts(rng, rows, rate=1.5, ratio=0.6, dispersion=0.8, prognosis=0.3):
    x, z = rng.normal(size=rows), rng.integers(2, size=rows)
    years = rng.uniform(0.1, 1.5, rows) * (1 + z) * np.exp(-0.2 * x)
    frailty = rng.gamma(1 / dispersion, dispersion, rows) if dispersion else 1.0
    rates = rate * np.exp(prognosis * x)
    frame = pd.DataFrame({"x": x, "z": z, "years": years, "y": rng.poisson(rates * ratio**z * years * frailty)})
    return frame, rates.mean() * (ratio - 1)


def spells(rng, rows, ratio=0.6, killing=1.0, competing=0.0, late=0.0):
    """The treated enter late. Whoever had an event before then is not in the table."""
    x, z = rng.normal(size=rows), rng.integers(2, size=rows)
    event = rng.weibull(1.4, rows) / (0.7 * ratio**z) ** (1 / 1.4)
    other = rng.exponential(size=rows) / (competing * killing**z + 1e-12)
    entry = late * rng.uniform(-0.3, 1, rows).clip(0) * z
    times = np.array([entry + rng.uniform(0.3, 2.5, rows), event, other])
    frame = pd.DataFrame({"x": x, "z": z, "entry": entry, "time": times.min(axis=0), "y": times.argmin(axis=0)})
    return frame[frame.time > frame.entry].reset_index(drop=True)


def incidence(ratio, competing):
    moments = (np.arange(2000) + 0.5) / 2000
    return np.mean(0.7 * ratio * 1.4 * moments**0.4 * np.exp(-0.7 * ratio * moments**1.4 - competing * moments))


@pytest.mark.parametrize("dispersion", [0.0, 1.0])
def test_a_rate_ratio_and_its_error_are_those_of_a_negative_binomial_regression(dispersion):
    frame = counts(np.random.default_rng(0), 3000, dispersion=dispersion)[0]
    sample = sample_for(frame, covariates=["x"], exposure="years")
    model = sm.NegativeBinomial if dispersion else sm.Poisson
    peer = model(frame.y, sm.add_constant(frame[["z", "x"]]), exposure=frame.years).fit(disp=0)
    assert log_ratio(sample) == pytest.approx(peer.params.z, abs=0.5 * peer.bse.z)
    assert sample.working_variance**0.5 == pytest.approx(peer.bse.z, rel=0.08)
    assert sample.dispersion == pytest.approx(peer.params.get("alpha", 0.0), abs=0.15)


@pytest.mark.parametrize(("rate", "dispersion"), [(0.15, 0.0), (2.0, 1.5)])
def test_a_sites_figures_for_a_count_have_no_bias_and_honest_errors(rate, dispersion):
    rng, found = np.random.default_rng(1), []
    sites = {"donor": key_of(0).public}
    study = draft_study(counts(rng, 300)[0], **ROLES, covariates=["x"], exposure="years", propensity=0.5, sites=sites)
    for _ in range(120):
        frame, truth = counts(rng, 400, rate, dispersion=dispersion, prognosis=0.6)
        sample = sample_for(frame, study)
        own = doubly_robust_effect(sample)
        found.append(
            [(log_ratio(sample) - np.log(0.6)) / sample.working_variance**0.5, (own["estimate"] - truth) / own["se"]]
        )
    assert_allclose(np.mean(found, axis=0), 0, atol=0.3)
    assert_allclose(np.std(found, axis=0), 1, atol=0.2)


def test_late_entry_gives_lifelines_curves_and_hazard_ratio():
    frame = spells(np.random.default_rng(2), 4000, late=0.8)
    sample, moments = sample_for(frame, entry="entry", **TIMED), np.array([0.2, 0.6, 1.0])
    fits = [KaplanMeierFitter().fit(arm.time, arm.y, entry=arm.entry) for _, arm in frame.groupby("z")][::-1]
    curves = np.array([fit.predict(moments) for fit in fits])
    assert_allclose(survival_curves(sample, moments), curves, atol=0.003)
    assert doubly_robust_effect(sample)["estimate"] == pytest.approx(curves[1, -1] - curves[0, -1], abs=0.004)
    cut = frame.assign(y=frame.y * (frame.time <= 2), time=frame.time.clip(upper=2))
    peer = CoxPHFitter().fit(cut, "time", "y", entry_col="entry", formula="z")
    assert log_ratio(sample) == pytest.approx(peer.params_.z, abs=0.01)
    assert sample.working_variance**0.5 == pytest.approx(peer.standard_errors_.z, rel=0.04)


@pytest.mark.parametrize("late", [0.0, 0.6])
@pytest.mark.parametrize("measure", ["risk", "rmst"])
def test_competing_events_give_lifelines_cumulative_incidence_and_time_lost(late, measure):
    frame = spells(np.random.default_rng(3), 4000, ratio=1.0, killing=3.0, competing=0.4, late=late)
    sample = sample_for(frame, competing=2, measure=measure, entry="entry" if late else None, **TIMED)
    moments, curves = (np.arange(200) + 1) / 200, []
    for _, arm in frame.groupby("z"):
        fit = AalenJohansenFitter(calculate_variance=False).fit(arm.time, arm.y, 1, entry=arm.entry)
        curves.insert(0, fit.predict(moments).to_numpy())
    assert_allclose(1 - np.array(survival_curves(sample, moments)), curves, atol=0.004)
    difference = curves[0] - curves[1]
    expected = difference[-1] if measure == "risk" else difference.mean()
    assert doubly_robust_effect(sample)["estimate"] == pytest.approx(expected, abs=0.004)


def test_with_nobody_lost_a_competing_event_is_a_patient_who_stays_free_of_the_event():
    """Fine and Gray's model is then Cox's, with those patients followed to the end."""
    frame = spells(np.random.default_rng(4), 3000, killing=3.0, competing=0.4).query("y > 0 or time > 1")
    sample, has_event = sample_for(frame, competing=2, **TIMED), (frame.y == 1) & (frame.time <= 1)
    peer = CoxPHFitter().fit(frame.assign(y=has_event, time=frame.time.where(has_event, 1.0)), "time", "y", formula="z")
    assert log_ratio(sample) == pytest.approx(peer.params_.z, abs=0.01)
    assert sample.working_variance**0.5 == pytest.approx(peer.standard_errors_.z, rel=0.04)


def test_the_own_rows_estimate_has_honest_errors_with_both_late_entry_and_competing_events():
    rng, design = np.random.default_rng(5), {"killing": 2.0, "competing": 0.4, "late": 0.6}
    stated = {"competing": 2, "entry": "entry", "sites": {"donor": key_of(0).public}}
    study, truth = (
        draft_study(spells(rng, 400, **design), **ROLES, **TIMED, **stated),
        incidence(0.6, 0.8) - incidence(1, 0.4),
    )
    found = [doubly_robust_effect(sample_for(spells(rng, 500, **design), study)) for _ in range(120)]
    errors = [(each["estimate"] - truth) / each["se"] for each in found]
    assert abs(np.mean(errors)) < 0.3
    assert np.std(errors) == pytest.approx(1, abs=0.2)


def network(table, sites=5):
    return pd.concat([table(np.random.default_rng(site)).assign(site=site) for site in range(sites)], ignore_index=True)


@pytest.mark.parametrize("new_site", [False, True])
def test_a_treatment_that_prevents_the_event_by_killing_is_shown_to(new_site):
    frame = network(lambda rng: spells(rng, 500, ratio=1.0, killing=4.0, competing=0.3))
    result = simulate(frame, site="site", target=0, **ROLES, **TIMED, competing=[2], propensity=0.5, new_site=new_site)
    main, competing = result.summary["average_effect"], result.summary["survival"]["competing"]
    moments = (np.arange(2000) + 0.5) / 2000
    one, zero = (np.mean(rate * np.exp(-0.7 * moments**1.4 - rate * moments)) for rate in (1.2, 0.3))
    assert main["low"] < incidence(1, 1.2) - incidence(1, 0.3) < main["high"]
    assert main["estimate"] < -0.05
    assert 0 < competing["low"] < one - zero < competing["high"] < 2 * (one - zero)
    assert "makes it more likely" in " ".join(digest_lines(result.summary))


def test_an_idle_drug_is_idle_though_the_treated_enter_late():
    frame = network(lambda rng: spells(rng, 600, ratio=1.0, late=0.8))
    told, untold = (
        simulate(frame, site="site", target=0, **ROLES, **TIMED, entry=each).summary for each in ("entry", None)
    )
    assert told["average_effect"]["low"] < 0 < told["average_effect"]["high"]
    assert told["average_effect"]["se"] < told["doubly_robust_effect"]["se"]
    assert untold["average_effect"]["high"] < -0.05
    assert any("--entry entry" in warning for warning in untold["warnings"])


def test_the_unit_of_the_exposure_changes_only_the_effects_unit():
    frame = network(lambda rng: counts(rng, 200)[0], sites=3)
    yearly, daily = (
        simulate(each, site="site", target=0, **ROLES, exposure="years", covariates=["x"], propensity=0.5).summary
        for each in (frame, frame.assign(years=365 * frame.years))
    )
    average = yearly["average_effect"]
    assert 365 * daily["average_effect"]["estimate"] == pytest.approx(average["estimate"], abs=0.3 * average["se"])
    assert daily["relative_effects"][0]["measure"] == "rate ratio"


@pytest.mark.parametrize("design", ["count", "competing"])
@pytest.mark.parametrize("rows", [6, 60])
def test_a_target_with_no_events_is_served_by_the_donors(design, rows):
    if design == "count":
        frame, stated = network(lambda rng: counts(rng, 300, rate=0.2, ratio=0.4)[0], 4), {"exposure": "years"}
    else:
        frame = network(lambda rng: spells(rng, 300, ratio=0.4, competing=0.3, late=0.3), 4)
        stated = {"competing": 2, "entry": "entry", **TIMED}
    frame = pd.concat([frame[frame.site == 0][:rows].assign(y=0), frame[frame.site > 0]])
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        result = simulate(frame, site="site", target=0, **ROLES, **stated, covariates=["x"], propensity=0.5)
    assert -0.3 < result.summary["average_effect"]["estimate"] < 0
    assert not any(site["flag"] for site in result.summary["sites"])
    own_error = result.summary["doubly_robust_effect"]["se"]
    assert own_error is None or own_error > 0.01


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ({"exposure": "time"}, "a count"),
        (TIMED | {"entry": "entry"}, "late entry"),
        (TIMED | {"competing": 2}, "competing"),
    ],
)
def test_an_epsilon_is_refused_in_plain_words(stated, words):
    frame = network(lambda rng: spells(rng, 100, competing=0.3 * ("competing" in stated), late=0.3), 3)
    with pytest.raises(InputError, match=f"no guarantee can be given for {words}"):
        simulate(frame, site="site", target=0, **ROLES, **stated, propensity=0.5, policy={1: Policy(epsilon=1)})
