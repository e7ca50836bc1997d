"""Marks for missing values, codes for events, and numbers that are oddly written."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from tests.design.test_formula import design
from tests.frames import refused, shell
from tests.io.test_binary_files import save_workbook


@pytest.fixture
def read(tmp_path):
    """Repeats the rows, and returns the first copy."""

    def read(names, *rows, **options):
        (tmp_path / "a.csv").write_text("\n".join([names, *rows * 100]), "utf-8")
        return js.read_table(tmp_path / "a.csv", **options)[: len(rows)]

    return read


def test_marks_among_labels(read):
    table = read("n,g", "1,EU", "2,NA", "3,.", "4,#N/A", "5,null")
    assert table["g"].isna().tolist() == [False, False, True, True, False]


def test_rs_bare_na_is_missing_and_its_quoted_one_a_label(read):
    assert read('"n","g"', '1,"EU"', "2,NA")["g"].isna().tolist() == [False, True]
    assert read('"n","g"', '1,"EU"', '2,"NA"')["g"].tolist() == ["EU", "NA"]


def test_empty_columns(read):
    table = read("n,,none", "1,,", "2,,")
    assert list(table) == ["n", "none"]
    assert table["none"].isna().all()


def test_missing_marks(read):
    rows = ["1.5,EU", "-99,NA", "?,re\u0301serve\u0301"]
    table = read("x,g", *rows, missing_marks=["NA", "?", "-99", "réservé"])
    expected = pd.DataFrame({"x": [1.5, np.nan, np.nan], "g": ["EU", np.nan, np.nan]})
    pd.testing.assert_frame_equal(table, expected)
    with refused("missing_marks must be a list of text"):
        read("x,g", *rows, missing_marks=[-99])


@pytest.mark.parametrize("options", [{"missing_marks": ["\udce9"]}, {"delimiter": "\udca7"}])
def test_options_typed_in_another_encoding(read, options):
    with refused("in UTF-8"):
        read("x,g", "1,a", **options)


def test_typeset_minus_signs_and_spaces(read):
    table = read("x,my\u00a0place", "\u22120.5,Le\u00a0Mans", "2,Le Mans")
    assert table.to_dict("list") == {"x": [-0.5, 2], "my place": ["Le Mans"] * 2}


@pytest.mark.parametrize("odd", ["(0.5)", "0.5-", "about 3", '"12,500"'])
def test_a_few_spoilt_numbers_are_no_factor(read, odd):
    with refused("'x' must hold numbers", "row 2", "C(x)"):
        design("x", read("n,x", "1,5.7", "2,0.87", f"3,{odd}", "4,1.25"))


def test_thousands_points_beside_decimal_commas(read):
    with refused("'12.500' in row 0", "thousands"):
        design("x", read("x;y", "12.500;0,5", "990;1"))


def test_whole_codes_and_a_word_are_a_factor_with_a_notice():
    rows = pd.DataFrame({"my stage": ["1", "2", "3", "?"]})
    with pytest.warns(js.DataWarning, match=r"'\?' in row 3 among numbers.*C\(`my stage`\)"):
        assert len(design("`my stage`", rows).terms) == 3
    assert len(design("C(`my stage`)", rows).terms) == 3


def test_numbers_typed_as_text_in_a_sheet(tmp_path):
    path = tmp_path / "a.xlsx"
    save_workbook(path, a=[["x", "y"], ["0,87", 1.125], [1.5, -99]])
    table = js.read_table(path, missing_marks=["-99"])
    pd.testing.assert_frame_equal(table, pd.DataFrame({"x": [0.87, 1.5], "y": [1.125, np.nan]}))
    save_workbook(path, a=[["x", "y"], ["12.500", 1.125], [990, 2]])
    with refused("'12.500'", "sheet row 2", "decimal="):
        js.read_table(path)
    assert js.read_table(path, decimal=".")["x"].tolist() == [12.5, 990]


@pytest.mark.parametrize(
    ("cells", "code"),
    [(["2", "1"], 2), (["2.0", "1"], "2"), (["TRUE", "FALSE"], "TRUE"), (["é", "a"], "e\u0301")],
)
def test_an_events_code_as_the_file_has_it(read, cells, code):
    table = read("t,status", *(f"1,{cell}" for cell in cells))
    assert read_cohort(table, Roles("t", "status", event_value=code)).event.tolist() == [1, 0]


def test_the_report_says_which_codes_are_censored():
    rows = pd.DataFrame({"t": [1, 2, 3], "status": ["dead", "alive", "unknown"]})
    report = read_cohort(rows, Roles("t", "status", event_value="dead")).describe()
    assert "as event: 'dead'; as censored: 'alive' and 'unknown'." in report
    with refused("one code", "isin"):
        read_cohort(rows, Roles("t", "status", event_value=np.array(["dead", "unknown"])))


def test_a_wrong_encoding_is_traced_to_its_line(tmp_path):
    path = tmp_path / "a.csv"
    path.write_bytes("n,g\n1,a\n2,é\n".encode("cp1252"))
    with refused("Line 3", "'utf-8'", "set encoding"):
        js.read_table(path, encoding="utf-8")
    with refused("encoding='utf-9'"):
        js.read_table(path, encoding="utf-9")


@pytest.mark.parametrize("typed", ["tab", r"\t"])
def test_a_tab_can_be_typed_in_the_shell(tmp_path, typed):
    (tmp_path / "a.txt").write_text("a\tb\n1\t2\n")
    result = shell("curve", tmp_path / "a.txt", "--time", "c", "--delimiter", typed, status=2)
    assert "The choices are 'a' and 'b'." in " ".join(result.stderr.split())
