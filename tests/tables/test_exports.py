"""What REDCap, Qualtrics, Excel, SAS, Stata and R export is read as the clean table is, or refused with the cause."""

import bz2
import gzip
import io
import lzma
import re
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata

from tedma_flwr import DataWarning, InputError, TableFile, draft_study
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.tables.read import read_table
from tests.tables.trials import ROLES, STUDY, TRIAL, assert_same, rows_of, said, saved

CLEAN = rows_of(TRIAL)
LABELS = {"age": "2. Age", "sex": "Sex", "arm": "1. Which arm?", "y": "Score"}
IMPORT_IDS = {name: f'{{"ImportId":"{name}"}}' for name in TRIAL}


@pytest.mark.parametrize("above", [[LABELS], [LABELS, IMPORT_IDS], [{"age": "years", "y": "%"}]])
def test_rows_of_labels(above, tmp_path):
    frame = pd.concat([pd.DataFrame(above, columns=TRIAL.columns), TRIAL.astype(object)])
    frame.to_excel(tmp_path / "rows.xlsx", index=False)
    for path in (saved(frame, tmp_path), tmp_path / "rows.xlsx"):
        assert_same(rows_of(path), CLEAN)
        assert "labels and no patient" in said(path)
        assert read_table(path).rows[0] == 1
    with pytest.warns(DataWarning, match="labels and no patient"):
        assert draft_study(frame, **ROLES).values == STUDY.values


def test_a_label_may_equal_a_value(tmp_path):
    frame = TRIAL.assign(arm=TRIAL.arm.map({0: "Control", 1: "Treatment"}))
    path = saved(pd.concat([pd.DataFrame([LABELS | {"age": "Age", "arm": "Treatment"}]), frame]), tmp_path)
    assert_same(rows_of(path, treated="Treatment"), CLEAN)


def test_a_first_patient_with_stray_text_is_no_row_of_labels(tmp_path):
    frame = TRIAL.astype(object).assign(arm=TRIAL.arm.map({0: "no", 1: "yes"}))
    frame.loc[0, ["age", "y"]] = "unknown", "refused"
    with pytest.raises(InputError, match=r"row 1.*'refused' is not a number"):
        rows_of(saved(frame, tmp_path))


def workbook(path, change, edit_xml=None, frame=TRIAL):
    book = openpyxl.Workbook()
    for row in (list(frame), *frame.itertuples(index=False)):
        book.active.append(row)
    change(book.active)
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as plain, zipfile.ZipFile(path, "w") as edited:
        for name in plain.namelist():
            text = plain.read(name).decode()
            edited.writestr(name, edit_xml(text) if edit_xml and "worksheets/" in name else text)
    return path


def prefixed(xml):
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


