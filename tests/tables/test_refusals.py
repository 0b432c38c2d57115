"""What must give a message and no result, and what works with a warning."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tedma_flwr import DataWarning, InputError, Study, TableFile, draft_study
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.tables.encoding.rows import encode_rows
from tedma_flwr.tables.formats import binary
from tedma_flwr.tables.read import read_for, read_table
from tests.support import run, true_effect
from tests.tables.test_formats import CLEAN, COLUMNS, csv


def encode(content, tmp_path, **options):
    path = tmp_path / "rows.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return encode_rows(read_table(TableFile(path, **options)), draft_study(TableFile(path, **options), **COLUMNS))


def with_cell(name, text, **options):
    frame = CLEAN.astype(object)
    frame.loc[4, name] = text
    return csv(frame, **options)


THOUSANDS = [f"{cost:,.0f}" for cost in CLEAN.cost]
WHOLE = CLEAN.assign(bmi=27)
DAYS = pd.date_range("2020-01-30", periods=4).repeat(15)
BAD = {
    "doubled": (csv(CLEAN.assign(AGE=1)), "2 columns named 'age'"),
    "misspelt": (csv().replace("age", "ages"), "no column 'age'.*Did you mean 'ages'"),
    "commas": (csv(WHOLE.assign(cost=THOUSANDS)), r"'cost', row \d.*two ways.*--decimal"),
    "points": (csv(WHOLE.assign(cost=THOUSANDS), sep=";").replace(",", "."), "two ways"),
    "one thousand": (with_cell("bmi", "1,234"), r"'bmi', row 5 \(line 6\): '1,234' reads two ways"),
    "two marks": (with_cell("bmi", "27,5", sep=";"), "row 5.*'27,5' reads two ways"),
    "bound": ("Title\n\n" + with_cell("age", "<5"), r"'age', row 5 \(line 8\): '<5' is not a number"),
    "after long notes": (csv(CLEAN.assign(age=[1, 2, "<5", *CLEAN.age[3:]], note="a\nb")), r"row 3 \(line 6\)"),
    "unit": (with_cell("cost", "12 kg"), "'cost', row 5.*'12 kg' is not a number"),
    "all units": (csv(CLEAN.assign(age=(CLEAN.age // 5).astype(str) + " kg")), "'age', row 1.*is not a number"),
    "long units": (csv(CLEAN.assign(age=(CLEAN.age // 10).astype(str) + " mm Hg")), "'age', row 1.*is not a number"),
    "mostly bounds": (csv(CLEAN.assign(age=["<5"] * 55 + [5, 6, 7, 8, 9])), "'<5' is not a number"),
    "ditto marks": (csv(CLEAN.assign(note=["", "@", "", ""] * 15)).replace("@", '"'), "row 2.*takes in the rows"),
    "infinity": (with_cell("bmi", "inf"), "'bmi', row 5"),
    "identifier": (csv(CLEAN.assign(age=np.random.default_rng(0).permutation(60) + 1001)), "'age'.*identifier"),
    "sparse identifier": (csv(CLEAN.assign(age=[f"P-{n}" * (n < 25) for n in range(60)])), "'age'.*identifier"),
    "text identifier": (csv(CLEAN.assign(age=[f"P-{n}" for n in range(60)])), "'age'.*identifier"),
    **{
        f"date {form}": (csv(CLEAN.assign(age=DAYS.strftime(form))), "'age' holds dates")
        for form in (
            "%d%b%y",
            "%d%b%Y:%H:%M:%S",
            "%d. %m. %Y",
            "%b %d %Y",
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%d.%m.%y",
            "%d%b%Y",
            "%Y%m%d",
            "%Y-%m-%d %H:%M",
        )
    },
    "totals": (csv() + "30,99999,,,,", "row 61.*totals"),
    "empty": (b"", "is empty"),
    "blank": (b"\xef\xbb\xbf \r\n", "is empty"),
    "header only": (csv(CLEAN[:0]), "no rows"),
    "cut in a row": (csv()[:-12], r"row 60 \(line 61\).*cut short"),
    "cut in quotes": (csv(quoting=1)[:-2], "row 60.*cut short"),
    "open quote": (with_cell("smoker", "@1").replace("@", '"'), "row 5.*quotes"),
    "extra cell": (with_cell("bmi", "27@5").replace("@", ","), "row 5.* 7 cells"),
    "binary": (np.random.default_rng(0).bytes(4000), "binary"),
    "zeros at the end": (csv().encode() * 9 + bytes(99), "binary"),
    "cut UTF-16": (csv().encode("utf-16")[:-1], "cut short"),
    "mixed encodings": (csv().encode() + "1,5,5,5,Süd,1".encode("cp1252"), "line 62.*mix encodings"),
}


@pytest.mark.parametrize("name", BAD)
def test_the_message_names_the_file_and_the_place(name, tmp_path):
    with pytest.raises(InputError, match=BAD[name][1]) as raised:
        encode(BAD[name][0], tmp_path)
    assert "rows.csv" in str(raised.value)


def test_a_number_that_reads_two_ways_is_settled_by_other_columns_or_by_the_user(tmp_path):
    assert_array_equal(encode(csv(CLEAN.assign(cost=THOUSANDS)), tmp_path).outcome, CLEAN.cost.round())
    assert_array_equal(encode(BAD["points"][0], tmp_path, decimal=",").outcome, CLEAN.cost.round())
    small = CLEAN.assign(cost=[f"{1 + n / 7:.3f}" for n in range(60)])
    for text in (csv(small.assign(bmi=27)), csv(small, sep=";"), csv(small, sep=";").replace(".", ",")):
        assert_allclose(encode(text, tmp_path).outcome, 1 + np.arange(60) / 7, atol=1e-3)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "MOST_BYTES", 1 << 20)
    with pytest.raises(InputError, match="limit of 1 MB"):
        encode(pack(csv().encode() + b"1,5,5,5,nord,1\n" * 80_000), tmp_path)


def test_dates_in_a_frame_and_codes_that_only_look_like_measurements():
    with pytest.raises(InputError, match="holds dates"):
        draft_study(CLEAN.assign(age=DAYS), **COLUMNS)
    for levels in (
        ["10 mg", "20 mg"],
        ["<65", ">=65"],
        ["0_no", "1_yes"],
        ["+", "-"],
        [f"{n}0-{n}9" for n in range(2, 8)],
    ):
        assert set(draft_study(CLEAN.assign(age=np.resize(levels, 60)), **COLUMNS).values["age"]) == set(levels)


def test_an_unused_column_does_not_settle_the_decimal_mark(tmp_path):
    path, heights = tmp_path / "rows.csv", 1.501 + np.arange(60) / 500
    path.write_text(csv(CLEAN.assign(cost=heights, bmi=27, ticked=["1,2", "3"] * 30), float_format="%.3f"))
    study = draft_study(path, **COLUMNS)
    assert_allclose(encode_rows(read_for(study, path), study).outcome, heights)


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+2", "3.931"])
def test_a_workbooks_errors_and_numbers_stored_as_text_are_not_guessed(cell, tmp_path):
    frame = CLEAN.astype(object)
    frame.loc[4, "cost"] = cell
    frame.to_excel(tmp_path / "rows.xlsx", index=False)
    with pytest.raises(InputError, match=r"'cost', row 5 \(line 6\)"):
        encode((tmp_path / "rows.xlsx").read_bytes(), tmp_path)


def test_a_score_labelled_none_is_a_number(tmp_path):
    path, pain = tmp_path / "rows.dta", np.arange(60) % 7
    labels = {"cost": {0: "None"}, "smoker": {0: "None", 1: "Any"}}
    pyreadstat.write_dta(CLEAN.assign(cost=pain), path, variable_value_labels=labels)
    rows = encode(path.read_bytes(), tmp_path)
    assert_array_equal(rows.outcome, pain)
    assert rows.missing["smoker"] == 0


def test_levels_that_are_equal_as_numbers_match():
    study = draft_study(CLEAN.assign(ward=[0.1, 0.5, 1] * 20), **COLUMNS, categories=["ward"])
    for own in (["0.10", ".5", "01"], np.float32([0.1, 0.5, 1])):
        assert encode_rows(read_table(CLEAN.assign(ward=np.tile(own, 20))), study).missing["ward"] == 0


def test_a_wild_outcome_does_not_show_in_the_summary(frame, result):
    with pytest.warns(DataWarning):
        own = run(frame.assign(score=frame.score.mask(frame.index == 0, 19577))).summary["doubly_robust_effect"]
    assert own["estimate"] == pytest.approx(result.summary["doubly_robust_effect"]["estimate"], abs=0.2)


def test_a_site_or_level_called_na_survives_where_it_is_named(frame, result, network):
    renamed = frame.replace({"hospital": {"A": "NA", "B": "None"}, "ward": {"north": "NA"}})
    with pytest.warns(DataWarning, match="'None' names no site"):
        assert run(renamed, target="NA").model.sites == ("NA", "C", "D", "E")
    values = network.study.model_dump()
    values["covariates"][2]["levels"] = ["east", "NA", "west"]
    values["sites"]["None"] = values["sites"].pop("B")
    own = run(renamed, target="NA", study=Study(**values), treatment=None, outcome=None, covariates=None)
    assert "None" in own.model.sites
    assert own.summary["missing_values"]["ward"] == 0
    pain = CLEAN.assign(ward=["None", "Mild", "Severe"] * 20)
    with pytest.warns(DataWarning, match="'None' counts as missing"):
        draft_study(pain, **COLUMNS)
    assert "None" in draft_study(pain, **COLUMNS, categories=["ward"]).values["ward"]


def test_one_spelling_of_a_sites_number_is_as_good_as_another(frame):
    numbers = frame.hospital.map(ord) - 64
    mixed = [(number, float(number), f" {number}", f"{number}.0")[row % 4] for row, number in enumerate(numbers)]
    assert (
        run(frame.assign(hospital=mixed), target=1.0).summary == run(frame.assign(hospital=numbers), target="1").summary
    )


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_what_one_site_lacks_is_warned_of(frame):
    frame = frame.copy()
    frame.loc[frame.hospital == "B", ["bmi", "age"]] = np.nan, 60
    frame.loc[(frame.hospital == "B") & (frame.ward == "west"), "ward"] = "east"
    with pytest.warns(
        DataWarning, match="site 'B', 'age' is constant; 'bmi' is missing in every row; 'ward' is never 'west'"
    ):
        assert "B" in run(frame).model.sites


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_a_category_with_100_levels_works_and_its_notes_are_few(frame):
    frame = frame.assign(ward=[f"w{n}" for n in np.random.default_rng(0).integers(100, size=len(frame))])
    with pytest.warns(DataWarning) as caught:
        model = run(frame.assign(hospital=np.append(frame.hospital[:900], np.arange(600) % 12))).model
    notes = [str(own.message) for own in caught]
    assert "has 100 levels" in notes[0]
    assert sum("is never" in note for note in notes) <= 6
    assert any("more notes" in note for note in notes)
    assert np.mean((model.effect(frame) - true_effect(frame)) ** 2) < 0.3


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_wild_values_drive_neither_the_fit_nor_a_prediction(frame, result):
    wild = frame.assign(age=np.where(np.arange(len(frame)) % 25 == 0, 19577, frame.age))
    with pytest.warns(DataWarning, match="'age', row 1: '19577' lies far"):
        model = run(wild).model
    assert np.mean((model.effect(frame) - true_effect(frame)) ** 2) < 0.2 * true_effect(frame).var()
    with pytest.warns(DataWarning, match="lies far"):
        effects = result.model.effect(frame.assign(age=19577))
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        assert_array_equal(effects, result.model.effect(frame.assign(age=110)))
    # The study's range ends four standard deviations from the centre.
    assert_allclose(effects, true_effect(frame.assign(age=100)), atol=0.5)


@pytest.mark.filterwarnings("ignore:.*not Unicode")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_by_notepad(encoding, tmp_path):
    study, path = draft_study(CLEAN, **COLUMNS), tmp_path / "file.toml"
    study.save(path)
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert Study.read(path) == study
    path.write_bytes('data = "Süd.csv"\r\n[policy]\r\nmin_arm = 20'.encode(encoding))
    assert SiteSettings.read(path).data.name == "Süd.csv"
    for text, message in [
        ("[policy]\nmin_arms = 20", "Did you mean 'min_arm'"),
        (r'data = "C:\data"', "single quotes"),
    ]:
        path.write_bytes(text.encode(encoding))
        with pytest.raises(InputError, match=message):
            SiteSettings.read(path)
