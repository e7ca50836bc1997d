"""Finds the table among a file's rows: the column names, and any title above or notes below."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxsurv.errors import DataError, warn
from jaxsurv.io.tables.cells import MISSING, is_number
from jaxsurv.io.tables.columns import Column
from jaxsurv.options import option, option_with
from jaxsurv.text import listing

EDGE_ROWS = 100  # how far a title, or notes, are looked for

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average) ?:?", re.IGNORECASE)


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


def find_table(blocks: list[Block], header_line: int | None, noun: str) -> tuple[Row, list[Block]]:
    """The row of names, and the rows of data. The blocks start at `header_line`, if it is given."""
    head = sorted(row for block in blocks for row in block.sliced(0, EDGE_ROWS).rows())
    tail = sorted(row for block in blocks for row in block.sliced(-EDGE_ROWS, None).rows())
    header = _header(head[:EDGE_ROWS], header_line, noun)
    last = _last_row([row for row in tail[-EDGE_ROWS:] if row.line > header.line], header, noun)
    body = [b.sliced(*b.lines.searchsorted([header.line, last.line], "right")) for b in blocks]
    return header, [block for block in body if len(block.lines)]


def _header(head: list[Row], header_line: int | None, noun: str) -> Row:
    if header_line is not None and (not head or head[0].line != header_line):
        given = option_with("header_line", header_line)
        raise DataError(f"{given} names a {noun} that is empty or not there.")
    header = None if not head else head[0] if header_line else _likeliest_header(head, noun)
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
    if numbers == len(header.words) or (numbers and header is not head[0]):
        raise DataError(
            f"Cannot find the column names: {noun} {header.line} holds numbers. Add a {noun} of "
            f"names or, if there is one, set {option('header_line')}."
        )
    return header


def _heads_numbers(row: Row, below: list[Row]) -> bool:
    """Whether a row holds no number, and has a word on top of a column of numbers."""
    return not any(map(is_number, row.words)) and any(
        cell not in MISSING and _is_numeric(below, place) for place, cell in enumerate(row.cells)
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
        if _is_total(row, tail) or not _is_numeric(tail[:end], row.cells.index(row.words[0])):
            warn(
                f"The {noun} {row.line}, which starts with {row.words[0][:40]!r}, was left out as "
                "a total or a note below the table. If it is data, move it above the last row."
            )
    return tail[end - 1]


def _is_total(row: Row, tail: list[Row]) -> bool:
    label = row.words[0]
    return bool(_TOTAL.fullmatch(label)) and sum(label in other.words for other in tail) == 1


def _is_note(row: Row, full: list[Row]) -> bool:
    """One cell of text, below numbers or with more words than any cell above it."""
    text, *others = row.words
    if others or is_number(text) or text in MISSING or not full:
        return False
    place = row.cells.index(text)
    longest = max(len(other.at(place).split()) for other in full)
    return _is_numeric(full, place) or len(text.split()) > longest
