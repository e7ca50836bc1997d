"""Finds the table among a file's rows: the column names, and any title above or notes below."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from jaxsurv.errors import DataError, warn
from jaxsurv.io.tables.cells import GAPS, Cells, is_number, tidy
from jaxsurv.text import listing, quoted

EDGE_ROWS = 100  # how far a title, or notes, are looked for

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average) ?:?", re.IGNORECASE)


class Record(NamedTuple):
    """A row that is not empty, and the line on which it starts."""

    line: int
    cells: list[str]

    @property
    def words(self) -> list[str]:
        return [word for cell in self.cells if (word := cell.strip())]

    def at(self, place: int) -> str:
        return self.cells[place].strip() if place < len(self.cells) else ""


def find_header(head: list[Record], header_line: int | None, noun: str) -> Record:
    """The row of names among the first rows, which start at `header_line` if that is given."""
    if header_line is not None and (not head or head[0].line != header_line):
        raise DataError(f"header_line={header_line} names a {noun} that is empty or not there.")
    header = None if not head else head[0] if header_line else _likeliest_header(head, noun)
    if header is None or header is head[-1]:
        raise DataError(f"The file needs a {noun} of column names and at least one of data.")
    doubtful = [
        row.line
        for row in head
        if row.line < header.line
        and any(map(is_number, row.words))
        and 2 * len(row.words) > len(header.words)
    ]
    if doubtful:
        warn(
            f"The column names were taken from {noun} {header.line}, and the numbers above them "
            f"({noun} {listing(doubtful)}) were left out. To confirm or change that, set "
            "header_line."
        )
    return header


def _likeliest_header(head: list[Record], noun: str) -> Record:
    widest = max(len(row.words) for row in head)
    rows = [row for row in head if len(row.words) >= min(2, widest)]
    first = next(row for row in rows if 2 * len(row.words) > widest)
    naming = [row for at, row in enumerate(rows) if _names_numbers(row, rows[at + 1 :])]
    header = min([first, *naming], key=lambda row: row.line)
    lines = {row.line for row in head}
    for rival in naming:
        above = [row for row in rows if header.line <= row.line < rival.line]
        if above and all(len(row.words) < len(rival.words) for row in above):
            header = rival
        elif len(above) == 1 or (above and rival.line - 1 not in lines):
            raise DataError(
                f"Both {noun} {header.line} and {noun} {rival.line} could hold the column names. "
                "To say which, set header_line. If the second holds units, delete it."
            )
    numbers = sum(map(is_number, header.words))
    if numbers == len(header.words) or (numbers and header is not head[0]):
        raise DataError(
            f"Cannot find the column names: {noun} {header.line} holds numbers. Add a {noun} of "
            "names or, if there is one, set header_line."
        )
    return header


def _names_numbers(row: Record, below: list[Record]) -> bool:
    """Whether a row holds no number, and has a word on top of a column of numbers."""
    return not any(map(is_number, row.words)) and any(
        row.at(place) not in GAPS and _is_numeric(below, place) for place in range(len(row.cells))
    )


def _is_numeric(rows: Iterable[Record], place: int) -> bool:
    words = (word for row in rows if (word := row.at(place)) not in GAPS)
    return is_number(next(words, "")) and all(map(is_number, words))


def find_last_row(tail: list[Record], header: Record, noun: str) -> Record:
    """The last row of data among the last rows, all of which lie below the header."""
    end = len(tail)
    if len(header.words) > 1:
        full = [row for row in tail if len(row.words) > 1]
        while end > 1 and (_is_total(tail[end - 1], tail) or _is_note(tail[end - 1], full)):
            end -= 1
    for row in tail[end:]:
        place = next(place for place in range(len(row.cells)) if row.at(place))
        if _is_total(row, tail) or not _is_numeric(tail[:end], place):
            warn(
                f"The {noun} {row.line}, which starts with {row.words[0][:40]!r}, was left out as "
                "a total or a note below the table. If it is data, move it above the last row."
            )
    return tail[end - 1]


def _is_total(row: Record, tail: list[Record]) -> bool:
    label = row.words[0]
    return bool(_TOTAL.fullmatch(label)) and sum(label in other.words for other in tail) == 1


def _is_note(row: Record, full: list[Record]) -> bool:
    """One cell of text that is unlike those above it."""
    if len(row.words) > 1 or is_number(row.words[0]) or row.words[0] in GAPS or not full:
        return False
    place = next(place for place in range(len(row.cells)) if row.at(place))
    longest = max(len(other.at(place).split()) for other in full)
    return _is_numeric(full, place) or len(row.words[0].split()) > longest


def split_columns(rows: list[Record], width: int) -> list[Cells]:
    """Short rows are padded with empty cells."""
    padded = (row.cells + [""] * (width - len(row.cells)) for row in rows)
    return [Cells(cells) for cells in zip(*padded, strict=True)]


def name_columns(
    names: Sequence[str], columns: list[Cells], marks: Collection[str], where: str
) -> dict[str, Cells]:
    """Empties the cells that hold `marks`. A column with no name and no value is left out."""
    columns = [cells.without(marks) for cells in columns] if marks else columns
    names = check_names([*names, *[""] * (len(columns) - len(names))], where)
    named = {}
    for place, (name, cells) in enumerate(zip(names, columns, strict=False)):
        if name or not cells.empty().all():
            named[name or _unused_name(f"column {place + 1}", names)] = cells
    return named


def check_names(names: Iterable[str], where: str) -> list[str]:
    tidied = [*map(tidy, names)]
    if repeated := [name for name, times in Counter(tidied).items() if name and times > 1]:
        raise DataError(
            f"{where} names more than one column {listing(map(quoted, repeated))}. Give each its "
            "own name."
        )
    return tidied


def _unused_name(name: str, names: Sequence[str]) -> str:
    return _unused_name(f"{name}_", names) if name in names else name
