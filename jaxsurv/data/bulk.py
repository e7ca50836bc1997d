"""Splits large delimited text with pyarrow, to the same result as Python's reader.

pyarrow is lenient about quotation marks and guesses types. So it gets only text whose quoting is
regular, returns every cell as text, and converts a column only if it is plainly numbers.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from jaxsurv.data.cells import GAPS, LONGEST_INTEGER, SAMPLE_ROWS, Cells, is_number, tidy
from jaxsurv.data.columns import Mask

_QUOTE, _NEWLINE = b'"\n'
_FEW_WORDS = SAMPLE_ROWS // 10


@dataclass(frozen=True)
class Bulk:
    """Text, with the offset and the line at which each record starts, and the offset of its end."""

    text: bytes
    delimiter: str
    offsets: NDArray[np.intp]
    lines: NDArray[np.intp]

    @classmethod
    def scan(cls, text: bytes, delimiter: str, first_line: int) -> "Bulk | None":
        """The records from `first_line` on, or None if the readers might split them differently."""
        if not delimiter.isascii() or b"\0" in text or (delimiter == " " and b"  " in text):
            return None
        text = text if text.endswith(b"\n") else text + b"\n"
        codes = np.frombuffer(text, np.uint8)
        offsets = np.flatnonzero(codes == _NEWLINE)[first_line - 2 :] + 1
        lines = np.arange(len(offsets)) + first_line
        if text.find(b'"', offsets[0]) >= 0:
            quotes = np.flatnonzero(codes[offsets[0] :] == _QUOTE) + offsets[0]
            neighbours = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
            if len(quotes) % 2 or neighbours.tobytes().translate(None, f'"\n{delimiter}'.encode()):
                return None
            outside = np.searchsorted(quotes, offsets) % 2 == 0
            offsets, lines = offsets[outside], lines[outside]
        return cls(text, delimiter, offsets, lines[:-1])

    def ending(self, records: int) -> tuple[bytes, int]:
        """The text of the last records, and the line on which it starts."""
        first = max(len(self.lines) - records, 0)
        return self.text[self.offsets[first] :], int(self.lines[first])

    def split(self, last_line: int, width: int) -> tuple[NDArray[np.intp], list[Cells]] | None:
        """The lines and columns of the rows that are not empty, or None if any is uneven."""
        lines = self.lines[self.lines <= last_line]
        names = [str(place) for place in range(width)]
        try:
            table = csv.read_csv(
                pa.py_buffer(self.text)[self.offsets[0] : self.offsets[len(lines)]],
                csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
                csv.ParseOptions(
                    delimiter=self.delimiter, newlines_in_values=True, ignore_empty_lines=False
                ),
                csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(names, pa.large_string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != len(lines):
            return None
        columns: list[Cells] = [_BulkCells(cells) for cells in table.columns]
        empty = np.ones(len(lines), bool)
        for cells in columns:
            empty &= cells.empty()
            if not empty.any():
                return lines, columns
        return lines[~empty], [_BulkCells(cells) for cells in table.filter(~empty).columns]


class _BulkCells(Cells):
    def __init__(self, cells: Any) -> None:
        self.array = pc.utf8_trim_whitespace(cells).combine_chunks()
        super().__init__(self.array[:SAMPLE_ROWS].to_pylist())

    @cached_property
    def coded(self) -> tuple[NDArray[np.intp], list[str]]:
        coded = self.array.dictionary_encode()
        words = coded.dictionary.to_numpy(zero_copy_only=False).tolist()
        plain = _characters(coded.dictionary).isascii()
        return coded.indices.to_numpy(), words if plain else [*map(tidy, words)]

    def without(self, marks: Collection[str]) -> Cells:
        if not _characters(self.array).isascii():  # a mark may be spelt in several ways
            marks = [word for word in self.array.unique().to_pylist() if tidy(word) in marks]
        marked = pc.is_in(self.array, pa.array(list(marks), self.array.type))
        if not marked.true_count:
            return self
        return _BulkCells(pa.chunked_array([pc.if_else(marked, "", self.array)]))

    def empty(self) -> Mask:
        return np.asarray(pc.binary_length(self.array).to_numpy() == 0)

    def has_decimal_mark(self) -> bool:
        characters = _characters(self.array)
        return b"." in characters or b"," in characters

    def typed(self, decimal: str) -> Any:
        sample = self.sample() - GAPS
        if len(sample) > _FEW_WORDS and all(map(is_number, sample)):
            numbers = self._plain_numbers(decimal)
            if numbers is not None:
                return numbers
        return super().typed(decimal)

    def _plain_numbers(self, decimal: str) -> NDArray[Any] | None:
        """None leaves the column to the general rules."""
        gaps = pc.is_in(self.array, pa.array(sorted(GAPS), self.array.type))
        filled = self.array.filter(pc.invert(gaps)) if gaps.true_count else self.array
        signs = _characters(filled).translate(None, b"0123456789+-")
        if signs.translate(None, f"eE{decimal}".encode()):
            return None
        if b"," in signs:
            filled = pc.replace_substring(filled, ",", ".")
        try:
            numbers = filled.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
        except pa.ArrowInvalid:
            return None
        if not signs and _might_be_identifiers(filled):
            return None
        if not gaps.true_count:
            return np.asarray(numbers if signs else numbers.astype(np.int64))
        spread = np.full(len(self.array), np.nan)
        spread[~gaps.to_numpy(zero_copy_only=False)] = numbers
        return spread


def _might_be_identifiers(integers: Any) -> bool:
    """Whether any is too long for a float, or has leading zeros that another lacks."""
    lengths = pc.binary_length(integers).to_numpy()
    zeros = pc.starts_with(integers, "0").to_numpy(zero_copy_only=False) & (lengths > 1)
    return bool(lengths.max() > LONGEST_INTEGER or (zeros.any() and np.ptp(lengths) > 0))


def _characters(strings: Any) -> bytes:
    """All the cells, end to end."""
    _, offsets, characters = strings.buffers()
    ends = np.frombuffer(offsets, np.int64)[strings.offset :]
    return bytes(characters[ends[0] : ends[len(strings)]].to_pybytes())
