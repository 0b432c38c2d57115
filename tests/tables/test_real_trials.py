"""Each public trial runs as it stands."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tedma_flwr import DataWarning, simulate
from tests.support import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
INDO = {"site": "site", "treatment": "rx", "outcome": "outcome", "better": "lower", "propensity": 0.5}
INDO["covariates"] = ["age", "risk", "gender", "sod", "pep", "recpanc"]


def assert_near_the_plain_difference(result, rows, treated, outcome):
    own = result.summary["doubly_robust_effect"]
    assert result.summary["rows"] == outcome[rows].notna().sum()
    assert abs(own["estimate"] - (outcome[rows & treated].mean() - outcome[rows & ~treated].mean())) < 1.5 * own["se"]


@pytest.mark.parametrize("target", ["1_UM", "2_IU", "3_UK", "4_Case"])
def test_each_site_of_the_indomethacin_trial(target):
    path = shared_file("data/indo_rct.csv")
    options = INDO | {"treated": "1_indomethacin", "event": "1_yes", "covariates": [*INDO["covariates"], "asa"]}
    if target in ("3_UK", "4_Case"):
        with pytest.warns(DataWarning, match="fewer rows or events than its policy|too few rows or outcomes"):
            assert simulate(path, target=target, **options).summary["borrowed"]
        return
    frame, result = pd.read_csv(path), simulate(path, target=target, **options)
    assert_near_the_plain_difference(result, frame.site == target, frame.rx > "1", 1.0 * (frame.outcome == "1_yes"))


def test_the_stata_file_agrees_with_the_csv():
    frame = pd.read_csv(shared_file("data/indo_rct.csv")).replace(r"^\d_", "", regex=True)
    stata = simulate(shared_file("data/indo_rct.dta"), target="IU", treated="indomethacin", **INDO)
    text = simulate(frame, target="IU", treated="indomethacin", **INDO)
    assert_allclose(stata.effects.effect, text.effects.effect)
    assert stata.summary["sites"] == text.summary["sites"]


@pytest.mark.parametrize("target", ["KY", "MN", "MS", "NY"])
def test_each_site_of_the_periodontal_trial(target):
    path = shared_file("data/opt.csv")
    covariates = ["Age", "Black", "Hisp", "Education", "Hypertension", "BMI", "Use.Tob", "BL.PD.avg", "BL.GE"]
    columns = {"site": "Clinic", "treatment": "Group", "treated": "T", "outcome": "V5.PD.avg"}
    frame, result = pd.read_csv(path), simulate(path, target=target, covariates=covariates, **columns)
    # The arms differ at baseline, so the yardstick is the analysis of covariance.
    own = frame[frame.Clinic == target].dropna(subset="V5.PD.avg")
    design = np.column_stack([own.Group == "T", own["BL.PD.avg"], np.ones(len(own))])
    effect = result.summary["doubly_robust_effect"]
    assert result.summary["rows"] == len(own)
    assert abs(effect["estimate"] - np.linalg.lstsq(design, own["V5.PD.avg"])[0][0]) < 1.5 * effect["se"]


def test_the_insurance_trial_with_its_tiny_sites():
    path, covariates = shared_file("data/social_insure.csv"), ["age", "male", "risk_averse", "ricearea_2010"]
    columns = {"site": "village", "treatment": "intensive", "outcome": "takeup_survey", "propensity": 0.5}
    frame, result = pd.read_csv(path), simulate(path, target="dukou", covariates=covariates, **columns)
    assert_near_the_plain_difference(result, frame.village == "dukou", frame.intensive == 1, frame.takeup_survey)


def test_the_wild_years_of_birth_are_warned_of_and_drive_nothing():
    path = shared_file("data/pipeline_bad_tipper.csv")
    columns = {"site": "datacollection", "treatment": "condition", "outcome": "tipper_personjudg", "target": 4}
    with pytest.warns(DataWarning, match="'yearbirth'.*lies far"):
        result = simulate(path, covariates=["yearbirth", "gender"], categories=["gender"], **columns)
    assert 0 < result.effects.effect.min() < result.effects.effect.max() < 3
