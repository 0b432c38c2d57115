"""Each fault is noticed, and its innocent look-alike is not."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tedma_flwr import DataWarning, InputError, TableFile, draft_study
from tedma_flwr.tables.drafting.study import draft_columns
from tedma_flwr.tables.read import read_table
from tedma_flwr.tables.review.whole import review
from tests.support import shared_file
from tests.tables.trials import ROLES, STUDY, TRIAL, assert_same, random, rows_of, said, saved, trial

N = len(TRIAL)
SOME = random().random(N) < 0.12


def visits(name, frame=TRIAL):
    frame = frame.assign(**{name: [f"K{number:06}" for number in range(len(frame))]})
    return pd.concat([frame.assign(visit=visit, y=frame.y + 2 - visit) for visit in (0, 1, 2)], ignore_index=True)


@pytest.mark.parametrize("name", ["record_id", "USUBJID", "Patient No.", "id", "Kennung", "患者"])
def test_visits_are_refused_and_the_remedy_works(name, tmp_path):
    path = saved(visits(name), tmp_path)
    with pytest.raises(InputError, match=rf"'{name}' repeats: 'K000000' is in rows 1 and 401.*--keep visit=2"):
        draft_study(path, **ROLES)
    assert_same(rows_of(TableFile(path, keep="visit=2")), rows_of(TRIAL))
    assert draft_study(visits(name), **ROLES, keep={"visit": 2}).covariates == STUDY.covariates


@pytest.mark.parametrize(("name", "again"), [("subject_id", 1), ("Kennung", 12)])
def test_a_few_repeated_patients_are_enough(name, again):
    frame = TRIAL.assign(**{name: random().permutation(N) + 1000})
    with pytest.raises(InputError, match=rf"'{name}' repeats.*copies"):
        rows_of(pd.concat([frame, frame[:again]]))


def test_repeats_are_found_in_a_table_too_large_to_judge_whole():
    large = trial(30_000)
    with pytest.raises(InputError, match="'Kennung' repeats"):
        rows_of(visits("Kennung", large))
    assert "pasted twice" in said(pd.concat([large, large[:5000]]))
    assert not said(large)


def test_a_table_pasted_twice_with_no_identifier(tmp_path):
    assert "row 401 repeats row 1" in said(pd.concat([TRIAL, TRIAL]))
    assert "row 401 repeats row 51" in said(pd.concat([TRIAL, TRIAL[50:90]]))
    assert "pasted twice" in said(pd.concat([TRIAL, TRIAL]).sort_values("age"))
    (tmp_path / "rows.csv").write_text(TRIAL.to_csv(index=False) * 2)
    with pytest.raises(InputError, match=r"row 401.*repeats the header"):
        rows_of(tmp_path / "rows.csv")
    few_values = TRIAL.assign(age=TRIAL.age // 20, y=TRIAL.y > 47)
    assert not said(few_values) + said(few_values.sort_values(list(TRIAL)))


INNOCENT = {
    "household": {"household_id": np.arange(N) // 2},
    "ward": {"ward_no": np.arange(N) % 25},
    "numbered at each centre": {"centre": np.arange(N) // 100, "patient_id": np.arange(N) % 100},
    "CDISC": {"STUDYID": "X1", "USUBJID": np.arange(N), "SUBJID": np.arange(N) % 100},
    "gaps": {"patient_id": [f"P{number}" if number % 3 else "NA" for number in range(N)]},
    "unused dose": {"mg": TRIAL.arm * random().integers(20, 90, N)},
    "year of birth": {"born": 2020 - TRIAL.age},
    "status beside a measurement": {"status": SOME},
    "lists": {"tags": [[1]] * N},
}


@pytest.mark.parametrize("name", INNOCENT)
def test_other_columns_that_repeat_are_no_fault(name):
    assert not said(TRIAL.assign(**INNOCENT[name]))


def test_a_household_is_no_patient(tmp_path):
    path = saved(TRIAL.assign(id=np.arange(N) // 2, line=np.arange(N)), tmp_path)
    with pytest.raises(InputError, match="--not-id id"):
        rows_of(path)
    assert not said(TableFile(path, not_id="ID")) + said(TableFile(path, id="line"))
    with pytest.raises(InputError, match="'id' repeats"):
        rows_of(TableFile(path, id="id"))
    together = TRIAL.assign(household=np.arange(N) // 2, arm=TRIAL.arm[: N // 2].repeat(2).to_numpy())
    assert "'household' are in the same arm" in said(together)


CODED = {
    "999": (TRIAL.y, 999),
    "888": (TRIAL.y, 888),
    "-9": (TRIAL.y, -9),
    "-99 among changes": (TRIAL.y - 47, -99),
    "99.9": (TRIAL.y / 2, 99.9),
    "9 in yes/no": (1 * (TRIAL.y > 47), 9),
    "9 in a scale to 7": (pd.Series(random().integers(1, 8, N)), 9),
    "999 among costs": (pd.Series(random().lognormal(7, 1, N).round()), 999),
}


@pytest.mark.parametrize("name", CODED)
@pytest.mark.parametrize("column", ["y", "age"])
def test_a_code_is_noticed_and_then_equals_an_empty_cell(name, column, tmp_path):
    values, code = CODED[name]
    values = pd.Series(np.random.default_rng(2).permutation(values))
    path = saved(TRIAL.assign(**{column: values.mask(SOME, code)}), tmp_path)
    assert f"--missing {column}={code}" in said(path)
    empty = rows_of(TRIAL.assign(**{column: values.mask(SOME)}))
    for missing in (code, [f"{column}={code}"], {column.upper(): [code, 12345]}):
        rows = rows_of(TableFile(path, missing=missing))
        assert_same(rows, empty)
        assert not rows.notes


def test_a_typing_error_beyond_a_code_does_not_hide_it():
    assert "--missing y=999" in said(TRIAL.assign(y=TRIAL.y.mask(SOME, 999).mask(TRIAL.index == 0, 4500)))


def test_codes_among_yes_and_no(tmp_path):
    coded = np.where(SOME, "9", np.where(TRIAL.sex == "F", "Y", "N"))
    for column in ("sex", "y", "arm"):
        path = saved(TRIAL.assign(**{column: coded}), tmp_path)
        if column == "sex":
            assert "--missing sex=9" in said(path)
        else:
            with pytest.raises(InputError, match="--missing"):
                rows_of(path)
        empty = TRIAL.assign(**{column: pd.Series(coded).mask(SOME)})
        assert_same(rows_of(TableFile(path, missing=9), covariates=["age"]), rows_of(empty, covariates=["age"]))


def test_real_values_are_no_codes():
    rng, alarms = random(), []
    for _ in range(20):
        for values in (
            rng.normal(95, 15, N).round(),
            rng.normal(72, 11, N).round().clip(max=99),
            rng.normal(0, 4, N).round(),
            rng.poisson(2.5, N),
            rng.integers(1, 10, N),
            rng.integers(0, 100, N),
            rng.choice([0, 3, 6, 9], N),
            rng.choice([-1, 0, 1], N),
            rng.lognormal(3, 0.6, N).round(),
        ):
            alarms += re.findall("--missing age=.*", said(TRIAL.assign(age=values)))
    assert not alarms


@pytest.mark.parametrize("propensity", [0.5, None])
def test_a_later_measurement_is_told_from_a_baseline_one(propensity):
    noise, options = random().normal(0, 1, N), {"covariates": ["age", "x"], "propensity": propensity}
    for later in (TRIAL.y + noise, 2.2 * TRIAL.y):
        (caution,) = rows_of(TRIAL.assign(x=later), **options).cautions
        assert "'x' looks measured after treatment" in caution
        assert not re.search(r"\d", caution)
    for effect in (5, 0):
        baseline = TRIAL.y - 5 * TRIAL.arm
        assert not said(TRIAL.assign(x=baseline, y=baseline + effect * TRIAL.arm + 1.2 * noise), **options)


def test_imbalance_is_a_fault_only_after_randomisation():
    draw = random().random(N)
    for side_effect in (draw < 0.1 + 0.4 * TRIAL.arm, np.where(draw < 0.5 * TRIAL.arm, np.nan, draw)):
        frame = TRIAL.assign(x=side_effect)
        assert "more than randomisation allows" in said(frame, covariates=["x"], propensity=0.5)
        assert not said(frame, covariates=["x"])


@pytest.mark.parametrize(
    "dose",
    [
        TRIAL.arm * random().choice([20, 40], N),
        TRIAL.arm * random().uniform(5, 50, N),
        TRIAL.arm * 20 * (np.arange(N) % 50 > 0),
        pd.Series(random().uniform(5, 50, N)).where(TRIAL.arm == 1),
        np.where(TRIAL.arm, random().choice(["low", "high"], N), "placebo"),
    ],
)
def test_a_dose_is_refused(dose):
    with pytest.raises(InputError, match="'dose' gives away the arm"):
        draft_study(TRIAL.assign(dose=dose), **ROLES | {"covariates": ["age", "dose"]})


def test_contraindications_and_cut_offs_are_left_to_the_overlap_check():
    assert not said(TRIAL.assign(sex=SOME, arm=TRIAL.arm * ~SOME))
    assert not said(TRIAL.assign(arm=TRIAL.arm * (TRIAL.age < 65)))
    assert "cut-off" in said(TRIAL.assign(arm=TRIAL.age < 60, born=2020 - TRIAL.age))


@pytest.mark.parametrize(
    ("time", "flag"),
    [("y", "status"), ("AVAL", "CNSR"), ("os_months", "os_event"), ("days_to_stroke", "stroke"), ("futime", "d")],
)
def test_a_time_beside_its_flag(time, flag):
    times = np.ceil(random().exponential(300, N))
    frame = TRIAL.assign(**{time: times.clip(max=365), flag: 1 * (times < 365)})
    assert re.search(f"'{time}' looks like a time, and '{flag}'.*--time", said(frame, outcome=time))
    assert not said(frame.drop(columns=flag).assign(smoking_status=SOME), outcome=time)


@pytest.mark.parametrize(
    ("time", "flag", "noticed"),
    [
        ("time_to_pain_relief", "censored", True),
        ("weeks", "stroke_event", True),
        ("weeks", "adverse_event", False),
        ("cost", "died", False),
    ],
)
def test_names_decide_where_the_values_show_nothing(time, flag, noticed):
    frame = TRIAL.assign(**{time: random().uniform(0, 50, N), flag: np.arange(N) % 3 == 0})
    assert ("--time" in said(frame, outcome=time)) == noticed


def test_unequal_loss_is_counted_at_the_site_and_only_named_in_a_caution():
    lost = random().random(N) < 0.05 + 0.25 * TRIAL.arm
    rows, treated = rows_of(TRIAL.assign(y=TRIAL.y.mask(lost))), (lost & (TRIAL.arm == 1)).sum()
    assert rows.lost_by_arm == {"treated": treated, "control": lost.sum() - treated}
    assert rows.used.tolist() == (~lost).tolist()
    assert f"{treated} of {TRIAL.arm.sum()} treated" in rows.notes[0]
    assert re.fullmatch(r"\D*in the treated arm\D*", rows.cautions[0])
    assert not said(TRIAL.assign(y=TRIAL.y.mask(SOME)))


@pytest.mark.parametrize("word", ["none", "None", "-"])
def test_a_word_for_zero_is_named_with_the_loss_in_each_arm(word, tmp_path):
    counts = random().poisson(1.5, N)
    path = saved(TRIAL.assign(y=np.where(counts, counts.astype(str), word)), tmp_path)
    control, treated = np.bincount(TRIAL.arm[counts == 0])
    assert re.search(f"'{word}' counts as missing.* {treated} treated and {control} control", said(path))
    assert not said(TableFile(path, missing=f"y={word}"))


@pytest.mark.parametrize(("yes", "no"), [("Y", "N"), (1, 0), ("yes", "no")])
@pytest.mark.parametrize("column", ["y", "arm", "sex"])
def test_a_flag_that_is_yes_or_empty(column, yes, no, tmp_path):
    ticked = random().random(N) < 0.4
    full = TRIAL.assign(**{column: np.where(ticked, yes, no)})
    path = saved(full.assign(**{column: full[column].where(ticked)}), tmp_path)
    study, message = draft_study(full, **ROLES), f"{np.sum(~ticked)} empty cells.*--empty-means-no {column}"
    with pytest.warns(DataWarning, match=message) if column == "sex" else pytest.raises(InputError, match=message):
        draft_study(path, **ROLES)
    if column != "sex":
        with pytest.raises(InputError, match=message):
            rows_of(path, study)
    assert draft_study(pd.read_csv(path), **ROLES, empty_means_no=[column]).values == study.values
    assert_same(rows_of(TableFile(path, empty_means_no=column), study), rows_of(full))


def test_a_written_na_or_code_in_a_flag_stays_missing(tmp_path):
    path = saved(TRIAL.assign(y=["Y", "", "NA", "9"] * (N // 4)), tmp_path)
    rows = rows_of(TableFile(path, empty_means_no="y", missing=9))
    assert rows.outcome.tolist() == [1, 0] * (N // 4)


REAL = [
    ("ist.csv", "COUNTRY", "RXASP", "dead_or_dependent", 7, {}),
    ("opt.csv", "Clinic", "Group", "V5.PD.avg", 7, {"treated": "T"}),
    ("indo_rct.csv", "site", "rx", "outcome", 3, {"treated": "1_indomethacin", "event": "1_yes"}),
    ("pipeline_bad_tipper.csv", "datacollection", "condition", "tipper_personjudg", 6, {}),
    ("social_insure.csv", "village", "intensive", "takeup_survey", 3, {}),
]


@pytest.mark.parametrize(("file", "site", "treatment", "outcome", "first", "values"), REAL)
def test_real_trials_and_each_of_their_sites_pass_quietly(file, site, treatment, outcome, first, values):
    table = replace(read_table(shared_file(f"data/{file}")), site_column=site)
    covariates = [name for name in table.frame.columns[first:] if name not in (treatment, outcome)]
    study = draft_columns(table, treatment=treatment, outcome=outcome, covariates=covariates, propensity=0.5, **values)
    site_of_row, names = table.column(site).coded()
    assert not review(table, study, sites=(site_of_row, names))
    assert not any(review(table.take(np.flatnonzero(site_of_row == place)), study) for place in range(len(names)))


@pytest.mark.filterwarnings("ignore:.*looks like a code")
@pytest.mark.parametrize("name", ["OCCODE", "FDEAD"])
def test_the_stroke_trials_other_outcomes_are_no_covariates(name):
    with pytest.warns(DataWarning, match=f"'{name}' looks measured after treatment"):
        draft_study(shared_file("data/ist.csv"), treatment="RXASP", outcome="dead_or_dependent", covariates=[name])
