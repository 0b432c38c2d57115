"""A file that is cut short is never read as a smaller table, and a whole one is never called damaged."""

import gzip
import re
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata

from tedma_flwr import InputError
from tedma_flwr.tables.read import read_table
from tests.support import FIXTURES

rng = np.random.default_rng(0)
PLAIN = pd.DataFrame({"a": rng.normal(size=53), "b": rng.integers(2, size=53) / 1, "c": rng.choice(["x", "yyy"], 53)})
LABELLED = PLAIN.astype({"c": "category"})


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


WRITERS = {
    "sav": lambda path: pyreadstat.write_sav(PLAIN, path, row_compress=True),
    "zsav": lambda path: pyreadstat.write_sav(PLAIN, path, compress=True),
    "xpt": lambda path: pyreadstat.write_xport(PLAIN[["a", "b"]], path),
    "5.xpt": lambda path: pyreadstat.write_xport(PLAIN, path, file_format_version=5),
    "sas7bdat": lambda path: path.write_bytes(gzip.decompress((FIXTURES / "sas/rows.sas7bdat.gz").read_bytes())),
    "114.dta": lambda path: LABELLED.to_stata(path, version=114),
    "big.dta": lambda path: LABELLED.to_stata(path, version=114, byteorder="big"),
    "118.dta": lambda path: LABELLED.to_stata(path, version=118),
    "rds": lambda path: rdata.write_rds(path, LABELLED, compression=None),
    "rda": lambda path: rdata.write_rda(path, {"rows": LABELLED}, compression=None),
    "parquet": PLAIN.to_parquet,
    "xlsx": PLAIN.to_excel,
    "zst": lambda path: path.write_bytes(zstd(PLAIN.to_csv().encode())),
    **dict.fromkeys(("gz", "bz2", "xz"), PLAIN.to_csv),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_cut_is_noticed_wherever_it_falls(suffix, tmp_path):
    path = tmp_path / f"rows.{suffix}"
    WRITERS[suffix](path)
    whole = path.read_bytes()
    assert len(read_table(path)) == (6 if suffix == "sas7bdat" else 53)
    records = range(80, len(whole), 80 * (1 + len(whole) // 4000))
    for end in {*records, *range(len(whole) - 30, len(whole), 4)}:
        path.write_bytes(whole[:end])
        with pytest.raises(InputError, match=r"cut short|has no rows"):
            read_table(path)


@pytest.mark.parametrize("version", [5, 8])
def test_a_whole_transport_file_is_read_whatever_its_padding(version, tmp_path):
    for rows, width in np.random.default_rng(1).integers(1, 100, (25, 2)):
        frame = pd.DataFrame({"text": ["x" * width] * rows, "number": np.arange(rows) / 7})
        pyreadstat.write_xport(frame, tmp_path / "rows", file_format_version=version)
        assert len(read_table(tmp_path / "rows")) == rows


def test_a_cut_that_leaves_a_valid_transport_file_is_warned_of(tmp_path):
    path = tmp_path / "rows.xpt"
    pyreadstat.write_xport(PLAIN[["a", "b"]], path, file_format_version=5)
    assert read_table(path).notes == ()
    path.write_bytes(path.read_bytes()[:-160])
    (note,) = read_table(path).notes
    assert "has 45 rows" in note and "cut short" in note


def test_an_rds_file_packed_with_zstd(tmp_path):
    rdata.write_rds(tmp_path / "plain.rds", LABELLED, compression=None)
    (tmp_path / "packed.rds").write_bytes(zstd((tmp_path / "plain.rds").read_bytes()))
    assert read_table(tmp_path / "packed.rds").frame.equals(read_table(tmp_path / "plain.rds").frame)


def words(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def text(value):
    return words(0x40009, len(value)) + value


CLASS = words(0x402, 1) + text(b"class") + words(16, 1) + text(b"blob") + words(254)
STRANGERS = {  # as R serialises them, which rdata's writer cannot
    "raw vector": words(24, 3) + b"\0\1\xff",
    "raw vector with a class": words(0x318, 1) + b"\7" + CLASS,
    "list of raw vectors": words(19, 2, 24, 1) + b"a" + words(24, 0),
    "weak reference": words(23),
    "base namespace": words(250),
    "package": words(248, 0, 1) + text(b"package:stats"),
    "unknown compact form": words(238, 2, 1) + text(b"arrow::array") + words(254, 13, 1, 7, 254),
}


@pytest.mark.parametrize("name", STRANGERS)
def test_a_workspace_with_an_object_that_rdata_does_not_know(name, tmp_path):
    path, stand_in = tmp_path / "all.RData", words(13, 1, 123_456)
    rdata.write_rda(path, {"rows": LABELLED, "other": np.array([123_456], np.int32)}, compression=None)
    expected, content = read_table(path).frame, path.read_bytes()
    assert content.count(stand_in) == 1
    path.write_bytes(content.replace(stand_in, STRANGERS[name]))
    assert read_table(path).frame.equals(expected)
    path.write_bytes(path.read_bytes()[:-6])
    with pytest.raises(InputError, match="cut short"):
        read_table(path)


def test_a_raw_vector_before_the_table_in_a_workspace_saved_as_text(tmp_path):
    path, objects = tmp_path / "all.RData", {"other": np.array([123_456], np.int32), "rows": LABELLED}
    rdata.write_rda(path, objects, compression=None, file_format="ascii")
    expected, content = read_table(path).frame, path.read_bytes()
    assert content.count(b"13\n1\n123456\n") == 1
    path.write_bytes(content.replace(b"13\n1\n123456\n", b"24\n2\n0a\nff\n"))
    assert read_table(path).frame.equals(expected)


@pytest.mark.parametrize("part", ["sheet1", "workbook.xml.rels", "styles", ".+"])
def test_a_workbook_whose_parts_names_differ_in_case(part, tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, 0.5], [2, 0.25]):
        book.active.append(row)
    book.active["B2"].number_format = "0%"
    book.save(tmp_path / "usual.xlsx")
    with zipfile.ZipFile(tmp_path / "usual.xlsx") as usual, zipfile.ZipFile(tmp_path / "other.xlsx", "w") as other:
        for name in usual.namelist():
            other.writestr(re.sub(part, lambda found: found[0].upper(), name), usual.read(name))
    table = read_table(tmp_path / "other.xlsx")
    assert table.frame.to_numpy().tolist() == [[1, 0.5], [2, 0.25]]
    assert table.percent_lines == {"b": [2]}
