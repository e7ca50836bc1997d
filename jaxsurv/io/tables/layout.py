"""Finds the table among a file's rows: the column names, and any title above or notes below."""

import re
from collections.abc import Iterable
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxsurv.errors import DataError, warn
from jaxsurv.io.tables.cells import MISSING, is_number
from jaxsurv.io.tables.columns import Column
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.options import by_interface, option, option_with
from jaxsurv.text import listing

EDGE_ROWS = 100  # how far a title, or notes, are looked for
COMMENT_MARKS = ("#", "%", "//")

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average) ?:?", re.IGNORECASE)
_NOTE = re.compile(r"[#*]+( |$)|\*+[^\W\d]|(source|note)s? ?:", re.IGNORECASE)


class Row(NamedTuple):
    """A row that is not empty, with the line on which it starts. Its cells have no padding."""

    line: int
    cells: list[str]

    @property
    def words(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    def at(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


class Block(NamedTuple):
    """Rows of one width, in order, none of them empty. A file is one block for each width."""

    lines: NDArray[np.intp]
    columns: list[Column]

    def sliced(self, start: int | None, stop: int | None) -> "Block":
        return Block(self.lines[start:stop], [column[start:stop] for column in self.columns])

    def rows(self) -> list[Row]:
        columns = (map(str.strip, column.to_pylist()) for column in self.columns)
        return [
            Row(line, cells) for line, *cells in zip(self.lines.tolist(), *columns, strict=True)
        ]


def find_table(blocks: list[Block], given: FileOptions, noun: str) -> tuple[Row, list[Block]]:
    """The row of names, and the rows of data. The blocks start at `header_line`, if it is given."""
    head = sorted(row for block in blocks for row in block.sliced(0, EDGE_ROWS).rows())
    tail = sorted(row for block in blocks for row in block.sliced(-EDGE_ROWS, None).rows())
    header = _header(head[:EDGE_ROWS], given, noun)
    last = _last_row([row for row in tail[-EDGE_ROWS:] if row.line > header.line], header, noun)
    body = [b.sliced(*b.lines.searchsorted([header.line, last.line], "right")) for b in blocks]
    body = [block for block in body if len(block.lines)]
    if [len(block.columns) for block in body] == [1] and (np.diff(body[0].lines) > 1).any():
        warn(
            f"The table has one column, and each empty {noun} was left out. If it is a row with no "
            "value, write a point (.) there."
        )
    return header, body


def _header(head: list[Row], given: FileOptions, noun: str) -> Row:
    line = given.header_line
    if line is not None and (not head or head[0].line != line):
        raise DataError(
            f"{option_with('header_line', line)} names a {noun} that is empty or not there."
        )
    comments = [*takewhile(_is_comment, head)]
    below = head[len(comments) :]
    if given.no_header and head:
        first = (below or head)[0]
        lines = [r.line for r in comments if len(r.words) > 1 and _has_values(r) and r < first]
        if lines:
            warn(
                f"The comments at the top ({noun} {listing(lines)}) were left out, but hold "
                "numbers. If they are data, remove the sign that starts each."
            )
        return Row(first.line - 1, [f"column {place + 1}" for place in range(len(first.cells))])
    if line is None and comments and below:
        head = [comments[-1], *below] if _holds_the_names(comments[-1], below) else below
    header = None if not head else head[0] if line else _likeliest_header(head, noun)
    if header is None or header is head[-1]:
        raise DataError(f"The file needs a {noun} of column names and at least one of data.")
    like_data = [
        row.line
        for row in head[: head.index(header)]
        if any(map(is_number, row.words)) and 2 * len(row.words) > len(header.words)
    ]
    if like_data:
        warn(
            f"The column names were taken from {noun} {header.line}, and the numbers above them "
            f"({noun} {listing(like_data)}) were left out. To confirm or change that, set "
            f"{option('header_line')}."
        )
    return header


def _likeliest_header(head: list[Row], noun: str) -> Row:
    """The first row that is over half full, or a fuller one with words on top of numbers."""
    while len(head) > 2 and _NOTE.match(head[-1].words[0]):
        head = head[:-1]
    widest = max(len(row.words) for row in head)
    rows = [row for row in head if len(row.words) >= min(2, widest)]
    first = next(row for row in rows if 2 * len(row.words) > widest)
    candidates = [row for at, row in enumerate(rows) if _heads_numbers(row, rows[at + 1 :])]
    header = min([first, *candidates])
    lines = {row.line for row in head}
    for candidate in candidates:
        above = [row for row in rows if header.line <= row.line < candidate.line]
        if above and all(len(row.words) < len(candidate.words) for row in above):
            header = candidate
        elif len(above) == 1 or (above and candidate.line - 1 not in lines):
            raise DataError(
                f"Both {noun} {header.line} and {noun} {candidate.line} could hold the column "
                f"names. To say which, set {option('header_line')}. If the second holds units, "
                "delete it."
            )
    numbers = sum(map(is_number, header.words))
    no_header = by_interface("no_header=True", option("no_header"))
    remedy = f"If there are no names, set {no_header}; if there are, set {option('header_line')}."
    if numbers == len(header.words) or (numbers and header is not head[0]):
        raise DataError(
            f"Cannot find the column names: {noun} {header.line} holds numbers. {remedy}"
        )
    if numbers and not _has_word_over_numbers(header, head[1:]):
        warn(f"The names were taken from {noun} {header.line}, which looks like data. {remedy}")
    return header


def _is_comment(row: Row) -> bool:
    return row.words[0].startswith(COMMENT_MARKS) and row.words[0] not in MISSING


def _holds_the_names(comment: Row, below: list[Row]) -> bool:
    """The names may start with # too, and then data come straight after them."""
    first, *rest = below
    if len(comment.cells) < len(first.cells) or all(map(is_number, comment.words[1:])):
        return len(comment.cells) == len(first.cells) == 1 and is_number(first.words[0])
    if not MISSING.isdisjoint(first.words):
        return True
    return not _heads_numbers(first, rest) and (
        _has_values(first) or not any(map(_has_values, rest))
    )


def _has_values(row: Row) -> bool:
    """Whether a cell starts as a number or a date does."""
    return any(word.lstrip("-+.")[:1].isdigit() for word in row.words)


def _heads_numbers(row: Row, below: list[Row]) -> bool:
    return not any(map(is_number, row.words)) and _has_word_over_numbers(row, below)


def _has_word_over_numbers(row: Row, below: list[Row]) -> bool:
    return any(
        cell not in MISSING and not is_number(cell) and _is_numeric(below, place)
        for place, cell in enumerate(row.cells)
    )


def _is_numeric(rows: Iterable[Row], place: int) -> bool:
    words = (word for row in rows if (word := row.at(place)) not in MISSING)
    return is_number(next(words, "")) and all(map(is_number, words))


def _last_row(tail: list[Row], header: Row, noun: str) -> Row:
    """The last row above any totals and notes."""
    end = len(tail)
    if len(header.words) > 1:
        full = [row for row in tail if len(row.words) > 1]
        while end > 1 and (_is_total(tail[end - 1], tail) or _is_note(tail[end - 1], full)):
            end -= 1
    for row in tail[end:]:
        # Only a sentence is surely no data, if it is marked as a note or stands apart.
        text = row.words[0]
        apart = len(row.cells) == 1 and tail[end].line > tail[end - 1].line + 1
        is_sentence = _NOTE.match(text) or (apart and " " in text and text[0].isalpha())
        under_numbers = _is_numeric(tail[:end], row.cells.index(text))
        if _is_total(row, tail) or not (is_sentence and under_numbers):
            warn(
                f"The {noun} {row.line}, which starts with {text[:40]!r}, was left out as "
                "a total or a note below the table. If it is data, move it above the last row."
            )
    return tail[end - 1]


def _is_total(row: Row, tail: list[Row]) -> bool:
    label = row.words[0]
    return bool(_TOTAL.fullmatch(label)) and sum(label in other.words for other in tail) == 1


def _is_note(row: Row, full: list[Row]) -> bool:
    """One cell of text, below numbers or with more words than any cell above it."""
    text, *others = row.words
    if is_number(text) or text in MISSING or not full:
        return False
    if others:  # a note may hold the delimiter
        return bool(_NOTE.match(text)) and len(row.cells) != len(full[0].cells)
    place = row.cells.index(text)
    longest = max(len(other.at(place).split()) for other in full)
    return _is_numeric(full, place) or len(text.split()) > longest
