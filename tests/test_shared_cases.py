"""Five small tables that the first release got wrong, with narrow intervals and no warning."""

import subprocess
import sys

import pandas as pd
import pytest

from tedma_flwr import DataWarning, simulate
from tests.support import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")


@pytest.fixture(scope="module")
def analyse(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    subprocess.run([sys.executable, shared_file("cases/make_cases.py"), folder], check=True)

    def result(name, *more, propensity=0.5):
        columns = {"site": "site", "treatment": "t", "outcome": "y", "covariates": ["age", *more]}
        return simulate(folder / f"{name}.csv", target="A", **columns, propensity=propensity)

    return result


def effect_for(model, **patient):
    patients = pd.DataFrame([{"age": 60} | patient])
    (low,), (high,) = model.effect_interval(patients)
    return low, model.effect(patients)[0], high


def test_a_drug_that_is_never_given_in_kidney_disease(analyse):
    with pytest.warns(DataWarning, match="at 'A': patients with 'ckd' .* never treated"):
        summary = analyse("contraindicated", "ckd", propensity=None).summary
    assert -1 < summary["average_effect"]["low"] < 0 < summary["average_effect"]["high"] < 1
    assert summary["verdict"]["direction"] == "unclear"


def test_a_rare_marker_that_reverses_the_effect(analyse):
    model = analyse("rare-level", "marker").model
    low, estimate, high = effect_for(model, marker=1)
    assert low < -8 < high
    assert abs(estimate + 8) < 3 or model.support(pd.DataFrame({"age": [60], "marker": [1]}))[0] == "rare-level"


def test_events_among_treated_carriers_alone(analyse):
    low, estimate, high = effect_for(analyse("carriers", "carrier").model, carrier=1)
    assert estimate == pytest.approx(0.6, abs=0.05)
    assert (low, high) == pytest.approx((0.55, 0.70), abs=0.06)


def test_an_age_that_no_site_has_seen(analyse):
    model = analyse("slope").model
    with pytest.warns(DataWarning, match="'age'.*the sites have seen"):
        effect_for(model, age=5)


def test_one_patient_in_a_hundred_is_treated(analyse):
    figure = analyse("rare-treatment", propensity=None).summary["doubly_robust_effect"]
    assert (figure["low"], figure["high"]) == pytest.approx((1.6, 2.25), abs=0.1)
