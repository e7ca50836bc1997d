"""Reads delimited text, and refuses whatever it would have to guess."""

import codecs
import io
import re
from collections import Counter
from itertools import dropwhile, islice

import pandas as pd

from jaxsurv.errors import DataError, warn
from jaxsurv.io.tables.cells import is_number
from jaxsurv.io.tables.columns import decimal_mark, is_blank, name_columns, typed_frame
from jaxsurv.io.tables.layout import COMMENT_MARKS, EDGE_ROWS, Block, Row, find_table
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.io.tables.splitting import split
from jaxsurv.options import option
from jaxsurv.text import count, listing

_DELIMITERS = ",;\t|"
_EXCEL_HINT = re.compile(rb"sep=([\t -!#-~])(?=\n)")
_SPACED_BY_R = re.compile(rb'\s*"[^"\n]*"( "[^"\n]*")+\n')
_HEAD_LINES = 10 * EDGE_ROWS  # with room for cells of several lines


def read_delimited(raw: bytes, given: FileOptions, marks: set[str]) -> pd.DataFrame:
    delimiter = given.delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
        raise DataError(
            f"{option('delimiter')} must be one character, such as ';', not {delimiter!r}."
        )
    text = _with_line_feeds(_as_utf8(raw, given.encoding))
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() :], delimiter or hint[1].decode()
    # What stands above a given line of names is cut off, so that it cannot upset the splitting.
    first_line = given.header_line or 1
    rest = text.split(b"\n", min(first_line - 1, len(text)))[-1]
    delimiter, width = _delimiter_and_width(rest, delimiter)
    blocks, broken_line = split(rest, delimiter, width, first_line)
    if broken_line:
        raise DataError(
            f"Cannot split line {broken_line} at {delimiter!r}: a quoted cell is not closed, or "
            "goes on after it is. Check its quotation marks. If it is a title, set "
            f"{option('header_line')}."
        )
    header, body = find_table(blocks, given, "line")
    if delimiter == " " and header.cells[0] == "#" and len(header.cells) > len(body[0].columns):
        header = Row(header.line, header.cells[1:])  # as NumPy's savetxt writes it
    if given.no_header and len(body) > 1:
        lines = listing(f"{len(block.columns)} on line {block.lines[0]}" for block in body)
        raise DataError(f"The lines have different numbers of fields: {lines}. Even them out.")
    if len(body) > 1 or not _fits(header, len(body[0].columns)):
        raise _uneven(header, body)
    [block] = body
    first_row = _line(text, block.lines[0])
    names = _aligned_names(header, block, first_row)
    columns = name_columns(names, block.columns, marks, f"Line {header.line}")
    rows = pd.Index(block.lines, name="line")
    decimal = given.decimal or decimal_mark(columns, rows, point_usual=delimiter == ",")
    frame = typed_frame(columns, rows, decimal)
    quotes = 0 if given.no_header else _line(text, header.line).count(b'"')
    if quotes >= 2 * len(header.cells) and b'"' in first_row:
        _empty_bare_na(frame, text)
    return frame


def _as_utf8(raw: bytes, encoding: str | None) -> bytes:
    from bs4 import UnicodeDammit

    if not raw:
        return raw
    # Any bytes are Latin-1, so UnicodeDammit never goes on to guess, or to replace characters.
    decoded = UnicodeDammit(raw, user_encodings=[encoding or "utf-8", "cp1252", "latin-1"])
    expected = decoded.detector.sniffed_encoding or encoding or "utf-8"
    by_default = not encoding and expected == "utf-8"
    if by_default and b"\0" in raw:
        line = raw.count(b"\n", 0, raw.index(b"\0")) + 1
        raise DataError(
            f"This is not a text file: line {line} holds a zero byte. Save it as CSV, or set "
            f"{option('encoding')} if it is UTF-16."
        )
    used = codecs.lookup(str(decoded.original_encoding)).name
    if used != codecs.lookup(expected).name:
        before = decoded.markup.decode(expected, "replace").partition("\ufffd")[0]
        line = 1 + (before.count("\n") or before.count("\r"))
        if not (by_default and used == "cp1252"):
            raise DataError(
                f"Line {line} of the file is not in {expected!r}. Save it as UTF-8, or set "
                f"{option('encoding')}."
            )
        warn(
            f"Line {line} of the file is not UTF-8, so the file was read as Windows-1252. If "
            f"labels look wrong, set {option('encoding')}."
        )
    return decoded.markup if used == "utf-8" else str(decoded.unicode_markup).encode()


def _with_line_feeds(text: bytes) -> bytes:
    if b"\r" in text:
        text = re.sub(rb"\r(?!\n)", b"\n", text).replace(b"\r", b"")
    return text if text.endswith(b"\n") else text + b"\n"


