"""Reading tables with a time to an event, several arms, strata, or covariates alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tedma_flwr import DataWarning, InputError, draft_study, simulate
from tedma_flwr.roles.donor import rows_digest
from tedma_flwr.tables.drafting.study import draft_columns
from tedma_flwr.tables.encoding.rows import encode_rows
from tedma_flwr.tables.read import read_table
from tedma_flwr.tables.review.whole import review
from tedma_flwr.tables.source import TableSource
from tests.tables.trials import ROLES, STUDY, TRIAL, random, rows_of, said, trial

_days = random().exponential(200, 400).round()
SURVIVAL = TRIAL.assign(y=1 * (_days < 150), days=np.minimum(_days, 150))
TIMED = {"time": "days", "horizon": 100}
DOSES = trial(900).assign(arm=np.tile(["placebo", "low", "high"], 300))
ARMS = {"treated": ["low", "high"], "propensity": "equal"}


def with_cell(frame, column, value, row=7):
    return frame.assign(**{column: frame[column].astype(object).mask(frame.index == row, value)})


@pytest.mark.parametrize(
    ("flag", "event"),
    [(SURVIVAL.y, None), (1 - SURVIVAL.y, 0), (SURVIVAL.y + 1, 2), (SURVIVAL.y.map({0: "alive", 1: "dead"}), "Dead")],
)
def test_every_coding_of_the_flag_gives_the_same_rows(flag, event):
    rows = rows_of(SURVIVAL.assign(y=flag), event=event, **TIMED)
    assert_array_equal(rows.outcome, SURVIVAL.y)
    assert_array_equal(rows.time, SURVIVAL.days)
    assert (rows.notes, rows.oddities, rows.cautions) == ((), (), ())


def test_a_time_of_0_is_ordinary_and_a_row_without_a_time_has_no_outcome():
    rows = rows_of(with_cell(with_cell(SURVIVAL, "days", None), "days", 0, row=0), **TIMED)
    assert (rows.left_out["no_outcome"], rows.used[7], rows.time[0]) == (1, False, 0)


def test_a_table_with_no_censoring_drafts_a_study_that_allows_it():
    assert rows_of(SURVIVAL, draft_columns(SURVIVAL.assign(y=1), **ROLES, **TIMED)).outcome.mean() == SURVIVAL.y.mean()


DATES = pd.Timestamp("2021-03-01") + pd.to_timedelta(SURVIVAL.days, "D")


@pytest.mark.parametrize(
    ("frame", "roles", "message"),
    [
        (with_cell(SURVIVAL, "days", -3), {}, "row 8: '-3' is a negative time"),
        (with_cell(SURVIVAL, "y", 2), {}, "has two values.*name it with --competing"),
        (with_cell(SURVIVAL, "y", 2), {"event": 1}, "name it with --competing"),
        (SURVIVAL.assign(days=SURVIVAL.days + 44_000), {}, "no events by the horizon.*dates"),
        (SURVIVAL.assign(days=DATES), {}, "holds dates.*not durations"),
        (SURVIVAL.assign(days=DATES.dt.strftime("%d/%m/%Y")), {}, "holds dates"),
        (SURVIVAL.assign(days=DATES.dt.strftime("%Y%m%d").astype(int)), {}, "holds dates"),
        (SURVIVAL.assign(days=DATES - DATES.min()), {}, "time spans"),
        (with_cell(SURVIVAL, "days", ">150"), {}, "'>150' is not a number"),
        (SURVIVAL.assign(y=SURVIVAL.y + 1), {}, "Name the value that means the event with --event"),
        (SURVIVAL.rename(columns={"y": "CNSR"}), {"outcome": "CNSR"}, "may mark censoring.*--event"),
        (SURVIVAL, {"outcome": "days", "time": "y"}, "Give the flag as --outcome, and the times as --time"),
        (SURVIVAL, {"covariates": ["age", "days"]}, "two roles: the time and a covariate"),
        (SURVIVAL, {"horizon": None}, "needs a horizon"),
        (SURVIVAL, {"horizon": -1}, "number above 0"),
        (SURVIVAL, {"time": None}, "Name the column of times with --time"),
        (SURVIVAL, {"measure": "hazard"}, "'risk' or 'rmst'"),
    ],
)
def test_bad_survival_input_is_named(frame, roles, message):
    with pytest.raises(InputError, match=message):
        draft_study(frame, **ROLES | TIMED | roles)


@pytest.mark.parametrize(("flag", "event"), [(0, None), ("alive", "dead")])
def test_one_site_may_have_no_events_and_a_whole_network_may_not(flag, event):
    with pytest.warns(DataWarning, match="holds only .* The study adds"):
        outcome = draft_study(SURVIVAL.assign(y=flag), **ROLES, **TIMED, event=event).outcome
    assert (outcome.event, outcome.non_event) == (event or "1", str(flag))
    with pytest.raises(InputError, match="there are no events"):
        simulate(SURVIVAL.assign(y=flag, centre="A"), site="centre", target="A", **ROLES, **TIMED, event=event)


@pytest.mark.parametrize(
    ("column", "value", "message"), [("y", 2, "row 8.*--competing"), ("days", -1, "row 8.*negative time")]
)
def test_a_donors_table_gets_the_same_checks(column, value, message):
    with pytest.raises(InputError, match=message):
        rows_of(with_cell(SURVIVAL, column, value), draft_columns(SURVIVAL, **ROLES, **TIMED))


def test_the_review_reads_the_time():
    died = SURVIVAL.rename(columns={"y": "died"})
    assert "looks like a time" in said(died, outcome="days")
    assert said(died, outcome="died", **TIMED) == ""
    assert "nearly the time" in said(
        SURVIVAL.assign(weeks=SURVIVAL.days / 7, y=SURVIVAL.index % 2), covariates=["weeks"], **TIMED
    )
    assert "9999" in said(SURVIVAL.assign(days=SURVIVAL.days.mask(SURVIVAL.index < 9, 9999)), **TIMED)
    assert "or its time is missing" in said(
        SURVIVAL.assign(days=SURVIVAL.days.mask((TRIAL.arm == 1) & (TRIAL.age > 62))), **TIMED
    )


def test_better_follows_the_measure_unless_it_is_given():
    options = ({}, {"measure": "rmst"}, {"better": "higher"})
    found = [draft_study(SURVIVAL, **ROLES, **TIMED, **more).outcome.better for more in options]
    assert found == ["lower", "higher", "higher"]


def test_arms_are_numbered_in_the_order_given_and_a_donor_may_lack_one():
    study = draft_study(DOSES, **ROLES, treated=np.array(["HIGH", "low"]))
    assert (study.treatment.arms, study.treatment.control, study.format) == (("high", "low"), "placebo", 3)
    assert_array_equal(rows_of(DOSES, study).arm, np.tile([0, 2, 1], 300))
    assert_array_equal(rows_of(DOSES[DOSES.arm != "high"], study).arm, np.tile([0, 2], 300))
    with pytest.raises(InputError, match="'pilot' is neither one of the treated values 'high', 'low' nor"):
        rows_of(with_cell(DOSES, "arm", "pilot"), study)


def test_a_further_arm_is_left_out_or_mapped_to_another():
    frame = with_cell(DOSES, "arm", "pilot")
    study = draft_study(frame, **ROLES, **ARMS, control="placebo")
    assert rows_of(frame, study).left_out["other_arm"] == 1
    assert encode_rows(TableSource(levels={"arm": {"pilot": "high"}}).table(study, frame), study).arm[7] == 2


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"control": "placebo"}, "repeat --treated"),
        ({"treated": ["low", "high", "placebo"]}, "all are named as treated"),
        ({"treated": ["low", "hihg"]}, "has no value 'hihg'"),
        ({"treated": ["low", "low"], "control": "placebo"}, "names the arm 'low' twice"),
        (ARMS | {"propensity": 0.5}, "3 arms"),
    ],
)
def test_bad_arms_are_named(roles, message):
    with pytest.raises(InputError, match=message):
        draft_study(DOSES, **ROLES, **roles)


def test_each_arm_is_reviewed_against_the_control():
    is_high = DOSES.arm == "high"
    assert said(DOSES, **ARMS) == ""
    lost = said(DOSES.assign(y=DOSES.y.mask(is_high & (DOSES.age > 65))), **ARMS)
    assert "in the 'high' arm" in lost
    assert "'low'" not in lost
    opposed = DOSES.assign(age=DOSES.age + DOSES.arm.map({"placebo": 0, "low": -5, "high": 5}))
    assert said(opposed, **ARMS).count("looks measured after treatment") == 1
    with pytest.raises(InputError, match="gives away the arm"):
        said(DOSES.assign(infusions=3 * is_high), covariates=["infusions"], **ARMS)


def test_an_arm_that_only_a_site_of_older_patients_opened_is_no_imbalance():
    site = (np.arange(900) >= 450).astype(np.int64)
    frame = DOSES.assign(age=DOSES.age + 20 * site, arm=DOSES.arm.mask((DOSES.arm == "high") & (site == 0), "low"))
    frame = frame.assign(arm=frame.arm.mask((frame.arm == "low") & (site == 1), "high"))
    assert review(read_table(frame), draft_columns(frame, **ROLES, **ARMS), sites=(site, ["young", "old"])) == ()


def stratified(frame, **keys):
    return encode_rows(TableSource(**{"strata": "centre"} | keys).table(STUDY, frame), STUDY)


def test_strata_are_numbered_by_name_and_rows_without_one_form_their_own():
    frame = TRIAL.assign(centre=np.tile([99, 7, np.nan, 7], 100))
    assert_array_equal(stratified(frame, missing=99).stratum, np.tile([2, 1, 0, 1], 100))


def test_patients_may_be_numbered_anew_in_each_stratum():
    frame = TRIAL.assign(block=np.arange(400) % 2, patient_id=np.arange(400) // 2)
    assert len(stratified(frame, strata="block").arm) == 400
    with pytest.raises(InputError, match="'patient_id' repeats"):
        stratified(frame, strata=None)


@pytest.mark.parametrize(
    ("strata", "message"),
    [("row", "no stratum of 'row' holds both"), ("arm", "cannot be the --strata"), ("wrd", "no column 'wrd'")],
)
def test_bad_strata_are_named(strata, message):
    with pytest.raises(InputError, match=message):
        stratified(TRIAL.assign(row=np.arange(400)), strata=strata)


def test_the_rows_digest_notices_a_time_an_arm_or_a_stratum():
    assert rows_digest(rows_of(SURVIVAL, **TIMED)) != rows_digest(rows_of(with_cell(SURVIVAL, "days", 1.5), **TIMED))
    assert rows_digest(rows_of(DOSES, **ARMS)) != rows_digest(rows_of(with_cell(DOSES, "arm", "high"), **ARMS))
    assert rows_digest(stratified(TRIAL, strata="sex")) != rows_digest(rows_of(TRIAL, STUDY))


NEW_SITE = ROLES | {"new_site": True, "treated": "drug", "control": "placebo"}


@pytest.mark.parametrize(
    ("stated", "outcome"),
    [
        ({"kind": "amount"}, ("amount", None, None, "higher")),
        ({"kind": "yes-no", "better": "lower"}, ("yes-no", "1", "0", "lower")),
        ({"event": "dead", "non_event": "alive"}, ("yes-no", "dead", "alive", "higher")),
        ({"event": 0, **TIMED}, ("time-to-event", "0", "1", "lower")),
    ],
)
@pytest.mark.parametrize("frame", [TRIAL[["age", "sex"]], TRIAL.assign(arm="placebo", y=np.nan, days=np.nan)])
def test_a_new_site_drafts_from_covariates_and_what_it_states(frame, stated, outcome):
    study = draft_study(frame, **NEW_SITE, **stated)
    assert (study.outcome.kind, study.outcome.event, study.outcome.non_event, study.outcome.better) == outcome
    assert (study.treatment.arms, study.covariates) == (("drug",), STUDY.covariates)


@pytest.mark.parametrize(
    ("rows", "stated", "message"),
    [
        (400, {"control": None, "kind": "number"}, "--treated and --control"),
        (400, {}, "--event and --non-event, or else .* --kind"),
        (400, {"event": "dead"}, "--non-event"),
        (400, TIMED, "--event and --non-event"),
        (400, {"new_site": False}, "no column 'arm'.*add --new-site"),
        (400, {"kind": "number", "new_site": False}, "--kind is for a new site"),
    ],
)
def test_what_a_new_site_must_state_is_named(rows, stated, message):
    with pytest.raises(InputError, match=message):
        draft_study(TRIAL[["age", "sex"]].head(rows), **NEW_SITE | stated)


def test_too_few_rows_put_no_figure_in_the_study():
    with pytest.warns(DataWarning, match="too few rows .* to describe 'age'"):
        studies = [draft_study(rows[["age", "sex"]], **NEW_SITE, kind="number") for rows in (TRIAL[:12], TRIAL[12:30])]
    assert studies[0].covariates == studies[1].covariates
