"""Reading a time at risk, an entry time, competing events and ADaM's reasons for censoring."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tedma_flwr import DataWarning, InputError, Study, draft_study, simulate
from tedma_flwr.roles.sampling import has_other_time_unit
from tests.tables.test_designs import SURVIVAL, TIMED, with_cell
from tests.tables.trials import ROLES, TRIAL, random, rows_of, said

_years = random().uniform(0.5, 2, 400).round(2)
COUNTS = TRIAL.assign(years=_years, y=random().poisson(2 * _years))
_cause = SURVIVAL.y * random().integers(1, 4, 400)
CAUSES = SURVIVAL.assign(y=_cause.map({0: "alive", 1: "relapse", 2: "death", 3: "transplant"}))
LATE = SURVIVAL.assign(entry=(SURVIVAL.days * random().uniform(-1, 1, 400).clip(0)).round())
EXPOSED, ENTERED = {"exposure": "years"}, TIMED | {"entry": "entry"}
RELAPSE = TIMED | {"event": "relapse", "competing": ["death", "transplant"]}


@pytest.mark.parametrize(
    ("frame", "roles", "message"),
    [
        (with_cell(COUNTS, "y", 1.5), EXPOSED, "row 8: '1.5' is not a count"),
        (with_cell(COUNTS, "y", -1), EXPOSED, "'-1' is not a count"),
        (with_cell(COUNTS.assign(y=COUNTS.y + 1), "years", 0), EXPOSED, "row 8.*time at risk of 0"),
        (with_cell(COUNTS, "years", -2), EXPOSED, "negative time"),
        (COUNTS.assign(years=COUNTS.arm), EXPOSED, "only 0 and 1, as a treatment does"),
        (COUNTS, EXPOSED | {"event": 1}, "takes no --time, --horizon or --event"),
        (COUNTS, EXPOSED | {"covariates": ["years"]}, "two roles: the exposure and a covariate"),
        (LATE, {"entry": "entry"}, "belong to a time to an event"),
        (with_cell(LATE, "entry", 500), ENTERED, "row 8.*after the patient's time.*same origin"),
        (with_cell(LATE, "entry", None), ENTERED, "empty in row 8.*Write 0"),
        (LATE, TIMED | {"entry": "days"}, "two roles"),
        (CAUSES, RELAPSE | {"competing": "death"}, "has two values.*--competing"),
        (CAUSES, RELAPSE | {"competing": ["death", "transplnat"]}, "has no value 'transplnat'"),
        (CAUSES, RELAPSE | {"competing": ["relapse"]}, "cannot compete with itself"),
        (CAUSES.assign(y=None), RELAPSE, "is empty"),
        (CAUSES, RELAPSE | {"event": None}, "Name the value that means the event"),
        (SURVIVAL.assign(y=_cause), TIMED | {"event": 0}, "has two values"),
    ],
)
def test_bad_input_is_named(frame, roles, message):
    with pytest.raises(InputError, match=message):
        draft_study(frame, **ROLES | roles)


def test_clean_tables_of_these_designs_are_quiet():
    assert (said(COUNTS, **EXPOSED), said(LATE, **ENTERED), said(CAUSES, **RELAPSE)) == ("", "", "")


def test_a_row_with_no_time_at_risk_has_no_outcome():
    rows = rows_of(with_cell(with_cell(with_cell(COUNTS, "y", 0), "years", 0), "years", None, row=0), **EXPOSED)
    assert (rows.left_out["no_outcome"], rows.used[0], rows.used[7]) == (2, False, False)


def test_a_time_at_risk_in_another_unit_is_recognised():
    study = draft_study(COUNTS, **ROLES, **EXPOSED)
    tables = COUNTS, COUNTS.assign(y=5 * COUNTS.y), COUNTS.assign(years=12 * COUNTS.years)
    assert [has_other_time_unit(rows_of(each, study), study) for each in tables] == [False, False, True]


def test_competing_events_are_neither_events_nor_censored_and_a_time_lost_is_better_lower():
    rows = rows_of(CAUSES, **RELAPSE)
    assert_array_equal(rows.outcome, _cause == 1)
    assert_array_equal(rows.follow_up["competing"], _cause > 1)
    assert draft_study(CAUSES, **ROLES, **RELAPSE, measure="rmst").outcome.better == "lower"


def test_one_site_may_lack_a_competing_event_or_any_censoring():
    with pytest.warns(DataWarning, match="no value 'transplant'. The study adds it"):
        study = draft_study(CAUSES[CAUSES.y != "transplant"], **ROLES, **RELAPSE)
    assert rows_of(CAUSES, study).follow_up["competing"].sum() == np.sum(_cause > 1)
    assert draft_study(CAUSES[_cause > 0], **ROLES, **RELAPSE).outcome.non_event == "censored"


def test_in_cnsr_every_value_over_0_is_censoring_unless_it_is_named_as_competing():
    frame, roles = SURVIVAL.assign(CNSR=_cause), TIMED | {"outcome": "CNSR", "event": 0}
    study = draft_study(frame.assign(CNSR=_cause.clip(0, 1)), **ROLES | roles)
    for rows in (rows_of(frame, study), rows_of(frame, **roles)):
        assert_array_equal(rows.outcome, _cause == 0)
    assert_array_equal(rows_of(frame, **roles, competing=1).follow_up["competing"], _cause == 1)
    with pytest.raises(InputError, match="--event"):
        rows_of(frame, **roles | {"event": None})


def test_an_unobserved_start_is_reported_and_a_long_one_refused():
    shifted = LATE.assign(entry=LATE.entry + 15, days=LATE.days + 15)
    assert "first tenth of the time" in said(shifted, **ENTERED)
    ages = LATE.assign(entry=LATE.entry + 60, days=LATE.days + 60, site="A")
    with pytest.raises(InputError, match="nobody is under observation before 60"):
        simulate(ages, site="site", target="A", **ROLES, **ENTERED)


@pytest.mark.parametrize(("frame", "roles"), [(COUNTS, EXPOSED), (LATE, ENTERED), (CAUSES, RELAPSE)])
def test_the_study_file_keeps_them_and_an_older_format_cannot_state_them(frame, roles, tmp_path):
    study, path = draft_study(frame, **ROLES, **roles), tmp_path / "study.toml"
    study.save(path)
    assert Study.read(path).fingerprint == study.fingerprint
    path.write_text(path.read_text().replace("format = 3", "format = 2"))
    with pytest.raises(InputError, match="format = 3"):
        Study.read(path)
