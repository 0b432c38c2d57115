"""However a site saved the table, the study and the encoded rows are those of the clean frame."""

import gzip
import sys
import unicodedata

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

from tedma_flwr import DataWarning, InputError, TableFile, draft_study
from tedma_flwr.tables.encoding.rows import encode_rows
from tedma_flwr.tables.read import read_for
from tests.support import FIXTURES

COLUMNS = {"treatment": "drug", "outcome": "cost", "covariates": ["age", "bmi", "ward", "smoker"]}


def clean_frame(rows=60):
    rng = np.random.default_rng(0)
    columns = {
        "drug": rng.permutation(rows) % 2,
        "cost": rng.uniform(100, 90_000, rows).round(2),
        "age": rng.integers(20, 90, rows),
        "bmi": np.where(np.arange(rows) % 7 == 3, np.nan, rng.normal(27, 4, rows).round(1)),
        "ward": np.array(["Süd", "nord", "Île", None], object)[np.arange(rows) % 4],
        "smoker": rng.integers(2, size=rows),
    }
    return pd.DataFrame(columns)


CLEAN = clean_frame()
STUDY = draft_study(CLEAN, **COLUMNS)


def assert_clean(data):
    """Both under the agreed study, and under one drafted from this very table."""
    for study in (STUDY, draft_study(data, **COLUMNS)):
        rows = encode_rows(read_for(study, data), study)
        assert_array_equal(rows.X[:, :2], CLEAN[["age", "bmi"]])
        assert_array_equal(rows.X[:, 2:5].argmax(axis=1), CLEAN.smoker)
        assert_array_equal(rows.X[:, 5:].argmax(axis=1), CLEAN.ward.map({"nord": 0, "Süd": 1, "Île": 2}).fillna(3))
        assert_array_equal(rows.outcome, CLEAN.cost)
        assert_array_equal(rows.treated, CLEAN.drug)
        assert not any(rows.left_out.values())


def csv(frame=CLEAN, **options):
    return frame.to_csv(index=False, **options)


def grouped(group, mark, **options):
    costs = [f"{cost:,.2f}".translate({44: group, 46: mark}) for cost in CLEAN.cost]
    return csv(CLEAN.assign(cost=costs), decimal=mark, **options)


def answers(no, yes):
    return csv(CLEAN.assign(**{name: CLEAN[name].map({0: no, 1: yes}) for name in ("drug", "smoker")}))


TEXTS = {
    "plain": csv(),
    **{f"delimiter {sep!r}": csv(sep=sep) for sep in ";\t|"},
    "sep line": "sep=;\r\n" + csv(sep=";"),
    "decimal comma": csv(sep=";", decimal=","),
    "decimal comma in quotes": csv(decimal=","),
    "thousands": grouped(",", "."),
    "German": grouped(".", ",", sep=";"),
    "French": grouped("\u202f", ",", sep=";"),
    "Swiss": grouped("'", ".", sep=";"),
    **{f"line end {end!r}": csv(lineterminator=end) for end in ("\r\n", "\r", "\r\r\n")},
    "no last line end": csv().rstrip(),
    "title": "Export; ward 3, final\n\nBy: cost\n" + csv(),
    "padded title": "Export;;;;;\nDate:;2024-01-02;by;x;;\n;;;;;\n" + csv(sep=";", decimal=","),
    "empty rows": "\n\n" + csv().replace("\n1,", "\n,,,,,\n \n\n1,", 3) + ",,,,,\n\n",
    "empty columns": "".join(f",{line},,\n" for line in csv().splitlines()),
    "index": CLEAN.to_csv(),
    "all quoted": csv(quoting=1),
    "space after comma": csv(quoting=1).replace('","', '", "'),
    "note over two lines": csv(CLEAN.assign(note='a "b",\nc')),
    "case and padding": csv().upper().replace(",", " , "),
    "decomposed": unicodedata.normalize("NFD", csv()),
    "floats": csv(CLEAN.astype({"drug": float, "smoker": float, "age": float})),
    **{
        f"missing {word}": csv(na_rep=word)
        for word in ("NA", "N/A", "NULL", ".", "None", "#N/A", "   ", "missing", "-")
    },
    **{f"answers {pair}": answers(*pair) for pair in [("no", "yes"), ("N", "Y"), ("FALSE", "True")]},
}


@pytest.mark.filterwarnings("ignore:.*counts as missing")
@pytest.mark.parametrize("name", TEXTS)
def test_text(name, tmp_path):
    (tmp_path / "rows.csv").write_bytes(TEXTS[name].encode())
    assert_clean(tmp_path / "rows.csv")


@pytest.mark.filterwarnings("ignore:.*not Unicode")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings_and_gzip(encoding, pack, tmp_path):
    (tmp_path / "rows").write_bytes(pack(csv(sep="\t").encode(encoding)))
    assert_clean(tmp_path / "rows")


@pytest.mark.parametrize(
    ("page", "levels"),
    [
        ("cp1250", ["Plzeň", "Łódź"]),
        ("cp1251", ["север", "юг"]),
        ("cp1253", ["βορράς", "νότος"]),
        ("cp932", ["北病棟", "南病棟"]),
    ],
)
def test_a_code_page_is_settled_by_the_study_or_the_user_or_else_warned_of(page, levels, tmp_path, recwarn):
    frame, path = CLEAN.assign(ward=levels * 30), tmp_path / "rows.csv"
    path.write_bytes(csv(frame).encode(page))
    study = draft_study(frame, **COLUMNS)
    assert encode_rows(read_for(study, path), study).missing["ward"] == 0
    assert draft_study(TableFile(path, encoding=page), **COLUMNS).covariates == study.covariates
    assert not recwarn
    with pytest.warns(DataWarning, match="--encoding"):
        draft_study(path, **COLUMNS)


