import csv
import io
import re
import subprocess
import sys
from unicodedata import normalize

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.io.tables.files import read_lines
from jaxsurv.io.tables.options import FileOptions
from tests.frames import refused, shell

CLEAN = "exit,died,région\n1.5,1,Île\n2,0,None\n30.25,1,NA\n"
EXPECTED = pd.DataFrame(
    {"exit": [1.5, 2, 30.25], "died": [1, 0, 1], "région": ["Île", "None", "NA"]}
)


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
        CLEAN.replace("Île", ' "Île" '),
        normalize("NFD", CLEAN),
        "My cohort\n\n" + CLEAN,
        "My cohort,,\nExported by,Ann,\n,,\n" + CLEAN,
        "outcome,,place\n" + CLEAN,
        CLEAN + "\nSource: the registry\n",
        ",,,\n" + "".join(f",{line}\n" for line in CLEAN.splitlines()),
        CLEAN.replace(",", ";").replace(".", ",").replace("30,25", "30,25 ").encode("utf-32"),
        CLEAN.replace("Île", "Île,").replace("None", "None,").replace("NA", "NA,"),
        CLEAN.replace("1.5", '"1,5"').replace("30.25", '"30,25"'),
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


@pytest.mark.parametrize("order", ["utf-16-le", "utf-16-be"])
def test_a_byte_order_mark_gives_the_order_of_a_named_encoding(read, order):
    table = read(f"\ufeff{CLEAN}".encode(order), encoding="utf-16")
    pd.testing.assert_frame_equal(table, EXPECTED)


@pytest.mark.parametrize(
    ("content", "words"),
    [(CLEAN.encode("utf-16")[:-1], ["Line 4", "utf-16"]), (b"a,b\n1,\x81\n", ["Line 2", "utf-8"])],
)
def test_bytes_that_fit_no_encoding_are_not_replaced(read, caplog, content, words):
    with refused(*words, "set encoding"):
        read(content)
    assert not caplog.records


@pytest.mark.parametrize("delimiter", [",", " ", "§", "\\", "^"])
@pytest.mark.parametrize("padding", ["", "  "])
def test_quoted_cells_keep_what_they_hold(read, delimiter, padding):
    notes = [f"a{delimiter}b,c", f'say "hi" {delimiter} twice', 'two\n "lines"', "zero\0byte"]
    cells = ['"' + note.replace('"', '""') + '"' for note in notes]
    after = "" if delimiter == " " else padding
    rows = [f"{n}{delimiter}{padding}{cell}{after}\n" for n, cell in enumerate(cells)]
    table = read(f"n{delimiter}note\n" + "".join(rows), delimiter=delimiter, encoding="utf-8")
    assert table["note"].tolist() == notes


@pytest.mark.parametrize("word", ["NAN", "nan(1)", "0x1F", "1,5"])
def test_a_late_word_makes_a_column_text(read, word):
    assert read("x;y\n" + "0.5;1\n" * 2000 + f"{word};1\n")["x"].tolist()[-2:] == ["0.5", word]


def test_a_late_number_settles_the_decimal_mark(read):
    assert read("x;y\n" + "1,234;1\n" * 2000 + "0,5;1\n")["x"].tolist()[-2:] == [1.234, 0.5]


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
        ("1,2\n3,4\n", ["line 1 holds numbers", "header_line"]),
        ("exit,died\nyears,0/1\n1,0\n", ["line 1 and line 2", "header_line", "units"]),
        ("a,b\n1,2,5\n1,3,5\n", ["line 2 has 3"]),
        ('"a","b"\n"1",2,5\n"2",3,5\n4,4\n', ["line 4 has 2"]),
        ('a,b\n1,"x\ny"\n2\n3,z\n', ["line 4 has 1"]),
        ("a,b,a\n1,2,3\n", ["more than one column 'a'"]),
        ('a\n1\n"2\n3\n', ["line 3", "quotation"]),
        (b"a,b\n1,\x00", ["not a text file", "line 2"]),
        (b"PK\x03\x04\x00\x00", ["Excel"]),
        (b"\xd0\xcf\x11\xe0\xa1", ["Excel", "password"]),
    ],
)
def test_damaged_files(read, content, words):
    with refused(*words):
        read(content)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("corner", [['""'], []], ids=["write.csv", "write.table"])
def test_row_names_from_r(read, corner, delimiter):
    rows = [[*corner, '"exit"', '"sex"'], ['"3"', "1.5", '"F"'], ['"7"', "NA", '"M"']]
    table = read("".join(delimiter.join(row) + "\n" for row in rows), delimiter=delimiter)
    expected = pd.DataFrame({"column 1": [3, 7], "exit": [1.5, np.nan], "sex": ["F", "M"]})
    pd.testing.assert_frame_equal(table, expected)


def test_row_names_that_might_be_an_unnamed_column(read):
    assert read('"exit" "died"\n"1" 4.5 1\n"2" 7 0\n')["exit"].tolist() == [4.5, 7]
    with pytest.warns(js.DataWarning, match="R's row name"):
        assert read("exit,died\n1,4.5,1\n2,7,0\n")["exit"].tolist() == [4.5, 7]


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (CLEAN + "Total,2,\n", "line 5, which starts with 'Total'"),
        (CLEAN + ",,checked by Ann\n", "line 5"),
        ("Rows,3,\n" + CLEAN, r"numbers above them \(line 1\)"),
    ],
)
def test_what_might_have_been_data_is_left_out_with_a_notice(read, content, notice):
    with pytest.warns(js.DataWarning, match=notice):
        pd.testing.assert_frame_equal(read(content), EXPECTED)


