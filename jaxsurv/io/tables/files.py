"""Reads a table from a file, whose kind is told by its first bytes."""

import codecs
import gzip
import io
import os
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from jaxsurv.errors import DataError, check_choice, whole_number
from jaxsurv.io.limits import check_file_bytes
from jaxsurv.io.tables.cells import tidy
from jaxsurv.io.tables.delimited import read_delimited
from jaxsurv.io.tables.excel import read_sheet
from jaxsurv.io.tables.libraries import reading
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.io.tables.typed_files import read_parquet, read_spss_or_sas, read_stata
from jaxsurv.io.tables.workbooks import read_xls, read_xlsx
from jaxsurv.options import gathered, option, option_with
from jaxsurv.runtime.progress import progress

_OPTIONS = {  # besides missing_marks, which every kind takes
    "text": ("header_line", "no_header", "delimiter", "decimal", "encoding"),
    "Excel": ("sheet", "header_line", "no_header", "decimal"),
    "Parquet": (),
    "Stata": (),
    "SPSS": ("encoding",),
    "SAS": ("encoding",),
    "SAS transport": ("encoding",),
}
_GZIP, _XLSX = b"\x1f\x8b", b"PK\x03\x04"
_STARTS: dict[str, tuple[bytes, ...]] = {
    "Excel": (_XLSX, b"\xd0\xcf\x11\xe0"),
    "Parquet": (b"PAR1\x15",),
    "Stata": (b"<stata_dta>",),
    "SPSS": (b"$FL2", b"$FL3"),
    "SAS": (bytes(12) + b"\xc2\xea\x81\x60",),
    "SAS transport": (b"HEADER RECORD*******LIB",),
}
_OTHER_KINDS: dict[str, tuple[bytes, ...]] = {
    "one of R's own. Save it as CSV": (b"X\n\0\0", b"RDX2\nX", b"RDX3\nX"),
    "from SAS's PROC CPORT. Export it with the XPORT engine": (b"**COMPRESSED**",),
    "in Arrow's format. Save it as Parquet": (b"ARROW1\0",),
    "HTML or XML, whatever its name. Save it as CSV": (b"<html", b"<HTML", b"<!DOCTYPE", b"<?xml"),
    "compressed, but not by gzip. Unpack it": (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"),
}


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    header_line: int | None = None,
    no_header: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing_marks: Sequence[str] | None = None,
) -> pd.DataFrame:
    r"""Reads a CSV, TSV, Excel, Parquet, Stata, SPSS or SAS file, which may be gzipped.

    Empty cells and `.` are missing. So are marks such as `NA`, except where they could be labels in
    a column of text. A title above the table, notes below it, spaces around cells and empty rows
    are left out, with a warning if they might have been data.

    Args:
        path: The file.
        sheet: The name of an Excel sheet, if more than one is filled.
        header_line: The line, or sheet row, of the column names, counted from 1.
        no_header: The file has no names. Its columns are then `"column 1"`, `"column 2"` and so on.
        delimiter: By default, whichever of comma, semicolon, tab, bar and spaces splits the lines.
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
    errors = frame.attrs.get("errors")
    frame.index, frame.attrs = pd.RangeIndex(len(frame)), {"errors": errors} if errors else {}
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
        if given.no_header:
            raise DataError(f"Give {option('header_line')} or {option('no_header')}, not both.")
    marks, encoding = _checked_marks(given.missing_marks), _standard_name(given.encoding)
    # Python turns the bytes of a command that are not UTF-8 into surrogates, which pyarrow rejects.
    if re.search(r"[\ud800-\udfff]", "".join([given.delimiter or "", *marks])):
        raise DataError(f"Write {option('delimiter')} and {option('missing_marks')} in UTF-8.")
    raw = _read_bytes(path)
    raw = _unzipped(raw) if raw.startswith(_GZIP) else raw
    kind = _kind(raw)
    for name, value in vars(given).items():
        if value != getattr(FileOptions, name) and name not in (*_OPTIONS[kind], "missing_marks"):
            used = option(name) if value is True else option_with(name, value)
            raise DataError(f"{used} does not apply to {kind} files. Leave it out.")
    match kind:
        case "text":
            return read_delimited(raw, given, marks)
        case "Excel":
            sheet = (read_xlsx if raw.startswith(_XLSX) else read_xls)(raw, given.sheet)
            return read_sheet(sheet, given, marks)
        case "Parquet":
            return read_parquet(raw, marks)
        case "Stata":
            return read_stata(raw, marks)
    return read_spss_or_sas(raw, kind, encoding, marks)


def _standard_name(encoding: str | None) -> str | None:
    """ReadStat knows an encoding by that name, but not by Python's others, such as latin-1."""
    try:
        b"a".decode(encoding or "utf-8", "replace")
    except (ValueError, LookupError):
        raise DataError(
            f"Cannot read the file with {option_with('encoding', encoding)}. Name one such as "
            "utf-8 or cp1252."
        ) from None
    return encoding and codecs.lookup(encoding).name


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


def _unzipped(raw: bytes) -> bytes:
    whole = io.BytesIO()
    with reading("gzip"), gzip.open(io.BytesIO(raw)) as file:
        while whole.write(file.read(2**24)):
            check_file_bytes(whole.tell())
    return whole.getvalue()


def _kind(raw: bytes) -> str:
    for what, starts in _OTHER_KINDS.items():
        if raw.startswith(starts):
            raise DataError(f"The file is {what}.")
    for kind, starts in _STARTS.items():
        if raw.startswith(starts):
            return kind
    if raw.startswith(b"PAR1") and raw.endswith(b"PAR1"):
        return "Parquet"
    # Before Stata 13, a file began with its format's number, its byte order and a 1.
    return "Stata" if raw[1:3] in (b"\1\1", b"\2\1") and 102 <= raw[0] <= 115 else "text"
