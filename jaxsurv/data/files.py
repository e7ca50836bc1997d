"""Reads delimited text files, and refuses whatever it would have to guess."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsurv.data.cells import typed_columns
from jaxsurv.errors import DataError, check_choice, warn
from jaxsurv.text import count, listing, quoted

_DELIMITERS = (",", ";", "\t", "|")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_EXCEL_HINT = re.compile(r"sep=(.)(?=[\r\n])")

Record = tuple[int, list[str]]  # the line on which it starts, and its cells


def read_table(
    path: str | os.PathLike[str],
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Reads a CSV file whose first line names the columns.

    Empty cells are missing, and so are marks such as `NA` and `.` in a column of numbers. In a
    column of text they stay text. Spaces around cells, and wholly empty lines, are ignored.

    Args:
        path: The file.
        delimiter: By default, whichever of comma, semicolon, tab and bar splits the lines evenly.
        decimal: `"."` or `","`. By default, the one that the numbers leave no doubt about.
        encoding: By default, what a byte-order mark says, else UTF-8, else Windows-1252.
    """
    frame = read_lines(path, delimiter=delimiter, decimal=decimal, encoding=encoding)
    return frame.reset_index(drop=True)


def read_lines(
    path: str | os.PathLike[str],
    *,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
) -> pd.DataFrame:
    """As `read_table`, with each row labelled by its line in the file."""
    check_choice("decimal", decimal, (None, ".", ","))
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise DataError(f"delimiter must be one character, such as ';', not {delimiter!r}.")
    text = _read_text(Path(path), encoding)
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    delimiter = delimiter or _likeliest_delimiter(text)
    records = list(_records(text, delimiter))
    if len(records) < 2:
        raise DataError(f"{path} needs a line of column names and at least one line of data.")
    return typed_columns(_cells(records), decimal=decimal, comma_delimited=delimiter == ",")


def _read_text(path: Path, encoding: str | None) -> str:
    try:
        raw = path.expanduser().read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark))
    encoding = encoding or next(marked, None)
    if encoding is None and b"\0" in raw:
        raise DataError(
            f"{path} is not a text file. Save it as CSV, or name its encoding if it is UTF-16."
        )
    try:
        return raw.decode(encoding or "utf-8").removeprefix("\ufeff")
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise DataError(f"Cannot read {path} with encoding={encoding!r}: {error}.") from None
    warn(
        f"{path} is not UTF-8, so it was read as Windows-1252. If labels look wrong, set encoding."
    )
    return _read_text(path, "cp1252")


def _records(text: str, delimiter: str) -> Iterator[Record]:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Cannot split line {line} at {delimiter!r}: {error}. Check its quotation marks."
        ) from None


def _likeliest_delimiter(text: str) -> str:
    def evenness(delimiter: str) -> tuple[int, bool, int]:
        try:
            widths = Counter(len(cells) for _, cells in islice(_records(text, delimiter), 50))
        except DataError:
            return 0, False, 0
        lines, width = max(((n, width) for width, n in widths.items() if width > 1), default=(0, 0))
        # Commas also occur in names and numbers, so any other even split is the likelier.
        return lines, lines > 0 and delimiter != ",", width

    return max(_DELIMITERS, key=evenness)


def _cells(records: list[Record]) -> pd.DataFrame:
    (header_line, header), *body = records
    names = [name.strip() for name in header]
    uneven = [(line, len(cells)) for line, cells in body if len(cells) != len(names)]
    if uneven:
        raise DataError(
            f"The column names on line {header_line} make {count(len(names), 'field')}, but line "
            f"{uneven[0][0]} has {uneven[0][1]}. Uneven lines: "
            f"{listing(line for line, _ in uneven)}. The names must come first, with no title "
            "above or notes below the table, and a cell that holds the delimiter must be in "
            "quotes. If the delimiter is unusual, set delimiter."
        )
    if repeated := [name for name, times in Counter(names).items() if name and times > 1]:
        raise DataError(
            f"Line {header_line} names more than one column {listing(map(quoted, repeated))}. "
            "Give each its own name."
        )
    columns: dict[str, Any] = {}
    for place, name in enumerate(names):
        cells = [row[place].strip() for _, row in body]
        if name or any(cells):
            columns[name or _unused_name(f"column {place + 1}", names)] = cells
    index = pd.Index([line for line, _ in body], name="line")
    return pd.DataFrame(columns, index=index, dtype=object)


def _unused_name(name: str, names: list[str]) -> str:
    return _unused_name(f"{name}_", names) if name in names else name
