"""Reads a table from a file, whose kind is told by its first bytes."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from jaxsurv.errors import DataError, check_choice, whole_number
from jaxsurv.io.limits import check_file_bytes
from jaxsurv.io.tables.cells import tidy
from jaxsurv.io.tables.delimited import read_delimited
from jaxsurv.io.tables.excel import read_excel
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.io.tables.typed_files import read_parquet, read_stata
from jaxsurv.options import gathered, option, option_with
from jaxsurv.runtime.progress import progress

_OPTIONS = {
    "text": ("header_line", "delimiter", "decimal", "encoding", "missing_marks"),
    "Excel": ("sheet", "header_line", "decimal", "missing_marks"),
    "Parquet": (),
    "Stata": (),
}
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old Excel file (.xls), or one with a password. Save it as .xlsx",
    b"\x1f\x8b": "compressed, or one of R's own files. Unpack it, or save it as CSV",
    b"$FL2": "an SPSS file. Save it as CSV, or for Stata",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    header_line: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing_marks: Sequence[str] | None = None,
) -> pd.DataFrame:
    r"""Reads a CSV, TSV, Excel (`.xlsx`), Parquet or Stata file.

    Empty cells and `.` are missing. So are marks such as `NA`, except where they could be labels in
    a column of text. A title above the table, notes below it, spaces around cells and empty rows
    are left out, with a warning if they might have been data.

    Args:
        path: The file.
        sheet: The name of an Excel sheet, if more than one is filled.
        header_line: The line, or sheet row, of the column names, counted from 1.
        delimiter: By default, whichever of comma, semicolon, tab and bar splits the lines evenly.
        decimal: `"."` or `","`. By default, the one that the numbers show.
        encoding: By default, what a byte-order mark says, else UTF-8, else Windows-1252.
        missing_marks: Further words that mean missing in every column, such as `["NA", "-99"]`.

    Returns:
        A frame whose rows are labelled from 0. A column of a text file holds integers, floats or
        booleans if every cell that is not missing allows it, and otherwise text.

    Raises:
        DataError: The file is damaged, ambiguous or too large, or an option does not apply to it.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder) / "cohort.csv"
        ...     _ = path.write_text("My cohort\nyears;died\n4,5;1\nNA;0\n")
        ...     read_table(path)
           years  died
        0    4.5     1
        1    NaN     0
    """
    frame = read_lines(path, gathered(FileOptions, locals()))
    frame.index, frame.attrs = pd.RangeIndex(len(frame)), {}
    return frame


@progress("Reading")
def read_lines(path: str | os.PathLike[str], given: FileOptions) -> pd.DataFrame:
    """As `read_table`, with each row labelled by its place in the file."""
    for name in ("sheet", "delimiter", "decimal", "encoding"):
        if not isinstance(value := getattr(given, name), str | None):
            raise DataError(f"{option(name)} must be text, not {value!r}.")
    check_choice("decimal", given.decimal, (None, ".", ","))
    if given.header_line is not None:
        whole_number("header_line", given.header_line, 1)
    marks = _checked_marks(given.missing_marks)
    # Python turns the bytes of a command that are not UTF-8 into surrogates, which pyarrow rejects.
    if re.search(r"[\ud800-\udfff]", "".join([given.delimiter or "", *marks])):
        raise DataError(f"Write {option('delimiter')} and {option('missing_marks')} in UTF-8.")
    raw = _read_bytes(path)
    kind = _kind(raw)
    for name, value in vars(given).items():
        if value is not None and name not in _OPTIONS[kind]:
            raise DataError(
                f"{option_with(name, value)} does not apply to {kind} files. Leave it out."
            )
    if kind == "text":
        return read_delimited(raw, given, marks)
    if kind == "Excel":
        return read_excel(raw, given, marks)
    return read_parquet(raw) if kind == "Parquet" else read_stata(raw)


def _checked_marks(marks: object) -> set[str]:
    marks = [] if marks is None else [marks] if isinstance(marks, str) else marks
    if not isinstance(marks, list | tuple | set) or not all(isinstance(m, str) for m in marks):
        raise DataError(
            f"{option('missing_marks')} must be a list of text, as in ['?', '-99'], not {marks!r}."
        )
    return set(map(tidy, marks))


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be the name of a file, not {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    try:
        check_file_bytes(file.stat().st_size)
        return file.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None


def _kind(raw: bytes) -> str:
    for start, what in _OTHER_KINDS.items():
        if raw.startswith(start):
            raise DataError(f"The file is {what}.")
    if raw.startswith(b"PK\x03\x04"):
        return "Excel"
    if raw.startswith(b"PAR1\x15") or (raw.startswith(b"PAR1") and raw.endswith(b"PAR1")):
        return "Parquet"
    # Before Stata 13, a file began with its format's number, its byte order and a 1.
    old_stata = raw[1:3] in (b"\1\1", b"\2\1") and 102 <= raw[0] <= 115
    return "Stata" if old_stata or raw.startswith(b"<stata_dta>") else "text"