def _line(text: bytes, number: int) -> bytes:
    return next(islice(io.BytesIO(text), number - 1, None))


def _delimiter_and_width(text: bytes, given: str | None) -> tuple[str, int]:
    """The delimiter that splits the first rows most evenly, and their usual number of cells."""
    lines = [*islice((line for line in io.BytesIO(text) if line.strip()), _HEAD_LINES)]
    marks = tuple(map(str.encode, COMMENT_MARKS))
    head = b"".join([*dropwhile(lambda line: line.startswith(marks), lines)] or lines)
    widths = {}
    for delimiter in given or (" " if _is_spaced(head) else _DELIMITERS):
        blocks, _ = split(head, delimiter, 1, 1)
        rows = sorted((line, len(block.columns)) for block in blocks for line in block.lines)
        widths[delimiter] = Counter(width for _, width in rows[:EDGE_ROWS])

    def evenness(delimiter: str) -> tuple[int, bool, int]:
        splits = [(rows, width) for width, rows in widths[delimiter].items() if width > 1]
        rows, width = max(splits, default=(0, 0))
        # Commas also occur in names and numbers, so any other even split is the likelier.
        return rows, rows > 0 and delimiter != ",", width

    best = max(widths, key=evenness)
    return best, max(widths[best], key=widths[best].__getitem__, default=1)


def _is_spaced(head: bytes) -> bool:
    """Whether spaces part the columns, and do not merely lie within the cells of a single one."""
    if _SPACED_BY_R.match(head):
        return True
    # A quoted cell, or a number with a decimal comma, is one word.
    plain = re.sub(r'"[^"\n]*"|(?<=\d),(?=\d)', ".", head.decode(errors="replace"))
    lines = [line for line in plain.splitlines() if not line.startswith("#")]
    rows = [line for line in lines if set(line).isdisjoint(_DELIMITERS) and len(line.split()) > 1]
    if 2 * len(rows) <= len(lines):
        return False
    aligned = sum(line.startswith(" ") or "  " in line.rstrip() for line in rows)
    # One word beside one number, as in "under 65", is more likely a label.
    numbers = ([*map(is_number, line.split())] for line in rows)
    numeric = sum(all(found) or (any(found) and len(found) > 2) for found in numbers)
    is_even = len({len(line.split()) for line in lines}) == 1
    return 2 * aligned > len(rows) or (is_even and 2 * numeric >= len(rows))


def _fits(header: Row, width: int) -> bool:
    """Whether rows of `width` fields can go with these names: one more may be a row's name."""
    return width <= len(header.cells) + 1 and not any(header.cells[width:])


def _aligned_names(header: Row, body: Block, first_row: bytes) -> list[str]:
    """R's write.table gives each row a name, and the names' column none."""
    if len(body.columns) <= len(header.cells) or is_blank(body.columns[-1]).all():
        return header.cells
    row_names = body.columns[0].to_pandas().str.strip()
    numbered, in_quotes = row_names.str.isdigit().all(), first_row.startswith(b'"')
    if not row_names.is_unique or not (numbered or in_quotes):
        raise _uneven(header, [body])
    if not (numbered and in_quotes):
        warn(
            f"Each row has one field more than line {header.line} has names, so the first was "
            "taken as R's row name. If it is another column that lacks a name, add the name. If a "
            "cell holds the delimiter, put it in quotes."
        )
    return ["", *header.cells]


def _empty_bare_na(frame: pd.DataFrame, text: bytes) -> None:
    """R quotes all text, but not the NA that means missing."""
    texts = [name for name in frame if pd.api.types.is_string_dtype(frame[name].dtype)]
    marked = {name: cells for name in texts if (cells := frame[name].isin(["NA"])).any()}
    if marked and b'"NA"' not in text:
        for name, cells in marked.items():
            frame[name] = frame[name].mask(cells)


def _uneven(header: Row, body: list[Block]) -> DataError:
    widths = sorted((line, len(block.columns)) for block in body for line in block.lines.tolist())
    usual = Counter(width for _, width in widths).most_common(1)[0][0]
    # Where most rows have a row name, the fault is in the others.
    odd = [pair for pair in widths if pair[1] != usual] if _fits(header, usual) else []
    odd = odd or [pair for pair in widths if pair[1] != len(header.cells)]
    most = "" if usual in (len(header.cells), odd[0][1]) else f" and most rows have {usual}"
    return DataError(
        f"The column names on line {header.line} make {count(len(header.cells), 'field')}{most}, "
        f"but line {odd[0][0]} has {odd[0][1]}. Uneven lines: {listing(line for line, _ in odd)}. "
        "A cell that holds the delimiter must be in quotes. If the names are on another line, set "
        f"{option('header_line')}; if the delimiter is unusual, set {option('delimiter')}."
    )