def test_last_rows_that_are_data_stay(read):
    assert read("id,exit\np1,3\np2,\n")["id"].tolist() == ["p1", "p2"]
    assert len(read("resection,exit\ntotal,3\npartial,4\ntotal,5\n")) == 3


def test_header_line_settles_an_ambiguity(read):
    content = '"Wave 2" of, the, study\n' + CLEAN
    with refused("line 1", "header_line"):
        read(content)
    pd.testing.assert_frame_equal(read(content, header_line=2), EXPECTED)
    assert list(read("2019,2020\n1,2\n", header_line=1)) == ["2019", "2020"]
    with refused("header_line=9"):
        read(content, header_line=9)
    with refused("sheet='a'", "does not apply"):
        read(CLEAN, sheet="a")


def test_rows_are_labelled_by_their_lines(tmp_path):
    (tmp_path / "a.csv").write_text('Title\n\nexit,note\n1,"two\nlines"\n\n2,x\n')
    assert read_lines(tmp_path / "a.csv", FileOptions()).index.tolist() == [4, 7]


def large_file(rng):
    """Text with every kind of column, and one stray cell that may change a column's type."""
    n, (delimiter, mark) = 1100, [",.", ";,", "\t."][rng.integers(3)]
    columns = {
        "id": np.arange(n).astype(str),
        "padded id": np.char.zfill(np.arange(n).astype(str), 6),
        "x": np.char.replace(rng.normal(size=n).astype(str), ".", mark),
        "gaps": np.where(rng.random(n) < 0.1, "NA", rng.integers(-999, 999, n).astype(str)),
        "arm": rng.choice(["a", " b ", "", ".", "NA", "7"], n),
        "note": rng.choice(["", " é ", "e\u0301", f'"a{delimiter}""b"""', '"c\nd"', "NA"], n),
    }
    cells = np.array(list(columns.values()), object).T
    strays = ["0x1F", "007", "1e3", "+4", " 5 ", "inf", "nan", "", "-", "1-2", "9" * 20, '5"', "1e"]
    cells[rng.integers(n), :4] = rng.choice(strays, 4)
    lines = [delimiter.join(row) for row in [columns, *cells]]
    lines.insert(rng.integers(1, n), rng.choice(["", delimiter * 5]))
    return "\r\n".join(["Title", *lines, "", "Source: the registry"]), delimiter, mark


def slow_column(cells, mark):
    """The typing rules, one cell at a time."""
    words = [normalize("NFC", cell.strip()) for cell in cells]
    missing = ("", ".", "nan", "NA")
    present = [word for word in words if word not in missing]
    if all(re.fullmatch(r"[-+]?\d+", word) for word in present):
        unsigned = set(filter(str.isdigit, present))
        if max(map(len, present)) > 15 or len(set(map(int, unsigned))) < len(unsigned):
            return [np.nan if word in missing else word for word in words]
        return [np.nan if word in missing else int(word) for word in words]
    if all(re.fullmatch(rf"[-+]?\d+([{mark}]\d+)?(e-?\d+)?|inf", word) for word in present):
        return [np.nan if word in missing else float(word.replace(mark, ".")) for word in words]
    return [np.nan if word in ("", ".", "nan") else word for word in words]


def slow_table(text, delimiter, mark):
    """Python's csv module, told that the first row is a title and the last a note."""
    reader, rows, line = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter), {}, 1
    for cells in reader:
        if any(cells):
            rows[line] = cells
        line = reader.line_num + 1
    _, header, *lines, _ = rows
    columns = zip(rows[header], *(rows[line] for line in lines), strict=True)
    typed = {name: slow_column(cells, mark) for name, *cells in columns}
    return pd.DataFrame(typed, pd.Index(lines, name="line"))


@pytest.mark.parametrize("seed", range(20))
def test_a_large_file_is_read_as_a_slow_reference_reads_it(tmp_path, seed):
    text, delimiter, mark = large_file(np.random.default_rng(seed))
    (tmp_path / "large.csv").write_bytes(text.encode())
    table = read_lines(tmp_path / "large.csv", FileOptions())
    pd.testing.assert_frame_equal(table, slow_table(text, delimiter, mark), check_exact=True)
    assert len(table) == 1100


@pytest.mark.parametrize(("fault", "words"), [("1", "line 502 has 1"), ('"1"2,3', "line 502")])
def test_a_fault_deep_in_a_large_file(read, fault, words):
    with refused(words):
        read("a,b\n" + "1,2\n" * 500 + fault + "\n1,2" * 500)


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        ("t;b\n1,234;1\n", [], "Set --decimal . or --decimal ,"),
        (
            "t,b\n1,2\n3\n4,5\n",
            [],
            "set --header-line; if the delimiter is unusual, set --delimiter",
        ),
        ("t,b\n1,2\n", ["--header-line", "9"], "--header-line 9 names a line"),
        ("t,b\n1,2\n", ["--sheet", "a"], "--sheet 'a' does not apply"),
        ("t,b\n1,é\n", ["--encoding", "ascii"], "set --encoding"),
    ],
)
def test_the_shell_names_flags(tmp_path, content, flags, words):
    (tmp_path / "a.csv").write_bytes(content.encode())
    result = shell("curve", tmp_path / "a.csv", "--time", "t", *flags, status=2)
    assert words in " ".join(result.stderr.split())


@pytest.mark.slow
def test_the_rules_for_cells_load_no_reader():
    script = "import sys, jaxsurv.io.tables.cells; print({'bs4', 'openpyxl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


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