WRITERS = {
    "plain": None,
    "prefix": prefixed,
    "type first": lambda xml: re.sub(r'<c (r="\w+")([^>]*) (t="\w+")', r"<c \3\2 \1", xml),
    "no addresses": lambda xml: re.sub(r' r="\w+"', "", xml),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_errors_hidden_rows_and_percentages_however_the_xml_is_written(writer, tmp_path):
    def book(change):
        return workbook(tmp_path / "rows.xlsx", change, WRITERS[writer])

    with pytest.raises(InputError, match=r"'y', row 5 \(line 6\): '#DIV/0!'"):
        rows_of(book(lambda sheet: sheet.cell(6, 4, "#DIV/0!")))
    with pytest.raises(InputError, match=r"'y' are percentages: line 6 shows 45\.5% and holds 0\.455, but line 2"):
        rows_of(book(lambda sheet: setattr(sheet.cell(6, 4, 0.455), "number_format", "0.0%")))
    filtered = book(lambda sheet: [setattr(sheet.row_dimensions[row], "hidden", True) for row in (4, 9, 10, 900)])
    assert_same(rows_of(filtered), CLEAN)
    assert "3 of the 400 rows are hidden" in said(filtered)


def test_percentages_that_do_no_harm(tmp_path):
    def change(sheet):
        for row in range(2, len(TRIAL) + 2):
            sheet.cell(row, 4).number_format = "0%"
        sheet.cell(3, 1).number_format = '0" %"'
        sheet.cell(3, 5).number_format = "0%"

    assert_same(rows_of(workbook(tmp_path / "rows.xlsx", change, frame=TRIAL.assign(unused=5))), CLEAN)


def test_hidden_rows_and_percentages_in_an_opendocument_sheet(tmp_path):
    def cell(value, kind="float"):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="{kind}" office:value="{value}"/>'

    def sheet(last):
        rows = ["".join(map(cell, row)) for row in (list(TRIAL), *TRIAL.itertuples(index=False))]
        body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        body += f'<table:table-row table:visibility="filter">{cell(60) + cell("F") + cell(1) + last}</table:table-row>'
        spaces = " ".join(
            f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
        )
        with zipfile.ZipFile(tmp_path / "rows.ods", "w") as file:
            file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            file.writestr("META-INF/manifest.xml", "<manifest/>")
            file.writestr(
                "content.xml",
                f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="S">'
                f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
            )
        return tmp_path / "rows.ods"

    assert "1 of the 401 rows is hidden" in said(sheet(cell(45)))
    with pytest.raises(InputError, match="line 402 shows 45%"):
        rows_of(sheet(cell(0.45, "percentage")))


def test_a_time_that_makes_calamine_panic(tmp_path):
    path = workbook(tmp_path / "rows.xlsx", lambda sheet: setattr(sheet.cell(6, 4, -1e15), "number_format", "[h]:mm"))
    with pytest.raises(InputError, match=r"rows\.xlsx.*formatted as a date or a time"):
        rows_of(path)


def library(path, version, **frames):
    parts = []
    for name, frame in frames.items():
        pyreadstat.write_xport(frame, path, table_name=name, file_format_version=version)
        parts.append(path.read_bytes()[240 * bool(parts) :])
    path.write_bytes(b"".join(parts))
    return path


@pytest.mark.parametrize("kind", [5, 8, "R"])
def test_a_data_set_is_found_or_asked_for(kind, tmp_path):
    def write(**frames):
        if kind != "R":
            return library(tmp_path / "data", kind, **frames)
        objects = {name: frame.astype({"sex": "category"}) for name, frame in frames.items()}
        rdata.write_rda(tmp_path / "data", objects | {"seed": np.arange(3.0)})
        return tmp_path / "data"

    assert_same(rows_of(write(ADSL=TRIAL[["sex"]], ADEFF=TRIAL, ADAE=TRIAL[["sex"]])), CLEAN)
    path = write(ADEFF=TRIAL, ADPP=TRIAL[:99])
    with pytest.raises(InputError, match=r"data sets 'ADEFF', 'ADPP'\. Name one with --sheet"):
        rows_of(path)
    assert_same(rows_of(TableFile(path, sheet="adeff")), CLEAN)
    assert len(read_table(TableFile(path, sheet="ADPP"))) == 99
    with pytest.raises(InputError, match="Did you mean 'ADEFF'"):
        rows_of(TableFile(path, sheet="ADEF"))


@pytest.mark.parametrize(
    "options",
    [{"compression": kind} for kind in (None, "gzip", "bzip2", "xz")]
    + [{"file_format": "ascii"}, {"format_version": 2}],
)
def test_an_rds_file_with_factors_and_missing_values(options, tmp_path):
    gap, stage = TRIAL.index % 9 == 0, (TRIAL.index % 25).astype(str)
    frame = TRIAL.assign(age=TRIAL.age.mask(gap).astype("Int32"), y=TRIAL.y.mask(TRIAL.index == 5), stage=stage)
    frame = frame.assign(sex=frame.sex.replace("F", "Fé").mask(gap), arm=(frame.arm == 1).astype("boolean"))
    in_r = frame.astype({"stage": "category", "sex": "category"})
    rdata.write_rds(tmp_path / "rows.rds", in_r, **options)
    covariates = ["age", "sex", "stage"]
    expected = rows_of(frame, covariates=covariates, categories=["stage"])
    assert_same(rows_of(tmp_path / "rows.rds", covariates=covariates), expected)


def with_attributes(vector, **attributes):
    """As R's `structure`, which rdata's writer lacks."""
    converter = rdata.conversion.ConverterFromPythonToR()
    pairs = [
        (converter.convert_to_r_sym(name.rstrip("_")), converter.convert_to_r_object(value))
        for name, value in attributes.items()
    ]
    vector.attributes, vector.info.attributes = rdata.conversion.to_r.build_r_list(pairs), True
    return vector


def test_rs_dates_and_havens_labels(tmp_path):
    sex = TRIAL.sex.map({"F": 1.0, "M": 2.0})
    frame = TRIAL.assign(sex=sex, age=TRIAL.age.mask(TRIAL.index == 3, 999), seen=19_000.0 + TRIAL.index % 9)
    data = rdata.conversion.convert_python_to_r_data(frame)
    age, sex, _, _, seen = data.object.value
    with_attributes(age, na_values=np.array([999.0]))
    with_attributes(seen, class_=np.array(["Date"]))
    with_attributes(sex, labels=np.array([1.0, 2.0]), class_=np.array(["haven_labelled", "vctrs_vctr", "double"]))
    with_attributes(sex.attributes.value[0], names=np.array(["F", "M"]))
    rdata.unparser.unparse_file(tmp_path / "rows.rds", data)
    assert_same(rows_of(tmp_path / "rows.rds", STUDY), rows_of(TRIAL.assign(age=TRIAL.age.mask(TRIAL.index == 3))))
    with pytest.raises(InputError, match="'seen' holds dates or times, such as '2022-01-08"):
        rows_of(tmp_path / "rows.rds", covariates=["seen"])


def test_r_files_that_hold_no_table(tmp_path):
    rdata.write_rds(tmp_path / "rows.rds", np.arange(500.0), compression=None)
    with pytest.raises(InputError, match="holds no data frame"):
        rows_of(tmp_path / "rows.rds")
    (tmp_path / "rows.rds").write_bytes((tmp_path / "rows.rds").read_bytes()[:1001])
    with pytest.raises(InputError, match="cut short"):
        rows_of(tmp_path / "rows.rds")


@pytest.mark.parametrize(("suffix", "form"), [("dta", "%td"), ("sav", "DATE11"), ("xport", "DATE9.")])
def test_an_impossible_date_matters_only_if_its_column_is_used(suffix, form, tmp_path):
    path, frame = tmp_path / "rows", TRIAL.assign(seen=[9e14, *[1.0] * 399], born=np.arange(400.0) * 1000)
    getattr(pyreadstat, f"write_{suffix}")(frame, path, variable_format={"seen": form, "born": form})
    assert_same(rows_of(path), CLEAN)
    for name in ("seen", "born"):
        with pytest.raises(InputError, match=f"'{name}' holds dates"):
            rows_of(path, covariates=[name])


def test_a_transport_file_in_a_windows_code_page(tmp_path):
    path = library(tmp_path / "rows.xpt", 5, ADEFF=TRIAL.assign(sex=TRIAL.sex.map({"F": "f@minin", "M": "masculin"})))
    path.write_bytes(path.read_bytes().replace(b"f@m", "fém".encode("cp1252")))
    with pytest.warns(DataWarning, match="Check that count"), pytest.warns(DataWarning, match="read as cp1252"):
        study = draft_study(path, **ROLES)
    assert study.values["sex"] == ("féminin", "masculin")
    assert_same(rows_of(path, study), CLEAN)
    for name in ("latin-1", "latin_1", "Windows-1252", "wlatin1"):
        assert_same(rows_of(TableFile(path, encoding=name), study), CLEAN)
    for name, message in (("utf-8", "is not UTF-8"), ("klingon", "no encoding"), ("hex", "no encoding")):
        with pytest.raises(InputError, match=message):
            rows_of(TableFile(path, encoding=name), study)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_small_packed_file_needs_little_memory(pack, tmp_path):
    (tmp_path / "rows").write_bytes(pack(TRIAL.to_csv(index=False).encode()))
    tracemalloc.start()
    try:
        assert_same(rows_of(tmp_path / "rows"), CLEAN)
        assert tracemalloc.get_traced_memory()[1] < 50 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("path", [r"data\trial.csv", r"data\new.csv", r"x\raw\base.csv"])
def test_a_backslash_that_toml_takes_for_a_code(path, tmp_path):
    (tmp_path / "site.toml").write_text(f'data = "{path}"')
    with pytest.raises(InputError, match=r"backslash.*single quotes"):
        SiteSettings.read(tmp_path / "site.toml")


@pytest.mark.parametrize("role", [{"treatment": "name"}, {"outcome": "name"}, {"covariates": ["name"]}])
def test_a_message_lists_only_a_few_values(role):
    with pytest.raises(InputError) as raised:
        rows_of(TRIAL.assign(name=[f"Smith{number}" for number in TRIAL.index]), **role)
    assert 0 < str(raised.value).count("Smith") <= 5
