"""Old Excel, SPSS and SAS files, and what only a workbook can hold."""

import datetime
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from tests.frames import refused
from tests.io.test_binary_files import TABLE, save_workbook

ROWS = TABLE.rename(columns={"région": "region"})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cohort"


@pytest.fixture
def readstat():
    return pytest.importorskip("pyreadstat")


def test_an_old_workbook(path):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    book.add_sheet("Read me").write(0, 0, "Exported in May")
    sheet, day = book.add_sheet("data"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    sheet.write_merge(0, 0, 0, 3, "My cohort")
    for line, row in enumerate([ROWS.columns, *ROWS.astype(object).to_numpy()], 2):
        for place, cell in enumerate(row):
            if pd.notna(cell):
                sheet.write(line, place, cell, *[day] * isinstance(cell, datetime.date))
    sheet.row(5).set_cell_error(0, "#REF!")
    book.save(path)
    pd.testing.assert_frame_equal(js.read_table(path), ROWS, check_exact=True)
    sheet.write_merge(3, 4, 4, 4, "a")
    book.save(path)
    with pytest.warns(js.DataWarning, match="merged cells, which start in sheet row 4"):
        js.read_table(path)


def test_merged_cells_matter_only_within_the_table(path):
    save_workbook(path, a=[["Title"], ["t", "arm"], [1, "a"], [2, None], [3, "#REF!"]])
    book = pytest.importorskip("openpyxl").load_workbook(path.open("rb"))
    book["a"].merge_cells("A1:B1")
    book.save(path)
    assert js.read_table(path)["arm"].isna().tolist() == [False, True, True]
    book["a"].merge_cells("B3:B4")
    book.save(path)
    with pytest.warns(js.DataWarning, match="merged cells, which start in sheet row 3"):
        js.read_table(path)


def with_stored_results(path, *results):
    """Gives the formulas results, each as the XML of a cell's type and value."""
    results = iter(results)
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name).decode() for name in book.namelist()}
    with zipfile.ZipFile(path, "w") as book:
        for name, part in parts.items():
            formula = r"><f>(.*?)</f><v ?(/>|></v>)"
            stored = re.sub(
                formula,
                lambda f: ' t="{1}"><f>{0}</f><v>{2}</v>'.format(f[1], *next(results)),
                part,
            )
            book.writestr(name, stored)


def test_formulas(path):
    rows = [["days", "years"], [365, "=A2/365"], [730, "=A3/365"]]
    save_workbook(path, a=rows)
    with pytest.warns(js.DataWarning, match="formulas in cells B2 and B3 have no stored value"):
        assert js.read_table(path)["years"].isna().all()
    with_stored_results(path, ("n", 0), ("n", 0))
    with pytest.warns(js.DataWarning, match="no stored value but 0"):
        js.read_table(path)
    save_workbook(path, a=rows)
    with_stored_results(path, ("n", 1), ("str", ""))
    np.testing.assert_array_equal(js.read_table(path)["years"], [1, np.nan])


@pytest.mark.parametrize(
    ("writer", "options"),
    [
        ("write_sav", {}),
        ("write_sav", {"compress": True}),
        ("write_sas7bdat", {}),
        ("write_xport", {"file_format_version": 5}),
        ("write_xport", {"file_format_version": 8}),
    ],
)
def test_spss_and_sas(path, readstat, writer, options):
    rows = ROWS.assign(exit=[1.1, 0, np.nan], region=["Île", "", "Sud"])
    getattr(readstat, writer)(rows, path, **options)
    table = js.read_table(path).astype({"born": "M8[us]"})
    pd.testing.assert_frame_equal(table, rows.replace("", np.nan), check_exact=True)
    path.write_bytes(path.read_bytes()[:-50])
    with refused("damaged"):
        js.read_table(path)


def test_a_transport_file_with_two_data_sets(path, readstat):
    readstat.write_xport(ROWS, path)
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with refused("several data sets"):
        js.read_table(path)


def test_a_transport_file_in_another_encoding(path, readstat):
    readstat.write_xport(pd.DataFrame({"t": [1.0], "g": ["caf? noir"]}), path)
    path.write_bytes(path.read_bytes().replace(b"caf?", b"caf\xe9"))
    with refused("set encoding"):
        js.read_table(path)
    for encoding in ("cp1252", "latin-1"):
        assert js.read_table(path, encoding=encoding)["g"].tolist() == ["café noir"]
    with refused("encoding='latin-99'"):
        js.read_table(path, encoding="latin-99")


def test_spss_labels_and_missing_codes(path, readstat):
    rows = pd.DataFrame({"t": [3, 4, 5], "e": [1, 0, 1], "c": [0, 1, 0], "g": [2, 1, 9]})
    labels = {
        "e": {0: "alive", 1: "dead"},
        "c": {0: "dead", 1: "alive"},
        "g": {1: "low", 2: "high", 9: "not asked"},
    }
    readstat.write_sav(rows, path, variable_value_labels=labels, missing_ranges={"g": [9]})
    table = js.read_table(path)
    assert table["e"].tolist() == [1, 0, 1]
    assert table["c"].tolist() == ["dead", "alive", "dead"]
    assert (list(table["g"].cat.categories), table["g"].isna().sum()) == (["low", "high"], 1)


@pytest.mark.parametrize("kind", ["stata", "parquet"])
def test_missing_marks_work_in_every_kind_of_file(path, kind):
    rows = pd.DataFrame({"t": [3, 4, 5], "g": ["a", "NA", "b"], "age": [61, 999, 70]})
    if kind == "stata":
        rows.to_stata(path, value_labels={"age": {999: "refused"}})
    else:
        rows.to_parquet(path)
    table = js.read_table(path, missing_marks=["NA", "999"])
    assert table[["g", "age"]].isna().sum(axis=1).tolist() == [0, 2, 0]
    assert read_cohort(table, Roles("t", cluster="g", missing="drop")).units == 2
