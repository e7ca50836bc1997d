"""Reads delimited text, and refuses whatever it would have to guess."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsurv.errors import DataError, warn
from jaxsurv.io.limits import check_file_shape
from jaxsurv.io.tables import layout
from jaxsurv.io.tables.cells import Cells, decimal_mark, typed_columns
from jaxsurv.io.tables.layout import EDGE_ROWS, Record
from jaxsurv.io.tables.scanning import occurrences, places
from jaxsurv.text import count, listing

_BULK_BYTES = 200_000  # below this, Python's reader is quick enough
_DELIMITERS = (",", ";", "\t", "|")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_EXCEL_HINT = re.compile(rb"sep=([\t -!#-~])(?=\n)")
_SPACED_BY_R = re.compile(rb'\s*"[^"\n]*"( "[^"\n]*")+\n')


class _Body(NamedTuple):
    lines: ArrayLike
    columns: list[Cells]


def read_delimited(
    raw: bytes,
    *,
    header_line: int | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    marks: set[str],
) -> pd.DataFrame:
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
        raise DataError(f"delimiter must be one character, such as ';', not {delimiter!r}.")
    text = _with_plain_line_ends(_as_utf8(raw, encoding))
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() :], delimiter or hint[1].decode()
    lines = occurrences(np.frombuffer(text, np.uint8), ord("\n")) + (not text.endswith(b"\n"))
    check_file_shape(lines - 1, 1)
    if header_line is not None:
        # Whatever stands above the names is emptied, and so cannot upset the splitting.
        *above, rest = text.split(b"\n", min(header_line - 1, lines))
        text = b"\n" * len(above) + rest if len(above) == header_line - 1 else b""
    delimiter = delimiter or _likeliest_delimiter(text)
    head = list(islice(_records(text, delimiter), EDGE_ROWS))
    check_file_shape(0, max((len(row.cells) for row in head), default=0))
    header = layout.find_header(head, header_line, "line")
    check_file_shape(lines - header.line, len(header.cells))
    first = head[head.index(header) + 1]
    body = _read_body(text, delimiter, header, first)
    names = _aligned_names(header, body, text)
    columns = layout.name_columns(names, body.columns, marks, f"Line {header.line}")
    rows = pd.Index(np.asarray(body.lines), name="line")
    decimal = decimal or decimal_mark(columns, rows, point_usual=delimiter == ",")
    frame = typed_columns(columns, rows, decimal)
    if _quotes_its_text(text, header, first):
        _empty_bare_na(frame, text)
    return frame


def _with_plain_line_ends(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    codes = np.frombuffer(text, np.uint8)
    following = codes.take(places(codes, ord("\r")) + 1, mode="clip")
    if (following == ord("\n")).all():
        return text.replace(b"\r", b"")  # a search for one byte is several times quicker
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _line(text: bytes, number: int) -> bytes:
    return next(islice(io.BytesIO(text), number - 1, None))


def _quotes_its_text(text: bytes, header: Record, first: Record) -> bool:
    names_quoted = _line(text, header.line).count(b'"') >= 2 * len(header.cells)
    return names_quoted and b'"' in _line(text, first.line)


def _empty_bare_na(frame: pd.DataFrame, text: bytes) -> None:
    """R quotes all text, but not the NA that means missing."""
    texts = [name for name in frame if pd.api.types.is_string_dtype(frame[name].dtype)]
    marked = {name: cells for name in texts if (cells := frame[name].isin(["NA"])).any()}
    if marked and b'"NA"' not in text:
        for name, cells in marked.items():
            frame[name] = frame[name].mask(cells)


def _as_utf8(raw: bytes, encoding: str | None) -> bytes:
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark))
    encoding = encoding or next(marked, None)
    if encoding is None and b"\0" in raw:
        line = raw.count(b"\n", 0, raw.index(b"\0")) + 1
        raise DataError(
            f"This is not a text file: line {line} holds a zero byte. Save it as CSV, or set "
            "encoding if it is UTF-16."
        )
    if encoding is None and raw.isascii():
        return raw
    try:
        return raw.decode(encoding or "utf-8").encode().removeprefix(codecs.BOM_UTF8)
    except UnicodeDecodeError as error:
        before = raw[: error.start].decode(encoding or "utf-8", "replace")
        line = 1 + (before.count("\n") or before.count("\r"))
    except (ValueError, LookupError):
        raise DataError(
            f"Cannot read the file with encoding={encoding!r}. Name one such as utf-8 or cp1252."
        ) from None
    if encoding is not None:
        raise DataError(
            f"Line {line} of the file is not in {encoding!r}. Save it as UTF-8, or set encoding."
        )
    warn(
        f"Line {line} of the file is not UTF-8, so the file was read as Windows-1252. If labels "
        "look wrong, set encoding."
    )
    return _as_utf8(raw.removeprefix(codecs.BOM_UTF8), "cp1252")


def _records(text: bytes, delimiter: str, first_line: int = 1) -> Iterator[Record]:
    # The strict reader takes no padding after a closing quotation mark.
    stop = re.escape(delimiter)
    padded = re.compile(rf'((?:^|{stop}) *+"(?:[^"]|"")*+") *(?={stop}|$)')
    lines: Iterator[str] = map(bytes.decode, io.BytesIO(text))
    if delimiter != " ":
        lines = (padded.sub(r"\1", line) if '" ' in line else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Record(line, cells)
            line = reader.line_num + first_line
    except csv.Error as error:
        raise DataError(
            f"Cannot split line {line} at {delimiter!r}: {error}. Check its quotation marks. If it "
            "is a title, set header_line."
        ) from None


def _likeliest_delimiter(text: bytes) -> str:
    def evenness(delimiter: str) -> tuple[int, bool, int]:
        widths: Counter[int] = Counter()
        try:
            for row in islice(_records(text, delimiter), EDGE_ROWS):
                widths[len(row.cells)] += 1
        except DataError:
            pass  # the lines before the faulty one still count
        lines, width = max(((n, width) for width, n in widths.items() if width > 1), default=(0, 0))
        # Commas also occur in names and numbers, so any other even split is the likelier.
        return lines, lines > 0 and delimiter != ",", width

    return " " if _SPACED_BY_R.match(text) else max(_DELIMITERS, key=evenness)


def _read_body(text: bytes, delimiter: str, header: Record, first: Record) -> _Body:
    """The rows below the names, down to any notes. Large, regular text goes to pyarrow."""
    last = None
    if len(text) >= _BULK_BYTES and find_spec("pyarrow"):
        from jaxsurv.io.tables.bulk import Bulk

        bulk = Bulk.scan(text, delimiter, first.line)
        ending, line = bulk.ending(4 * EDGE_ROWS) if bulk else (b"", 0)
        tail = list(_records(ending, delimiter, line))[-EDGE_ROWS:]
        if bulk and len(tail) == EDGE_ROWS:
            last = layout.find_last_row(tail, header, "line")
            if _fits(header, len(first.cells)) and (
                split := bulk.split(last.line, len(first.cells))
            ):
                return _Body(*split)
    rows = [row for row in _records(text, delimiter) if row.line > header.line]
    last = last or layout.find_last_row(rows[-EDGE_ROWS:], header, "line")
    rows = [row for row in rows if row.line <= last.line]
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    width = width if _fits(header, width) else len(header.cells)
    if any(len(row.cells) != width for row in rows):
        raise _uneven(header, [(row.line, len(row.cells)) for row in rows])
    return _Body([row.line for row in rows], layout.split_columns(rows, width))


def _fits(header: Record, width: int) -> bool:
    """Whether rows of `width` fields can go with these names: one more may be a row's name."""
    return width <= len(header.cells) + 1 and not any(map(str.strip, header.cells[width:]))


