"""Splits large delimited text with pyarrow, to the same result as Python's reader.

pyarrow is lenient about quotation marks and guesses types. So it gets only text whose quoting is
regular, returns every cell as text, and converts a column only if it is plainly numbers.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from jaxsurv.io.tables.cells import (
    GAPS,
    LONGEST_INTEGER,
    SAMPLE_ROWS,
    TEXT_GAPS,
    Cells,
    Mask,
    is_label,
    is_number,
    tidy,
)
from jaxsurv.io.tables.scanning import Codes, blocks, places

_QUOTE, _NEWLINE, _SPACE, _LAST_ASCII = b'"\n \x7f'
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
        offsets = places(codes, _NEWLINE)[first_line - 2 :] + 1
        lines = np.arange(len(offsets)) + first_line
        if text.find(b'"', offsets[0]) >= 0:
            quotes = places(codes[offsets[0] :], _QUOTE) + offsets[0]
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
        lines = self.lines[: np.searchsorted(self.lines, last_line, "right")]
        names = [str(place) for place in range(width)]
        try:
            table = csv.read_csv(
                pa.py_buffer(self.text)[self.offsets[0] : self.offsets[len(lines)]],
                csv.ReadOptions(column_names=names, use_threads=False, block_size=2**22),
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
        self.array = cells.combine_chunks()
        characters = _characters(self.array)
        self.ascii = characters.max(initial=0) <= _LAST_ASCII
        if not self.ascii or characters.min(initial=_LAST_ASCII) <= _SPACE:
            self.array = pc.utf8_trim_whitespace(self.array)
        super().__init__(self.array[:SAMPLE_ROWS].to_pylist())

    @cached_property
    def coded(self) -> tuple[NDArray[np.intp], list[str]]:
        coded = self.array.dictionary_encode()
        words = coded.dictionary.to_numpy(zero_copy_only=False).tolist()
        return coded.indices.to_numpy(), words if self.ascii else [*map(tidy, words)]

    def without(self, marks: Collection[str]) -> Cells:
        if not self.ascii:  # a mark may be spelt in several ways
            marks = [word for word in self.array.unique().to_pylist() if tidy(word) in marks]
        marked = self._among(marks)
        if not marked.true_count:
            return self
        return _BulkCells(pa.chunked_array([pc.if_else(marked, "", self.array)]))

    def empty(self) -> Mask:
        return np.asarray(pc.binary_length(self.array).to_numpy() == 0)

    def has_decimal_mark(self) -> bool:
        characters = _characters(self.array)
        return bool((characters == ord(".")).any() or (characters == ord(",")).any())

    def typed(self, decimal: str) -> Any:
        sample = self.sample() - GAPS
        if len(sample) > _FEW_WORDS and all(map(is_number, sample)):
            numbers = self._plain_numbers(decimal)
            if numbers is not None:
                return numbers
        if self.ascii and any(map(is_label, sample)):
            return self._labels()
        return super().typed(decimal)

    def _labels(self) -> Any:
        gaps = self._among(TEXT_GAPS)
        if not gaps.true_count:
            return self.array.to_pandas().array
        labels: pd.Series[Any] = pc.if_else(gaps, None, self.array).to_pandas()
        return labels.mask(gaps.to_numpy(zero_copy_only=False)).array

    def _among(self, words: Collection[str]) -> Any:
        return pc.is_in(self.array, pa.array(list(words), self.array.type))

    def _plain_numbers(self, decimal: str) -> NDArray[Any] | None:
        """None leaves the column to the general rules."""
        numbers = None if self.sample() & GAPS else _numbers(self.array, decimal)
        if numbers is not None:
            return numbers
        gaps = self._among(GAPS)
        numbers = _numbers(self.array.filter(pc.invert(gaps)), decimal) if gaps.true_count else None
        if numbers is None:
            return None
        spread = np.full(len(self.array), np.nan)
        spread[~gaps.to_numpy(zero_copy_only=False)] = numbers
        return spread


def _numbers(strings: Any, decimal: str) -> NDArray[Any] | None:
    """None unless every cell is a number in plain digits."""
    signs = b"".join(
        block.tobytes().translate(None, b"0123456789+-")
        for _, block in blocks(_characters(strings))
    )
    if signs.translate(None, f"eE{decimal}".encode()):
        return None
    if b"," in signs:
        strings = _with_points(strings)
    try:
        numbers = strings.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    except pa.ArrowInvalid:
        return None
    if signs:
        return np.asarray(numbers)
    return None if _might_be_identifiers(strings) else np.asarray(numbers, np.int64)


def _with_points(strings: Any) -> Any:
    valid, offsets, characters = strings.buffers()
    buffers = [valid, offsets, pa.py_buffer(characters.to_pybytes().replace(b",", b"."))]
    return pa.Array.from_buffers(strings.type, len(strings), buffers, offset=strings.offset)


def _might_be_identifiers(integers: Any) -> bool:
    """Whether any is too long for a float, or has leading zeros that another lacks."""
    lengths = pc.binary_length(integers).to_numpy()
    zeros = pc.starts_with(integers, "0").to_numpy(zero_copy_only=False) & (lengths > 1)
    return bool(lengths.max() > LONGEST_INTEGER or (zeros.any() and np.ptp(lengths) > 0))


def _characters(strings: Any) -> Codes:
    """A view of all the cells, end to end."""
    _, offsets, characters = strings.buffers()
    ends = np.frombuffer(offsets, np.int64, strings.offset + len(strings) + 1)[strings.offset :]
    return np.frombuffer(characters, np.uint8)[ends[0] : ends[-1]]
