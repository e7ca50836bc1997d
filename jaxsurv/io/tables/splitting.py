"""Splits text into cells, with pyarrow. The text is UTF-8, and each line ends in a line feed."""

import re
from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from jaxsurv.io.limits import check_file_shape
from jaxsurv.io.tables.columns import is_blank
from jaxsurv.io.tables.layout import Block

# pyarrow drops a leading U+FEFF, and older versions lose their place at a zero byte. Unicode keeps
# the characters from U+FDD0 for a program's internal use.
_STAND_INS = {"\0": "\ufdd0", "\ufeff": "\ufdd1"}
_COMMA_STAND_IN = "\ufdd2"
_CHUNK_BYTES = 2**30  # so large that a column comes in one piece, and need not be joined


def split(
    text: bytes, delimiter: str, width: int, first_line: int
) -> tuple[list[Block], int | None]:
    """The rows, and the line at which broken quotation marks stopped the splitting, if they did.

    Rows that do not have `width` cells are split more slowly.
    """
    # A search for the first byte alone is much quicker, and a needless swap does no harm.
    swaps = {old: new for old, new in _STAND_INS.items() if old.encode()[0] in text}
    if not delimiter.isascii():  # pyarrow splits only at a single byte
        swaps |= {",": _COMMA_STAND_IN, delimiter: ","}
        delimiter = ","
    for old, new in swaps.items():
        text = text.replace(old.encode(), new.encode())
    if delimiter == " ":
        text = re.sub(rb"(?<! ) ++\n", b"\n", text)
    text, complete = _with_plain_quoting(text, delimiter)
    lines = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
    check_file_shape(lines - 1, width)
    blocks = _numbered_by_line(_parse(text, delimiter, width), lines, first_line) if text else []
    for old, new in reversed(swaps.items()):
        for block in blocks:
            block.columns[:] = [pc.replace_substring(column, new, old) for column in block.columns]
    return [*map(_without_empty_rows, blocks)], None if complete else first_line + lines


def _with_plain_quoting(text: bytes, delimiter: str) -> tuple[bytes, bool]:
    """The rows down to any with broken quoting, without padding, and whether that is all of them.

    pyarrow would split ` "a,b"` in two, read `"1"2` as 12, and let an open quote run to the end.
    """
    if _is_plain(text, delimiter):
        return text, True
    stop = re.escape(delimiter)
    padding = "" if delimiter == " " else " *+"
    quoted = '(?:"[^"]*+")++'  # a doubled quotation mark closes one pair and opens the next
    cell = rf' *+(?:{quoted}{padding}|(?!")[^{stop}\n]*+)'
    valid = re.match(rf"(?:{cell}(?:{stop}{cell})*+\n)*+".encode(), text)
    assert valid  # it can match no rows
    padded = rf"(?<![^{stop}\n])(?: *+({quoted}){padding}| +)"
    return re.sub(padded.encode(), rb"\1", valid[0]), valid.end() == len(text)


def _is_plain(text: bytes, delimiter: str) -> bool:
    """A quick test that each quoted cell fills the room between two delimiters."""
    if delimiter == " " and (text.startswith(b" ") or b"\n " in text or b"  " in text):
        return False
    if b'"' not in text:
        return True
    codes = np.frombuffer(text, np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    neighbours = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]]).tobytes()
    return len(quotes) % 2 == 0 and not neighbours.translate(None, f'"\n{delimiter}'.encode())


def _parse(text: bytes, delimiter: str, width: int) -> list[Block]:
    """One block for each width. Its `lines` count rows from 0, however many lines each takes."""
    check_file_shape(0, width)
    others: dict[int, dict[int, str]] = defaultdict(dict)

    def set_aside(row: csv.InvalidRow) -> str:
        others[row.actual_columns][row.number - 1] = row.text
        return "skip"

    names = [str(place) for place in range(width)]
    table = csv.read_csv(
        pa.py_buffer(text),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=_CHUNK_BYTES),
        csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.large_string())),
    )
    skipped = [number for rows in others.values() for number in rows]
    numbers = np.delete(np.arange(len(table) + len(skipped)), skipped)
    blocks = [Block(numbers, [column.chunk(0) for column in table.combine_chunks().columns])]
    for other_width, rows in others.items():
        [block] = _parse("\n".join([*rows.values(), ""]).encode(), delimiter, other_width)
        blocks.append(Block(np.array([*rows]), block.columns))
    return blocks


def _numbered_by_line(blocks: list[Block], lines: int, first_line: int) -> list[Block]:
    heights = np.ones(sum(len(block.lines) for block in blocks), np.intp)
    if len(heights) < lines:
        for rows, columns in blocks:
            heights[rows] += sum(pc.count_substring(column, "\n").to_numpy() for column in columns)
    starts = first_line + heights.cumsum() - heights
    return [Block(starts[rows], columns) for rows, columns in blocks]


def _without_empty_rows(block: Block) -> Block:
    empty = is_blank(block.columns[0])
    for column in block.columns[1:]:
        if not empty.any():
            return block
        empty[empty] = is_blank(column.filter(empty))
    return Block(block.lines[~empty], [column.filter(~empty) for column in block.columns])
