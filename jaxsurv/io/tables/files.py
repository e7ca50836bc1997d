"""Reads a table from a file, whose kind is told by its first bytes."""

import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path

import pandas as pd

from jaxsurv.errors import DataError, check_choice
from jaxsurv.io.limits import check_file_bytes
from jaxsurv.io.tables.cells import tidy
from jaxsurv.io.tables.delimited import read_delimited
from jaxsurv.io.tables.excel import read_excel
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.io.tables.typed_files import read_parquet, read_stata
from jaxsurv.options import gathered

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
    """Reads a CSV, TSV, Excel (`.xlsx`), Parquet or Stata file.

    Empty cells and `.` are missing. So are marks such as `NA`, except where they could be labels in
    a column of text. A title above the table, notes below it, spaces around cells and empty rows
    are left out, with a warning if they might have been data.

    Args:
        path: The file.
        sheet: The name of an Excel sheet, if more than one is filled.
        header_line: The line, or sheet row, of the column names, counted from 1.
        delimiter: By default, whichever of comma, semicolon, tab and bar splits the lines evenly.
        decimal: `"."` or `","`. By default, the one that the numbers leave no doubt about.
        encoding: By default, what a byte-order mark says, else UTF-8, else Windows-1252.
        missing_marks: Further words that mean missing in every column, such as `["NA", "-99"]`.

    Raises:
        DataError: The file is damaged, ambiguous or too large, or an option does not apply to it.
    """
    frame = read_lines(path, gathered(FileOptions, locals()))
    frame.index, frame.attrs = pd.RangeIndex(len(frame)), {}
    return frame


def read_lines(path: str | os.PathLike[str], given: FileOptions) -> pd.DataFrame:
    """As `read_table`, with each row labelled by its place in the file."""
    sheet, header_line, delimiter, decimal, encoding, missing_marks = vars(given).values()
    texts = {"sheet": sheet, "delimiter": delimiter, "decimal": decimal, "encoding": encoding}
    for name, value in texts.items():
        if not isinstance(value, str | None):
            raise DataError(f"{name} must be text, not {value!r}.")
    check_choice("decimal", decimal, (None, ".", ","))
    if header_line is not None and not (isinstance(header_line, Integral) and header_line >= 1):
        raise DataError(f"header_line must be a whole number, 1 or more, not {header_line!r}.")
    marks = _checked_marks(missing_marks)
    raw = _read_bytes(path)
    kind = _kind(raw)
    options = {**texts, "header_line": header_line, "missing_marks": missing_marks}
    for name, value in options.items():
        if value is not None and name not in _OPTIONS[kind]:
            raise DataError(f"{name}={value!r} does not apply to {kind} files. Leave it out.")
    if kind == "Excel":
        return read_excel(raw, sheet=sheet, header_line=header_line, decimal=decimal, marks=marks)
    if kind == "text":
        return read_delimited(
            raw,
            header_line=header_line,
            delimiter=delimiter,
            decimal=decimal,
            encoding=encoding,
            marks=marks,
        )
    return read_parquet(raw) if kind == "Parquet" else read_stata(raw)


def _checked_marks(marks: object) -> set[str]:
    marks = [] if marks is None else [marks] if isinstance(marks, str) else marks
    if not isinstance(marks, list | tuple | set) or not all(isinstance(m, str) for m in marks):
        raise DataError(f"missing_marks must be a list of text, as in ['?', '-99'], not {marks!r}.")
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
