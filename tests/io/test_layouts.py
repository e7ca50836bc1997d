"""Comments, aligned columns, absent names and doubtful last lines."""

import gzip
import lzma

import pandas as pd
import pytest

import jaxsurv as js
from tests.frames import refused, shell
from tests.io.test_files import CLEAN, EXPECTED

NUMBERS = {"t": [3, 12, 150], "e": [1, 1, 0]}
ROWS = "3,1\n12,1\n150,0\n"


@pytest.mark.parametrize(
    "content",
    [
        ("#Months,Status\n#Overall,Vital\n#NUMBER,STRING\n#1,1\nt,e\n" + ROWS).replace(",", "\t"),
        "# made by Ann, in 2001, for us\n#\n\nt,e\n" + ROWS + "# the end\n",
        "# a; b; c\n" * 5 + "t,e\n" + ROWS,
        "% made,by\n% Ann,2001\nt,e\n" + ROWS,
        "t,e\n" + ROWS + "Source: Ann, Ben, and Cy, of the registry, 2001\n",
        "t,e\n" + ROWS + "\nData from the registry\n",
        "   t  e\n   3  1\n  12  1\n 150  0\n",
        "   t  e\n   3  1\n  12  1\n 150  0\n\nSource: the registry of Ann\n",
        "Cohort\n\nt    e \n3    1\n12   1  \n150  0\n",
        "t e\n3 1\n12 1\n150 0\n",
        "# saved by NumPy\n# t e\n3 1\n12 1\n150 0\n",
    ],
)
def test_ways_to_lay_out_one_table(read, content):
    assert read(content).to_dict("list") == NUMBERS


def test_names_may_start_with_a_hash(read):
    assert list(read("# a comment, and more\n#,t\n" + ROWS)) == ["#", "t"]
    assert list(read("My cohort\n#,t\n" + ROWS)) == ["#", "t"]
    assert len(read("#id,left\nab,2001-05-31\ncd,2002-05-31\n")) == 2
    assert read("#id,t\nab,NA\ncd,3\n")["#id"].tolist() == ["ab", "cd"]


def test_comments_above_a_table_with_no_numbers(read):
    assert list(read("#Patient\tSex\n#1\t1\nID\tSEX\na\tMale\n")) == ["ID", "SEX"]


def test_spaced_columns_that_are_mostly_labels(read):
    assert read("id t status\na 3 dead\nb 12 alive\n")["t"].tolist() == [3, 12]
    assert read('  t  site\n  3  "a,b"\n 12  "a,c"\n')["site"].tolist() == ["a,b", "a,c"]


def test_aligned_columns_with_decimal_commas_quotes_and_gaps(read):
    table = read('   t  place\n 3,5  "Le Mans"\n12,5  Lyon\n')
    assert table.to_dict("list") == {"t": [3.5, 12.5], "place": ["Le Mans", "Lyon"]}
    with refused("line 3 has 2"):
        read("  t  e  x\n  3  1  5\n 12     6\n 15  0  7\n")


@pytest.mark.parametrize(
    "content",
    [
        "time to death\n3\n12\n",
        "age group\nunder 65\nover 65\n",
        "on day\n1 May 2001\n2 May 2001\n",
    ],
)
def test_spaces_within_a_single_column(read, content):
    assert read(content).shape == (2, 1)


@pytest.mark.parametrize(
    "last",
    [
        *("unknown,", "unknown", "\nunknown,", "lost to follow-up,", ",n.d."),
        *("not known", "> 60", "12 months", "5; 1", "\n5 1", "Notes lost,"),
    ],
)
def test_a_last_line_that_might_be_data_is_not_lost_in_silence(read, last):
    with pytest.warns(js.DataWarning, match="was left out"):
        assert read(f"t,e\n{ROWS}{last}\n").to_dict("list") == NUMBERS


def test_an_empty_line_in_a_single_column_might_be_data(read):
    with pytest.warns(js.DataWarning, match="each empty line was left out"):
        read("t\n3\n\n4\n")
    assert read("t\n3\n.\n4\n")["t"].isna().tolist() == [False, True, False]


def test_a_file_with_no_names(read, tmp_path):
    with refused("no_header=True"):
        read(ROWS)
    with pytest.warns(js.DataWarning, match="looks like data.*no_header=True"):
        read("a,3\nb,4\n")
    with refused("2 on line 1 and 1 on line 4"):
        read(ROWS + "5\n", no_header=True)
    with pytest.warns(js.DataWarning, match=r"\(line 1\) were left out, but hold numbers"):
        read("#2,1\n" + ROWS, no_header=True)
    for content in (ROWS.replace(",", " "), "# no names\n" + ROWS):
        table = read(content, no_header=True)
        assert table.to_dict("list") == {"column 1": NUMBERS["t"], "column 2": NUMBERS["e"]}
    flags = "--no-header", "--time", "column 1", "--event", "column 2", "--json"
    assert '"all": 12' in shell("curve", tmp_path / "cohort.csv", *flags).stdout


def test_gzipped_text(read):
    packed = gzip.compress(CLEAN.encode())
    pd.testing.assert_frame_equal(read(packed), EXPECTED)
    with refused("gzip", "damaged"):
        read(packed[:-9])
    with refused("R's own"):
        read(gzip.compress(b"RDX3\nX\n\0\0\0\3"))
    with refused("Unpack"):
        read(lzma.compress(CLEAN.encode()))


def test_a_spreadsheets_errors_are_missing(read):
    table = read("g,x\na,1.5\n#REF!,#DIV/0!\nb,2\n")
    assert table.isna().to_numpy().tolist() == [[False] * 2, [True] * 2, [False] * 2]
    assert table["x"].sum() == 3.5
    assert read("g;x\na;1,5\n#BEZUG!;#WERT!\n").isna().sum().tolist() == [1, 1]


@pytest.mark.parametrize(
    ("content", "words"),
    [("<html><table>\n<tr>\n", "HTML"), (b"ARROW1\0\0", "Parquet"), (b"PK\3\4", "zip archive")],
)
def test_other_kinds_of_file_are_named(read, content, words):
    with refused(words):
        read(content)
