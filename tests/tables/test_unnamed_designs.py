"""A table of a design that the user did not name is noticed, and a clean one stays quiet."""

import numpy as np
import pandas as pd
import pytest

from tedma_flwr import DataWarning, InputError, simulate
from tedma_flwr.tables.drafting.study import draft_columns
from tedma_flwr.tables.encoding.rows import encode_rows
from tedma_flwr.tables.encoding.strata import with_strata
from tedma_flwr.tables.read import read_table
from tests.tables.trials import ROLES, TRIAL, random, said, saved, trial

TIMED = {"time": "days", "horizon": 300}


def timed(frame, rng, entry=0.0):
    event, end = entry + rng.exponential(400, len(frame)), entry + rng.uniform(200, 800, len(frame))
    return frame.assign(y=1 * (event < end), days=np.ceil(np.minimum(event, end)))


@pytest.mark.parametrize("name", ["entry", "tstart", "days_to_enrolment", "EntryTime", "t0", "left_trunc", "v17"])
@pytest.mark.parametrize("in_both_arms", [False, True])
def test_an_entry_time_is_named_with_its_flag(name, in_both_arms, tmp_path):
    entry = (random().uniform(0, 300, 400) * (TRIAL.arm | in_both_arms)).round()
    frame = timed(TRIAL, np.random.default_rng(2), entry).assign(**{name: entry})
    assert f"add --entry {name} " in said(saved(frame, tmp_path), **TIMED)


@pytest.mark.parametrize("name", ["years_followed", "person_years", "pyrs", "exposure", "FUTime", "at risk", "months"])
def test_a_time_at_risk_is_named_with_its_flag(name):
    rng = random()
    time = rng.uniform(0.2, 3, 400).round(2)
    assert f"add --exposure {name} " in said(TRIAL.assign(y=rng.poisson(1.5 * time), **{name: time}))


def test_a_yes_no_outcome_with_unequal_follow_up_is_sent_to_a_time():
    rng = random()
    frame = TRIAL.assign(y=1 * (rng.random(400) < 0.2), follow_up=rng.uniform(1, 2, 400) * (1 + TRIAL.arm))
    assert "add --time follow_up and a --horizon" in said(frame)


@pytest.mark.parametrize("name", ["sampling_weight", "svywt", "WTMEC2YR", "ipw", "pweight", "weight", "w"])
def test_a_sampling_weight_is_named_with_its_flag(name):
    assert f"add --weights {name} " in said(TRIAL.assign(**{name: np.where(TRIAL.y > 50, 1, 5)}))


def platform(rng, rows=600):
    late = np.arange(rows) >= rows / 2
    arm = np.where(late, rng.choice(["none", "low", "high"], rows), rng.choice(["none", "low"], rows))
    day = pd.Timestamp("2020-03-01") + pd.to_timedelta(np.arange(rows), "D")
    return trial(rows).assign(arm=arm), {"period": 1 + late, "Stage": np.where(late, "II", "I"), "rand_date": day}


@pytest.mark.parametrize("name", ["period", "Stage", "rand_date"])
def test_an_arm_that_is_absent_in_one_period_is_named_until_the_periods_are_strata(name):
    frame, columns = platform(random())
    arms = {"treated": ["low", "high"], "control": "none"}
    assert f"'high' is absent in one period of {name!r}" in said(frame.assign(**{name: columns[name]}), **arms)
    table = with_strata(read_table(frame.assign(**columns)), "period")
    assert not encode_rows(table, draft_columns(table, **ROLES, **arms)).cautions


@pytest.mark.parametrize("seed", range(12))
def test_clean_tables_stay_quiet(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.choice([40, 150, 600, 3000]))
    frame = trial(rows, seed).assign(
        weight=rng.normal(78, 16, rows).round(),
        birth_weight=rng.normal(3.3, 0.6, rows),
        w=rng.integers(1, 4, rows),
        age_at_entry=rng.normal(60, 10, rows).round(),
        entry_year=rng.integers(2015, 2021, rows),
        start_dose=rng.choice([5, 10, 20], rows),
        years_of_school=rng.integers(6, 18, rows),
        period=rng.integers(3, size=rows),
        stage=rng.choice(["I", "II", "III"], rows),
        months=rng.uniform(1, 60, rows),
        followup_visit=rng.normal(180, 5, rows).round(),
    )
    survival = timed(frame, rng)
    earlier = {"pfs_days": np.minimum(survival.days, rng.exponential(300, rows)), "days_on_drug": survival.days / 2}
    for table, roles in (
        (frame, {}),
        (frame.assign(y=rng.poisson(2, rows)), {}),
        (frame.assign(y=rng.integers(2, size=rows)), {}),
        (survival.assign(**earlier, start=rng.uniform(0, 900, rows)), TIMED),
    ):
        assert "--entry" not in (found := said(table, **roles))
        assert not any(flag in found for flag in ("--exposure", "--weights", "--strata", "without the event"))


@pytest.mark.parametrize(("value", "words"), [(np.nan, "empty"), (0, "0")])
def test_a_time_that_only_those_with_the_event_have_stops_the_run(value, words):
    frame = timed(TRIAL, random()).assign(site=np.tile(["A", "B"], 200))
    with pytest.raises(InputError, match=f"'days' is {words} for all patients without the event"):
        said(frame.assign(days=frame.days.where(frame.y > 0, value)), **TIMED)
    at_one_site = frame.assign(days=frame.days.where((frame.y > 0) | (frame.site == "A"), value))
    with pytest.raises(InputError, match=f"at site 'B' is {words} for all"):
        simulate(at_one_site, site="site", target="A", **ROLES, **TIMED)
    nearly_all = frame.assign(days=frame.days.where((frame.y > 0) | (frame.index < 30), value))
    assert "for most patients without the event" in said(nearly_all, **TIMED)


def test_start_stop_rows_are_advised_to_keep_the_first():
    frame = timed(TRIAL, random()).assign(patient_id=np.arange(400))
    first = frame.assign(start=0, days=frame.days // 2 + 0.5, y=0, interval=1)
    both = pd.concat([first, frame.assign(start=first.days, interval=2)]).sort_values(["patient_id", "interval"])
    for rows in (both, both[::-1]):
        with pytest.raises(InputError, match=r"starts in 'start'.*covariates of the first row") as error:
            said(rows, **TIMED)
        assert "interval=2" not in str(error.value)


def test_a_large_donor_with_no_controls_is_not_called_too_small():
    frame = trial(600).assign(site=np.repeat(["A", "B"], [200, 400]))
    with pytest.warns(DataWarning) as notes:
        simulate(frame[(frame.site == "A") | (frame.arm == 1)], site="site", target="A", **ROLES, propensity=0.5)
    told = " ".join(str(note.message) for note in notes)
    assert "no control rows" in told
    assert "too small" not in told
