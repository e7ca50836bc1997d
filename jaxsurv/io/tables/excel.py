"""Reads one sheet of an Excel workbook, by the same rules as delimited text."""

import datetime
from collections.abc import Callable
from itertools import zip_longest

import numpy as np
import pandas as pd

from jaxsurv.errors import warn
from jaxsurv.io.tables.cells import MISSING
from jaxsurv.io.tables.columns import Column, as_column, decimal_mark, name_columns, typed_frame
from jaxsurv.io.tables.layout import Block, find_table
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.io.tables.workbooks import Sheet
from jaxsurv.text import listing

_TIME_DTYPES = {datetime.datetime: "M8[us]", datetime.timedelta: "m8[us]"}


def read_sheet(sheet: Sheet, given: FileOptions, marks: set[str]) -> pd.DataFrame:
    cells = {line: row for line, row in sheet.rows.items() if line >= (given.header_line or 1)}
    values = [*zip_longest(*cells.values())]
    whole = Block(np.array([*cells]), [as_column(map(_spelt, column)) for column in values])
    header, [body] = find_table([whole], given, "sheet row")
    _warn_of_merged_cells(sheet, header.line, body.lines[-1])
    rows = pd.Index(body.lines, name="sheet row")
    start = whole.lines.searchsorted(rows[0])
    values = [column[start : start + len(rows)] for column in values]

    def named(spell: Callable[[object], str]) -> dict[str, Column]:
        columns = [as_column(map(spell, column)) for column in values]
        return name_columns(header.cells, columns, marks, f"Sheet row {header.line}")

    # Only numbers that were typed as text can have either decimal mark.
    decimal = given.decimal or decimal_mark(named(_if_text), rows, point_usual=False)
    columns = named(lambda value: _spelt(value, decimal))
    frame = typed_frame(columns, rows, decimal)
    times = {str(cell): cell for column in values for cell in column if type(cell) in _TIME_DTYPES}
    for name, column in columns.items():
        words = column.to_pylist()
        for kind, dtype in _TIME_DTYPES.items():
            if {type(times.get(word)) for word in words if word not in MISSING} == {kind}:
                frame[name] = np.array([*map(times.get, words)], dtype)
    return frame


def _warn_of_merged_cells(sheet: Sheet, first: int, last: int) -> None:
    if tops := sorted({top for top, bottom in sheet.merged if bottom >= first and top <= last}):
        warn(
            f"The table has merged cells, which start in sheet row {listing(tops)}. Only the first "
            "of each holds the value, and the others were read as empty. Unmerge them, and fill in "
            "every cell."
        )


def _if_text(value: object) -> str:
    return value if isinstance(value, str) else ""


def _spelt(value: object, decimal: str = ".") -> str:
    """A cell as text that loses nothing."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return "" if value is None else str(value)
