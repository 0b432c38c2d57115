"""The average effect without a donor and under the sceptical prior, and the E-value."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tedma_flwr.base.e_value import e_values
from tedma_flwr.estimation.inference.estimate import with_interval
from tedma_flwr.report import decision_conclusions
from tedma_flwr.roles.summarising.sensitivity import under_sceptical_prior
from tests.report.networks import clinical_rows, clinical_run, words
from tests.support import network_frame, run

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")


def test_leaving_a_donor_out_is_running_the_study_without_it(result, frame):
    weights = {site["name"]: site["weight"] for site in result.summary["sites"][1:]}
    without = result.summary["sensitivity"]["without"]
    assert [each["name"] for each in without[:2]] == sorted(weights, key=weights.get, reverse=True)[:2]
    model = run(frame[frame.hospital != without[0]["name"]]).model
    expected = [model.ate(frame[:300]), *model.ate_interval(frame[:300])]
    assert [without[0][key] for key in ("estimate", "low", "high")] == pytest.approx(expected, abs=without[0]["se"] / 2)
    assert "still excludes 0 if any one of" in decision_conclusions.sensitivity(result.summary)


def test_a_finding_that_one_donor_carries_is_said_to_hang_on_it():
    frame, rng = network_frame(rows=2000, sites="AB")[1960:], np.random.default_rng(0)
    noise = np.repeat(rng.normal(size=len(frame) // 2), 2)  # alike in each pair, so that only the effect parts the arms
    frame = frame.assign(drug=np.arange(len(frame)) % 2, score=noise + 0.45 * (np.arange(len(frame)) % 2))
    summary = run(frame, covariates=[]).summary
    (without,), local = summary["sensitivity"]["without"], summary["local_average_effect"]
    assert without["estimate"] == pytest.approx(local["estimate"], abs=local["se"] / 4)
    assert without["low"] < 0 < summary["average_effect"]["low"]
    assert "no longer shows this effect without B" in decision_conclusions.sensitivity(summary)


def test_the_sceptical_prior_is_the_networks_at_twice_its_width():
    def posterior(prior_mean, prior_se, mean=1.0, se=0.5):
        precision = prior_se**-2 + se**-2
        return with_interval((prior_mean * prior_se**-2 + mean * se**-2) / precision, precision**-0.5)

    assert under_sceptical_prior(posterior(3, 0.2), with_interval(1, 0.5)) == pytest.approx(posterior(3, 0.4))
    assert under_sceptical_prior(with_interval(3, 0.2), None) == pytest.approx(with_interval(3, 0.4))


@pytest.mark.parametrize("ratio", [0.4, 1.3, 3.9])
def test_a_confounder_as_strong_as_the_e_value_just_explains_the_ratio(ratio):
    """The worst case: all the treated have the confounder, and one in `strength` of the others."""

    def spurious_ratio(strength):
        return strength / (1 / strength * strength + 1 - 1 / strength)

    expected = brentq(lambda strength: spurious_ratio(strength) - max(ratio, 1 / ratio), 1, 100)
    assert e_values({"estimate": ratio, "low": ratio / 9, "high": ratio * 9}) == pytest.approx((expected, 1))
    assert e_values({"estimate": ratio**2, "low": min(ratio, ratio**3), "high": max(ratio, ratio**3)})[
        1
    ] == pytest.approx(expected)


def test_only_a_study_that_is_not_randomised_has_an_e_value(result, frame, monkeypatch):
    assert result.summary["e_value"] is None
    observed = clinical_run(clinical_rows("registry", sites=3), propensity=None)
    for summary in (observed.summary, observed.forwardable_summary):
        (ratio,) = (each for each in summary["relative_effects"] if each["measure"] == "risk ratio")
        found = summary["e_value"]
        assert (found["of_estimate"], found["of_interval"]) == pytest.approx(e_values(ratio), rel=0.005)
    assert all("The E-value is" in text for text in words(observed, monkeypatch))
    number, target = run(frame[:600], propensity=None).summary, frame[:300]
    standardised = number["average_effect"]["estimate"] / np.sqrt(target.groupby("drug").score.var().mean())
    assert number["e_value"]["risk_ratio"]["estimate"] == pytest.approx(np.exp(0.91 * standardised), rel=0.05)
