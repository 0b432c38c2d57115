"""Tables of a registry that would give a wrong answer in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest

from tedma_flwr import DataWarning, InputError, draft_study, simulate
from tedma_flwr.report.methods_paragraph import methods_paragraph

ROLES = {"treatment": "drug", "outcome": "y"}


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    drawn = {"drug": rng.integers(2, size=600), "days": rng.exponential(500, 600).round() + 1}
    return pd.DataFrame({"site": np.repeat(["A", "B"], 300), **drawn, "y": rng.poisson(0.7, 600)})


def test_a_cause_that_is_empty_for_the_censored_is_refused(rows):
    rows["y"] = rows.y.map({1: "relapse", 2: "death"})
    roles = ROLES | {"time": "days", "horizon": 365, "event": "relapse", "competing": "death"}
    with pytest.raises(InputError, match=r"only 'death', 'relapse' and .* add --empty-means-no y"):
        draft_study(rows, **roles)
    assert simulate(rows, site="site", target="A", empty_means_no="y", **roles).summary["rows"] == 300


@pytest.mark.parametrize("lacking", [np.nan, 0.0])
def test_a_time_at_risk_that_only_those_with_events_have_is_refused(rows, lacking):
    with pytest.raises(InputError, match=r"for all patients without the event.* for which they were at risk"):
        draft_study(rows.assign(days=rows.days.where(rows.y > 0, lacking)), **ROLES, exposure="days")


@pytest.mark.parametrize("name", ["days_dx_to_treatment", "days_to_drug_start", "treatment_start_day"])
def test_a_wait_for_the_treatment_is_taken_for_an_entry(rows, name):
    wait = rows.drug * (np.arange(600) % 200)
    rows = rows.assign(**{name: wait}, y=1 * (rows.y > 0))[wait < rows.days]
    with pytest.warns(DataWarning, match=f"add --entry {name}"):
        draft_study(rows, **ROLES, time="days", horizon=365)
    with warnings.catch_warnings(action="error", category=DataWarning):
        draft_study(rows.rename(columns={name: "days_on_treatment"}), **ROLES, time="days", horizon=365)


def test_a_mean_over_rows_says_that_it_leaves_their_weights_out(rows):
    rows = rows.drop(columns="days").assign(w=1 + np.arange(600) % 3)
    model = simulate(rows, site="site", target="A", **ROLES, weights="w").model
    with pytest.warns(DataWarning, match="its weight 'w' is not used"):
        model.ate(rows)


def test_the_methods_paragraph_names_strata(rows):
    rows = rows.drop(columns="days").assign(centre=np.arange(600) % 3)
    plain, within = (simulate(rows, site="site", target="A", **ROLES, strata=each) for each in (None, "centre"))
    assert "within strata" in methods_paragraph(within.forwardable_summary)
    assert "within strata" not in methods_paragraph(plain.forwardable_summary)