FRAMES = {
    "nullable": CLEAN.convert_dtypes(),
    "arrow": CLEAN.convert_dtypes(dtype_backend="pyarrow"),
    "category": CLEAN.astype("category"),
    "string view": CLEAN.astype({"ward": pd.ArrowDtype(pa.string_view())}),
    "boolean": CLEAN.astype({"drug": bool, "smoker": "boolean"}),
    "objects": CLEAN.astype(object),
    "text": CLEAN.astype(str),
    "single precision": CLEAN.astype({"bmi": np.float32}),
    "repeated index": CLEAN.set_axis([3, 1, 2] * 20),
    "polars": polars.from_pandas(CLEAN).with_columns(polars.col("ward").cast(polars.Categorical)),
}


@pytest.mark.parametrize("name", FRAMES)
def test_frames(name):
    assert_clean(FRAMES[name])


def test_parquet(tmp_path):
    FRAMES["category"].set_index("age").to_parquet(tmp_path / "rows.parquet")
    assert_clean(tmp_path / "rows.parquet")


def test_a_workbooks_sheet_is_found_or_asked_for(tmp_path):
    path = tmp_path / "rows.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Read me": ["Costs are in euros"]}).to_excel(book, sheet_name="Notes")
        FRAMES["boolean"].to_excel(book, sheet_name="Patients", startrow=3, startcol=1, index=False)
        book.sheets["Patients"]["A1"] = "Our patients"
    assert_clean(path)
    with pd.ExcelWriter(path, mode="a") as book:
        CLEAN.astype(object).replace({"age": {CLEAN.age[2]: "<5"}}).to_excel(book, sheet_name="Old", startrow=1)
    with pytest.raises(InputError, match=r"'Patients', 'Old'. Name one with --sheet"):
        assert_clean(path)
    assert_clean(TableFile(path, sheet="patients"))
    with pytest.raises(InputError, match=r"sheet 'Old', column 'age', row 3 \(line 5\)"):
        assert_clean(TableFile(path, sheet="Old"))
    with pytest.raises(InputError, match="Did you mean 'Patients'"):
        assert_clean(TableFile(path, sheet="Patient"))


CODED = CLEAN.assign(ward=CLEAN.ward.map({"Süd": 1, "nord": 2, "Île": 3}), smoker=2 - CLEAN.smoker)
LABELS = {"ward": {1: "Süd", 2: "nord", 3: "Île"}, "smoker": {1: "yes", 2: "no"}}


def test_spss_with_value_labels_and_declared_missing_values(tmp_path):
    missing = {"bmi": [{"lo": 900, "hi": 999}], "ward": [9]}
    labels = LABELS | {"ward": LABELS["ward"] | {9: "not asked"}}
    frame = CODED.fillna({"bmi": 999, "ward": 9})
    pyreadstat.write_sav(frame, tmp_path / "rows.sav", variable_value_labels=labels, missing_ranges=missing)
    assert_clean(tmp_path / "rows.sav")


@pytest.mark.parametrize("version", [10, 15])
def test_stata_with_value_labels_and_lettered_missing_values(tmp_path, version):
    frame = CODED.astype({"bmi": object}).fillna({"bmi": "a"})
    options = {"variable_value_labels": LABELS, "missing_user_values": {"bmi": ["a"]}, "version": version}
    pyreadstat.write_dta(frame, tmp_path / "rows.dta", **options)
    assert_clean(TableFile(tmp_path / "rows.dta", encoding="utf-8"))


def test_sas_with_its_catalog_and_a_lettered_missing_value(tmp_path):
    for packed in (FIXTURES / "sas").iterdir():
        (tmp_path / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    path = tmp_path / "rows.sas7bdat"
    study = draft_study(path, treatment="drug", treated="verum", outcome="cost", covariates=["ward"])
    rows = encode_rows(read_for(study, path), study)
    assert study.values["ward"] == ("east", "west")
    assert (rows.treated.tolist(), rows.outcome.tolist()) == ([1, 0, 1, 0, 0], [0, 1.5, 3, 4.5, 7.5])
    assert rows.X.argmax(axis=1).tolist() == [1, 1, 1, 0, 2]
    path.write_bytes(path.read_bytes()[:70_000])
    with pytest.raises(InputError, match="cut short"):
        read_for(study, path)


def test_sas_transport(tmp_path):
    pyreadstat.write_xport(CLEAN, tmp_path / "rows.xpt")
    assert_clean(tmp_path / "rows.xpt")


def test_a_labelled_value_may_be_named_by_its_label_or_its_code(tmp_path):
    path, labels = tmp_path / "rows.sav", {"drug": {1: "verum", 2: "placebo"}, "age": {99: "unknown"}}
    frame = CLEAN.assign(drug=2 - CLEAN.drug, age=[99, *CLEAN.age[1:]])
    pyreadstat.write_sav(frame, path, variable_value_labels=labels | {"smoker": {0: "yes", 1: "no"}})
    for treated in ("Verum", 1):
        study = draft_study(path, **COLUMNS, treated=treated)
        rows = encode_rows(read_for(study, path), study)
        assert_array_equal(rows.treated, CLEAN.drug)
        assert "99 = unknown" in rows.oddities[0]
    with pytest.raises(InputError, match="--treated"):
        draft_study(path, **COLUMNS)
    with pytest.raises(InputError, match="read two ways"):
        draft_study(path, treatment="smoker", treated=1, outcome="cost", covariates=["age"])


def test_a_missing_library_is_named_with_its_install_command(tmp_path, monkeypatch):
    pyreadstat.write_sav(CLEAN, tmp_path / "rows.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match="pip install pyreadstat"):
        draft_study(tmp_path / "rows.sav", **COLUMNS)