def _aligned_names(header: Record, body: _Body, text: bytes) -> list[str]:
    """R's write.table gives each row a name, and the names' column none."""
    if len(body.columns) <= len(header.cells) or body.columns[-1].empty().all():
        return header.cells
    lines = np.asarray(body.lines).tolist()
    codes, words = body.columns[0].coded
    numbered = all(map(str.isdigit, words))
    in_quotes = _line(text, lines[0]).startswith(b'"')
    if len(words) < len(codes) or not (numbered or in_quotes):
        raise _uneven(header, [(line, len(body.columns)) for line in lines])
    if not (numbered and in_quotes):
        warn(
            f"Each row has one field more than line {header.line} has names, so the first was "
            "taken as R's row name. If it is another column that lacks a name, add the name."
        )
    return ["", *header.cells]


def _uneven(header: Record, widths: list[tuple[int, int]]) -> DataError:
    usual = Counter(width for _, width in widths).most_common(1)[0][0]
    # Where most rows have a row name, the fault is in the others.
    odd = [pair for pair in widths if pair[1] != usual] if _fits(header, usual) else []
    odd = odd or [pair for pair in widths if pair[1] != len(header.cells)]
    most = "" if usual in (len(header.cells), odd[0][1]) else f" and most rows have {usual}"
    return DataError(
        f"The column names on line {header.line} make {count(len(header.cells), 'field')}{most}, "
        f"but line {odd[0][0]} has {odd[0][1]}. Uneven lines: {listing(line for line, _ in odd)}. "
        "A cell that holds the delimiter must be in quotes. If the names are on another line, set "
        "header_line; if the delimiter is unusual, set delimiter."
    )
