import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from tests.front.frames import refused

CLEAN = "exit,died,région\n1.5,1,Île\n2,0,None\n30.25,1,NA\n"
EXPECTED = pd.DataFrame(
    {"exit": [1.5, 2, 30.25], "died": [1, 0, 1], "région": ["Île", "None", "NA"]}
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "cohort.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return js.read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n\n") + ",,,\n",
        CLEAN.replace("Île", '"Île"').rstrip(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
    ],
)
def test_ways_to_save_one_table(read, content):
    pd.testing.assert_frame_equal(read(content), EXPECTED)


def test_windows_encoding_is_read_with_a_notice(read):
    with pytest.warns(js.DataWarning, match="Windows-1252"):
        pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252")), EXPECTED)
    pd.testing.assert_frame_equal(read(CLEAN.encode("cp850"), encoding="cp850"), EXPECTED)


def test_types(read):
    table = read(
        '"",age,died,id,long\n1,NA,TRUE,07,12345678901234567890\n2,.,false,7,1\n3,0.1,True,8,2'
    )
    np.testing.assert_array_equal(table["age"], [np.nan, np.nan, 0.1])
    assert table["died"].tolist() == [True, False, True]
    assert table["id"].nunique() == 3
    assert table["long"][0] == "12345678901234567890"
    assert table["column 1"].tolist() == [1, 2, 3]


def test_an_ambiguous_decimal_mark_is_not_guessed(read):
    with refused("'1,234'", "'exit'", "line 2", "decimal="):
        read("exit;died\n1,234;1\n987;0\n")
    assert read("exit;died\n1,234;1\n987;0\n", decimal=",")["exit"].tolist() == [1.234, 987]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", ["needs a line of column names"]),
        ("a,b\n1,2\n3\n4,5,6\n", ["line 3 has 1", "3 and 4"]),
        ("My cohort\na,b\n1,2\n", ["line 1", "title"]),
        ("a,b,a\n1,2,3\n", ["more than one column 'a'"]),
        ('a\n1\n"2\n3\n', ["line 3", "quotation"]),
        (b"PK\x03\x04\x00\x00", ["not a text file"]),
    ],
)
def test_damaged_files(read, content, words):
    with refused(*words):
        read(content)


def test_a_file_that_is_not_there(tmp_path):
    with refused("Cannot read", "nowhere.csv"):
        js.read_table(tmp_path / "nowhere.csv")


@pytest.mark.parametrize(
    ("name", "rows"), [("channing", 457), ("flchain", 7874), ("stanford2", 184)]
)
def test_bundled_data_come_with_their_credit(name, rows):
    frame = js.datasets.load(name)
    assert len(frame) == rows
    assert all(word in js.datasets.describe(name) for word in [*frame.columns, "Credit", "licence"])


def test_an_unknown_data_set():
    with refused("'channing'"):
        js.datasets.load("chaning")
