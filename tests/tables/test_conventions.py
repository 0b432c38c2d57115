"""Keeping rows and naming codes: in Python, in a settings file and on the command line."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from tedma_flwr import DataWarning, InputError, TableFile, draft_study
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.tables.encoding.rows import encode_rows
from tests.support import COLUMNS, FLAGS, run, tedma, true_effect
from tests.tables.trials import ROLES, STUDY, TRIAL, assert_same, rows_of, saved

PATIENTS = TRIAL.assign(USUBJID=[f"S-{number}" for number in TRIAL.index], DTYPE="", ITTFL="Y")
ADAM = pd.concat(
    [
        PATIENTS.assign(PARAMCD="NOTE", y="see chart"),
        PATIENTS.assign(PARAMCD="SBP"),
        PATIENTS.assign(PARAMCD="SBP", DTYPE="LOCF", y=0),
    ]
)


def test_only_kept_rows_are_judged_and_they_keep_their_numbers(tmp_path):
    keep = ["paramcd=sbp", "DTYPE=", "ITTFL=yes"]
    assert_same(rows_of(TableFile(saved(ADAM, tmp_path), keep=keep)), rows_of(TRIAL))
    with pytest.raises(InputError, match=r"row 401 \(line 402\): '<5'"):
        rows_of(TableFile(saved(ADAM.assign(age="<5"), tmp_path), keep=keep), STUDY)
    either = rows_of(TableFile(saved(TRIAL, tmp_path), keep=["age=60", "age=61.0"]))
    assert len(either.outcome) == TRIAL.age.isin([60, 61]).sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "PARAMCD=OS"}, "never 'OS'.*'NOTE', 'SBP'"),
        ({"keep": {"PARAMCD": "NOTE", "DTYPE": "LOCF"}}, "never 'LOCF' among the rows that are kept"),
        ({"keep": "SBP"}, "COLUMN=VALUE"),
        ({"keep": "PARAM=SBP"}, "Did you mean 'PARAMCD'"),
        ({"keep": "PARAMCD=SBP"}, "'USUBJID' repeats.*'DTYPE'"),
        ({"missing": "agee=9"}, "Did you mean 'age'"),
        ({"id": "SUBJID"}, "Did you mean 'USUBJID'"),
        ({"id": "age", "keep": "PARAMCD=SBP"}, "cannot be the --id"),
        ({"empty_means_no": "died"}, "no column 'died'"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        draft_study(ADAM, **ROLES, **options)


@pytest.mark.parametrize("missing", ["999", "[999, -9]", '["y=999"]', "{ AVAL = [999] }"])
def test_settings_may_use_the_sites_names_or_the_studys(missing, tmp_path):
    gap = TRIAL.index % 10 == 0
    saved(ADAM.assign(y=ADAM.y.mask(np.tile(gap, 3), 999)).rename(columns={"y": "AVAL"}), tmp_path)
    (tmp_path / "site.toml").write_text(
        f'data = "rows.csv"\nid = "USUBJID"\nmissing = {missing}\nkeep = {{ PARAMCD = "SBP", DTYPE = "" }}\n'
        '[columns]\ny = "AVAL"'
    )
    rows = encode_rows(SiteSettings.read(tmp_path / "site.toml").table(STUDY), STUDY)
    assert_same(rows, rows_of(TRIAL.assign(y=TRIAL.y.mask(gap))))


def test_no_covariates_give_no_columns():
    study = draft_study(TRIAL, treatment="arm", outcome="y")
    assert rows_of(TRIAL, study).X.shape == (len(TRIAL), 0)


def test_without_covariates_a_run_gives_the_average_effect(frame, tmp_path):
    alike = frame[frame.hospital <= "C"]
    flags = "--site hospital --target A --treatment drug --outcome score --propensity 0.5 --json"
    done = tedma("simulate", saved(alike, tmp_path), *flags.split(), "--out", tmp_path)
    summary = json.loads(done.stdout)
    borrowed, alone = summary["average_effect"], summary["doubly_robust_effect"]
    assert borrowed["low"] < true_effect(alike[alike.hospital == "A"]).mean() < borrowed["high"]
    assert borrowed["high"] - borrowed["low"] < alone["high"] - alone["low"]
    for none in ([], None):
        assert run(alike, covariates=none).model.effect(alike[:3]) == pytest.approx([borrowed["estimate"]] * 3)


def test_cautions_reach_the_summary_and_quoted_cells_do_not(frame):
    later = frame.score + np.random.default_rng(0).normal(0, 0.2, len(frame))
    with pytest.warns(DataWarning):
        summary = run(frame.assign(age=later, bmi=frame.bmi.fillna(7777))).summary
    assert sum("'age' looks measured after treatment" in caution for caution in summary["warnings"]) == 1
    assert "7777" not in " ".join(summary["warnings"])


def test_settings_for_the_trials_table_also_serve_new_patients(frame, result, tmp_path):
    result.model.save(tmp_path / "model.tedma")
    (tmp_path / "site.toml").write_text('id = "patient"\nkeep = "week=12"\nmissing = ["score=999", "bmi=-9"]')
    new = frame[COLUMNS["covariates"]][:30]
    done = tedma("predict", "model.tedma", saved(new.fillna(-9), tmp_path), "--site", "site.toml", cwd=tmp_path)
    assert pd.read_csv(io.StringIO(done.stdout)).effect.to_numpy() == pytest.approx(result.model.effect(new))


def long_and_coded(frame):
    """Each hospital numbers its patients from 1."""
    coded = frame.assign(bmi=frame.bmi.fillna(-99), patient=frame.groupby("hospital").cumcount())
    return pd.concat([coded.assign(week=0, score=0.0), coded.assign(week=12)])


def test_simulate_and_predict_take_the_flags(frame, result, tmp_path):
    path, where = saved(long_and_coded(frame), tmp_path), ["--site", "hospital", "--target", "A"]
    flags = ["--keep", "week=12", "--missing", "-99", "--id", "patient"]
    done = tedma("simulate", path, *where, *FLAGS, *flags, "--json", "--out", tmp_path)
    assert json.loads(done.stdout)["average_effect"] == pytest.approx(result.summary["average_effect"])
    assert pd.read_csv(tmp_path / "effects.csv").row[0] == len(frame) + 1
    printed = pd.read_csv(io.StringIO(tedma("predict", tmp_path / "model.tedma", path, *flags).stdout))
    assert printed.effect.to_numpy() == pytest.approx(result.model.effect(frame))


def test_a_code_is_noticed_in_rows_to_predict_for(frame, result):
    with pytest.warns(DataWarning) as caught:
        result.model.effect(frame.fillna({"bmi": 99}))
    assert any("--missing bmi=99" in str(warning.message) for warning in caught)


def test_a_simulation_refuses_repeats_at_any_site(frame):
    long = long_and_coded(frame)
    with pytest.raises(InputError, match=r"'patient' repeats.*--keep week=12"):
        run(long[(long.week == 12) | (long.hospital == "D")])


def test_a_simulation_says_each_thing_once_and_spares_a_site_named_as_a_code(frame):
    hospital = frame.hospital.replace("B", "999")
    ward = frame.ward.mask(frame.hospital != "A", "east")
    lost = (frame.hospital == "C") & (frame.drug == 1) & (frame.index % 5 == 0)
    spoilt = frame.assign(hospital=hospital, ward=ward, bmi=frame.bmi.fillna(888), score=frame.score.mask(lost, 999))
    with pytest.warns(DataWarning) as caught:
        assert "999" in run(spoilt, missing=999).model.sites
    notes = [str(warning.message) for warning in caught]
    for words in ("888", "is constant", "at site 'C' is missing for"):
        assert sum(words in note for note in notes) == 1, words


def test_a_simulation_names_the_site_whose_flag_is_yes_or_empty(frame):
    event = np.where(frame.score > 7, "Y", np.where(frame.hospital == "C", "", "N"))
    with pytest.raises(InputError, match=r"at site 'C' holds only 'Y'.*--empty-means-no"):
        run(frame.assign(score=event))
    assert draft_study(frame.assign(score=event), **COLUMNS, empty_means_no="score").outcome.non_event == "N"
