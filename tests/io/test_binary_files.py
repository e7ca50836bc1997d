"""Excel, Parquet and Stata files, and mangled files of every kind."""

import datetime
import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from jaxsurv.io.tables.files import read_lines
from jaxsurv.io.tables.options import FileOptions
from tests.frames import refused

TRIES = 60
TABLE = pd.DataFrame(
    {
        "exit": [1.1, 0.1 + 0.7, np.nan],
        "died": [1, 0, 1],
        "région": ["Île", "NA", "Sud"],
        "born": pd.to_datetime(["1950-03-04", "1941-12-25", None]).as_unit("us"),
    }
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cohort"


def save_workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def test_an_untidy_sheet(path):
    rows = [
        ["My cohort"],
        [],
        [None, "exit ", "died", None, "région", "born"],
        [None, 1.1, 1, None, " Île", datetime.date(1950, 3, 4)],
        [],
        [None, 0.1 + 0.7, "0", None, "NA", datetime.datetime(1941, 12, 25)],
        [None, ".", 1.0, None, "Sud", "NA"],
        [],
        [None, "Source: the registry"],
    ]
    save_workbook(path, data=rows)
    pd.testing.assert_frame_equal(js.read_table(path), TABLE, check_exact=True)
    with refused("'exit' in sheet row 7"):
        read_cohort(read_lines(path, FileOptions()), Roles("exit"))


def test_a_sheet_and_a_header_are_chosen_by_name_and_row(path):
    save_workbook(path, Men=[["exit"], [1]], Women=[["a", "b"], ["exit", "died"], [2, 1]])
    with refused("'Men' and 'Women'", "set sheet"):
        js.read_table(path)
    with refused("Did you mean 'Women'"):
        js.read_table(path, sheet="women")
    with refused("sheet row 1 and sheet row 2", "header_line"):
        js.read_table(path, sheet="Women")
    table = read_lines(path, FileOptions(sheet="Women", header_line=2))
    assert table.to_dict("index") == {3: {"exit": 2, "died": 1}}


def test_cells_of_excels_other_types(path):
    day = datetime.timedelta(days=1)
    save_workbook(
        path, a=[["n", "ok", "stay", "bmi"], [1, True, day, 21.5], [2, False, 2 * day, "#DIV/0!"]]
    )
    table = js.read_table(path)
    assert table["ok"].tolist() == [True, False]
    assert read_cohort(table, Roles("stay", unit="hours")).time.tolist() == [24, 48]
    with refused("missing", "'bmi' in row 1"):
        read_cohort(table, Roles("bmi"))


def test_parquet(path):
    pytest.importorskip("pyarrow")
    grade = pd.Categorical(["low", "high", "low"], ["low", "high"])
    long = pd.array([2**60, 2**60 + 1, None])
    rows = TABLE.assign(grade=grade, long=long, dose=[1.1, 123456792, 0.3])
    rows.astype({"dose": np.float32}).set_index("région").to_parquet(path)
    pd.testing.assert_frame_equal(js.read_table(path), rows, check_like=True, check_exact=True)
    with refused("delimiter=';'", "Parquet"):
        js.read_table(path, delimiter=";")


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata(path, version):
    rows = TABLE.rename(columns={"région": "region"}).assign(exit=[1.1, 0.8, np.nan])
    labels = {"died": {0: "alive", 1: "dead"}, "grade": {1: "low", 2: "high", 3: "unused"}}
    saved = rows.astype({"exit": np.float32, "died": np.int8}).assign(grade=[2, 1, 2])
    options = {"convert_dates": {"born": "td"}, "value_labels": labels, "write_index": False}
    saved.to_stata(path, version=version, **options)
    table = js.read_table(path).astype({"born": "M8[us]"})
    pd.testing.assert_frame_equal(table.drop(columns="grade"), rows, check_exact=True)
    assert table["grade"].tolist() == ["high", "low", "high"]
    assert list(table["grade"].cat.categories) == ["low", "high"]


def test_stata_labels_that_could_mislead(path):
    rows = pd.DataFrame({"exit": [3, 4, 5], "status": [0, 1, 0], "age": [61, 999, 70]})
    labels = {"status": {0: "dead", 1: "alive"}, "age": {999: "refused"}}
    rows.to_stata(path, value_labels=labels)
    with pytest.warns(js.DataWarning, match="999 for 'refused'"):
        table = js.read_table(path)
    assert table["age"].tolist() == [61, 999, 70]
    with refused("'dead'", "event_value"):
        read_cohort(table, Roles("exit", "status"))
    assert read_cohort(table, Roles("exit", "status", event_value="dead")).events == 2


def mangled(raw, rng, signs):
    raw = bytearray(raw)
    for _ in range(rng.integers(1, 4)):
        at, length = rng.integers(len(raw) + 1), rng.integers(1, 9)
        match rng.integers(5):
            case 0:
                del raw[max(at, len(raw) // 2) :]
            case 1:
                del raw[at : at + length]
            case 2:
                raw[at:at] = rng.choice(list(signs), length).astype(np.uint8).tobytes()
            case _:
                raw[at : at + 1] = rng.bytes(1)
    return bytes(raw)


def with_a_mangled_part(raw, rng):
    """Damage inside the archive, which its checksums do not catch."""
    source, target = zipfile.ZipFile(io.BytesIO(raw)), io.BytesIO()
    chosen = rng.choice([name for name in source.namelist() if name.startswith("xl/w")])
    with zipfile.ZipFile(target, "w") as archive:
        for name in source.namelist():
            part = source.read(name)
            archive.writestr(name, mangled(part, rng, b"019AZ") if name == chosen else part)
    return target.getvalue()


@pytest.mark.parametrize("kind", ["csv", "utf-16", "long", "excel", "sheet", "parquet", "stata"])
def test_mangled_files_end_in_a_table_or_our_error(path, kind):
    rows, rng = TABLE.rename(columns={"région": "region"}), np.random.default_rng(0)
    if kind in ("excel", "sheet"):
        pytest.importorskip("openpyxl")
        with path.open("wb") as file:
            rows.to_excel(file, engine="openpyxl")
    elif kind == "parquet":
        pytest.importorskip("pyarrow")
        rows.to_parquet(path)
    elif kind == "stata":
        rows.to_stata(path, version=114, value_labels={"died": {0: "alive", 1: "dead"}})
    else:
        rows = pd.concat([rows] * (60 if kind == "long" else 1))
        rows.to_csv(path, encoding="utf-16" if kind == "utf-16" else "utf-8")
    raw, refusals = path.read_bytes(), 0
    assert js.read_table(path)["died"].tolist() == rows["died"].tolist()
    for _ in range(TRIES):
        inside = kind == "sheet"
        path.write_bytes(
            with_a_mangled_part(raw, rng) if inside else mangled(raw, rng, b',;"\n .1')
        )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", js.DataWarning)
                warnings.simplefilter("ignore", UnicodeWarning)
                table = js.read_table(path)
        except js.DataError:
            refusals += 1
        else:
            assert table.columns.is_unique
            assert len(table) > 0
    assert refusals > 0
