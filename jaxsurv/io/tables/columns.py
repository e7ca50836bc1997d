"""Gives each column of text its name and its type: numbers, booleans or labels."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxsurv.errors import DataError
from jaxsurv.io.tables.cells import BROKEN_FORMULAS, MISSING, MISSING_AMONG_LABELS, is_number, tidy
from jaxsurv.options import option
from jaxsurv.text import listing, name_rows, quoted

Column = Any  # a pyarrow array of large strings, with no nulls; pyarrow has no type annotations

_SAMPLE_ROWS = 1000
_LONGEST_INTEGER = 15  # characters; a float holds every such integer exactly
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_BOOLEANS = ("true", "false")


def as_column(cells: Iterable[str]) -> Column:
    return pa.array(cells, pa.large_string())


def is_blank(column: Column) -> NDArray[np.bool_]:
    return _is_among(_tidied(column), [""])


def name_columns(
    names: Sequence[str], columns: Sequence[Column], marks: Collection[str], where: str
) -> dict[str, Column]:
    """Tidies the cells and empties those in `marks`. A column with no name or value is left out."""
    names = check_names([*names, *[""] * (len(columns) - len(names))], where)
    named = {}
    for place, column in enumerate(map(_tidied, columns)):
        if marks:
            column = pc.if_else(_is_among(column, marks), "", column)
        if names[place] or _characters(column):
            named[names[place] or _unused_name(f"column {place + 1}", names)] = column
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


def _tidied(column: Column) -> Column:
    characters = _characters(column)
    if not characters.isascii():
        encoded = column.dictionary_encode()
        return as_column(map(tidy, encoded.dictionary.to_pylist())).take(encoded.indices)
    has_spaces = (np.frombuffer(characters, np.uint8) <= ord(" ")).any()
    return pc.utf8_trim_whitespace(column) if has_spaces else column


def decimal_mark(columns: Mapping[str, Column], rows: "pd.Index[Any]", *, point_usual: bool) -> str:
    """The mark in a number that cannot be a grouping of thousands, as 1,234 and 1.234 can.

    `point_usual` says that 1.234 has a decimal point, unless other numbers show otherwise.
    """
    for length in (_SAMPLE_ROWS, len(rows)):
        examples = {name: _numbers_with_a_mark(column[:length]) for name, column in columns.items()}
        words = [word for found in examples.values() for word in found]
        marks = {"," if "," in w else "." for w in words if not _MAYBE_THOUSANDS.fullmatch(w)}
        if marks:
            break
    if len(marks) == 1:
        return marks.pop()
    if point_usual or not words:
        return "."
    name = next(name for name, found in examples.items() if found)
    row = rows[[columns[name].index(words[0]).as_py()]]
    raise DataError(
        f"Cannot tell whether '.' or ',' is the decimal mark, as in {words[0]!r} in column "
        f"{name!r}, {name_rows(pd.DataFrame(index=row))}. Set {option('decimal', '.')} or "
        f"{option('decimal', ',')}, and write no thousands marks."
    )


def _numbers_with_a_mark(column: Column) -> list[str]:
    """Its distinct words that hold a decimal mark, if it is a column of numbers."""
    for mark in ".,":
        if ord(mark) in _characters(column) and _numbers(column, mark) is not None:
            words = column.unique().to_pylist()
            return [word for word in words if mark in word and word not in MISSING]
    return []


def typed_frame(columns: Mapping[str, Column], rows: "pd.Index[Any]", decimal: str) -> pd.DataFrame:
    typed = {name: _typed(column, decimal) for name, column in columns.items()}
    frame = pd.DataFrame(typed, index=rows, copy=False)
    # So that an identifier such as 007 can be written back as it came.
    frame.attrs["digits"] = {
        name: len(word)
        for name, column in columns.items()
        if frame[name].dtype.kind in "if"
        for word in _sample(column)
        if word.isdecimal() and word.startswith("0") and len(word) > 1
    }
    # So that a broken formula does not pass for a cell that was left empty.
    broken = {name: _broken_formulas(column) for name, column in columns.items()}
    frame.attrs["errors"] = {name: words for name, words in broken.items() if words}
    return frame


def _broken_formulas(column: Column) -> list[str]:
    if b"#" not in _characters(column):
        return []
    return list(column.filter(_is_among(column, BROKEN_FORMULAS)).unique().to_pylist())


def _typed(column: Column, decimal: str) -> Any:
    if (numbers := _numbers(column, decimal)) is None:
        return _booleans_or_labels(column)
    missing = np.isnan(numbers)
    present = column.filter(~missing) if missing.any() else column
    characters = _characters(present)
    if missing.all() or any(sign in characters for sign in b".,eEiI"):  # as in 1.5, 1e3 and inf
        return numbers
    if _are_identifiers(present):
        return _labels(column, missing)
    return numbers if missing.any() else numbers.astype(np.int64)


def _numbers(column: Column, decimal: str) -> NDArray[np.float64] | None:
    """NaN where a cell is missing. None if any other cell is not a number."""
    first = set(_sample(column))
    if not all(map(is_number, first - MISSING)):  # a cast that fails in every row is slow
        return None
    if first.isdisjoint(MISSING) and (complete := _floats(column, decimal)) is not None:
        return complete
    present = ~_is_among(column, MISSING)
    if (floats := _floats(column.filter(present), decimal)) is None:
        return None
    numbers = np.full(len(column), np.nan)
    numbers[present] = floats
    return numbers


def _floats(column: Column, decimal: str) -> NDArray[np.float64] | None:
    """None unless every cell is a number."""
    if decimal == "," and b"." in _characters(column):
        return None
    try:
        floats = np.array((column if decimal == "." else _with_points(column)).cast(pa.float64()))
    except pa.ArrowInvalid:
        return None
    return None if np.isnan(floats).any() else floats  # pyarrow also takes words such as NAN


def _are_identifiers(integers: Column) -> bool:
    """Whether numbers would merge some of them, being too long or differing in leading zeros."""
    lengths = pc.binary_length(integers).to_numpy()
    if lengths.max() > _LONGEST_INTEGER:
        return True
    padded = np.asarray(pc.starts_with(integers, "0")) & (lengths > 1)
    if not padded.any() or lengths.min() == lengths.max():
        return False
    unsigned = integers.filter(pc.ascii_is_decimal(integers)).unique()
    return len(unsigned.cast(pa.int64()).unique()) < len(unsigned)


def _booleans_or_labels(column: Column) -> Any:
    if all(word in MISSING or word.lower() in _BOOLEANS for word in _sample(column)):
        missing, lower = _is_among(column, MISSING), pc.ascii_lower(column)
        if (missing | _is_among(lower, _BOOLEANS)).all():
            truths = _is_among(lower, ["true"])
            return pd.arrays.BooleanArray(truths, missing) if missing.any() else truths
    return _labels(column, _is_among(column, MISSING_AMONG_LABELS))


def _labels(column: Column, missing: NDArray[np.bool_]) -> Any:
    return column.to_pandas().mask(missing).array


def _sample(column: Column) -> list[str]:
    """The distinct words in its first rows."""
    return list(column[:_SAMPLE_ROWS].unique().to_pylist())


def _is_among(column: Column, words: Collection[str]) -> NDArray[np.bool_]:
    return np.asarray(pc.is_in(column, as_column(words)))


def _characters(column: Column) -> bytes:
    """All its cells, end to end: far quicker to search than cell by cell."""
    offsets = _offsets(column)
    return bytes(column.buffers()[2][offsets[0] : offsets[-1]])


def _with_points(column: Column) -> Column:
    """Points for commas, several times quicker than by pyarrow's replace_substring."""
    offsets = _offsets(column)
    buffers = map(pa.py_buffer, [offsets - offsets[0], _characters(column).replace(b",", b".")])
    return pa.LargeStringArray.from_buffers(len(column), *buffers)


def _offsets(column: Column) -> NDArray[np.int64]:
    """Where each cell starts in its buffer, and where the last one ends."""
    return np.frombuffer(column.buffers()[1], np.int64)[column.offset :][: len(column) + 1]
