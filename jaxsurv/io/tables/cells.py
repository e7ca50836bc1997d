"""Gives each column of a file its type: numbers, booleans or text."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxsurv.errors import DataError
from jaxsurv.text import name_rows

Mask = NDArray[np.bool_]

MISSING_MARKS = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", ".")
GAPS = frozenset({"", *MISSING_MARKS})
# The other marks can be labels: NA a region, N/A an answer, null a genotype.
TEXT_GAPS = frozenset({"", ".", "#N/A", "NaN", "nan"})
LONGEST_INTEGER = 15  # characters; a float holds every such integer exactly
SAMPLE_ROWS = 1000

_INTEGER = re.compile(r"[-+]?[0-9]+")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(([0-9]+([{mark}][0-9]*)?|[{mark}][0-9]+)(e[-+]?[0-9]+)?|inf(inity)?)",
        re.IGNORECASE | re.ASCII,
    )
    for mark in ".,"
}
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_BOOLEANS = {"true": True, "false": False}


def tidy(cell: str) -> str:
    """Without padding, and with each accent, space and minus sign in its one standard form."""
    word = cell.strip()
    if word.isascii():
        return word
    word = normalize("NFC", word).replace("\u00a0", " ").replace("\u202f", " ")
    return signed if is_number(signed := word.replace("\u2212", "-")) else word


def widened(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """32-bit numbers as the decimals that were typed: 1.1, not 1.10000002."""
    if column.dtype != np.float32:
        return column
    values, codes = np.unique(column.to_numpy(), return_inverse=True)
    with np.errstate(invalid="ignore"):
        typed = np.where(values % 1 == 0, values, values.astype(str).astype(float))
    return pd.Series(typed[codes], column.index, name=column.name)


def is_number(word: str) -> bool:
    return any(pattern.fullmatch(word) for pattern in _NUMBER.values())


def is_label(word: str) -> bool:
    """Whether one such cell makes its column text."""
    return not (word in GAPS or is_number(word) or word.lower() in _BOOLEANS)


class Cells:
    """A column of text. The rules look at each distinct word once, not at every cell."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = cells

    @cached_property
    def coded(self) -> tuple[NDArray[np.intp], list[str]]:
        """Each cell's place in a list of tidy words, and that list."""
        places: dict[str, int] = {}
        codes = [places.setdefault(cell, len(places)) for cell in self.cells]
        return np.array(codes, np.intp), [*map(tidy, places)]

    def without(self, marks: Collection[str]) -> "Cells":
        """With the cells that hold one of `marks` emptied."""
        return Cells(["" if tidy(cell) in marks else cell for cell in self.cells])

    def sample(self) -> set[str]:
        return set(map(tidy, self.cells[:SAMPLE_ROWS]))

    def empty(self) -> Mask:
        codes, words = self.coded
        return np.array([not word for word in words], bool)[codes]

    def has_decimal_mark(self) -> bool:
        return any("." in word or "," in word for word in self.coded[1])

    def typed(self, decimal: str) -> Any:
        codes, words = self.coded
        return _typed(words, decimal)[codes]


def typed_columns(
    columns: Mapping[str, Cells], rows: "pd.Index[Any]", decimal: str
) -> pd.DataFrame:
    typed = {name: cells.typed(decimal) for name, cells in columns.items()}
    frame = pd.DataFrame(typed, index=rows, copy=False)
    # So that an identifier such as 007 can be written back as it came.
    frame.attrs["digits"] = {
        name: len(word)
        for name, cells in columns.items()
        if frame[name].dtype.kind in "if"
        for word in cells.sample()
        if word.isdecimal() and word.startswith("0") and len(word) > 1
    }
    return frame


def decimal_mark(columns: Mapping[str, Cells], rows: "pd.Index[Any]", *, point_usual: bool) -> str:
    """The mark in a number that cannot be a grouping of thousands, as 1,234 and 1.234 can.

    `point_usual` says that 1.234 has a decimal point, unless other numbers show otherwise.
    """
    marked, sure = _marked_numbers((name, cells.sample()) for name, cells in columns.items())
    if not sure:
        marked, sure = _marked_numbers(
            (name, set(cells.coded[1]))
            for name, cells in columns.items()
            if cells.has_decimal_mark() and all(map(is_number, cells.sample() - GAPS))
        )
    if len(sure) == 1:
        return sure.pop()
    if point_usual or not marked:
        return "."
    name, examples = marked[0]
    codes, words = columns[name].coded
    first = int(np.argmax(np.array([word in examples for word in words])[codes]))
    raise DataError(
        f"Cannot tell whether '.' or ',' is the decimal mark, as in {words[codes[first]]!r} in "
        f"column {name!r}, {name_rows(pd.DataFrame(index=rows[[first]]))}. Set "
        'decimal="." or decimal=",", and write no thousands marks.'
    )


def _marked_numbers(
    columns: Iterable[tuple[str, set[str]]],
) -> tuple[list[tuple[str, set[str]]], set[str]]:
    """Each numeric column's words that hold a mark, and the marks that are surely decimal."""
    marked, sure = [], set()
    for name, words in columns:
        filled = words - GAPS
        for mark, pattern in _NUMBER.items():
            with_mark = {word for word in filled if mark in word}
            if with_mark and all(map(pattern.fullmatch, filled)):
                marked.append((name, with_mark))
                if not all(map(_MAYBE_THOUSANDS.fullmatch, with_mark)):
                    sure.add(mark)
    return marked, sure


def _typed(words: list[str], decimal: str) -> Any:
    filled = [word for word in words if word not in GAPS]
    complete = len(filled) == len(words)
    whole = all(map(_INTEGER.fullmatch, filled))
    # Identifiers that numbers would merge, being too long or differing in leading zeros, stay text.
    if whole and (any(len(word) > LONGEST_INTEGER for word in filled) or _differ_in_zeros(filled)):
        return np.array([np.nan if word in GAPS else word for word in words], object)
    if whole and complete:
        return np.array([*map(int, words)], np.int64)
    if all(map(_NUMBER[decimal].fullmatch, filled)):
        return np.array([np.nan if w in GAPS else float(w.replace(",", ".")) for w in words])
    if all(word.lower() in _BOOLEANS for word in filled):
        truths = [_BOOLEANS.get(word.lower()) for word in words]
        return np.array(truths) if complete else pd.array(truths, dtype="boolean")
    return np.array([np.nan if word in TEXT_GAPS else word for word in words], object)


def _differ_in_zeros(integers: list[str]) -> bool:
    unsigned = {word for word in integers if word.isdigit()}
    return len({int(word) for word in unsigned}) < len(unsigned)
