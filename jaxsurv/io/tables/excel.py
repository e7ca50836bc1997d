"""Reads one sheet of an Excel workbook, by the same rules as delimited text."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.io.limits import check_file_bytes, check_file_shape
from jaxsurv.io.tables.cells import MISSING, tidy
from jaxsurv.io.tables.columns import Column, as_column, decimal_mark, name_columns, typed_frame
from jaxsurv.io.tables.layout import Block, find_table
from jaxsurv.io.tables.libraries import reading
from jaxsurv.io.tables.options import FileOptions
from jaxsurv.options import option
from jaxsurv.text import listing, quoted, suggestion

_ROWS_IN_A_SHEET = 2**20
_TIME_DTYPES = {datetime.datetime: "M8[us]", datetime.timedelta: "m8[us]"}


def read_excel(raw: bytes, given: FileOptions, marks: set[str]) -> pd.DataFrame:
    sheet = _read_sheet(raw, given.sheet, given.header_line or 1)
    values = [*zip_longest(*sheet.values())]
    whole = Block(np.array([*sheet]), [as_column(map(_spelt, column)) for column in values])
    header, [body] = find_table([whole], given.header_line, "sheet row")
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


def _read_sheet(raw: bytes, sheet: str | None, first_line: int) -> dict[int, list[Any]]:
    with reading("Excel"), warnings.catch_warnings():
        import openpyxl

        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and other decoration
        check_file_bytes(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).filelist))
        with closing(openpyxl.load_workbook(io.BytesIO(raw), True, data_only=True)) as book:
            rows = _rows(_chosen_sheet(book.worksheets, sheet))
            return {line: values for line, values in rows if line >= first_line}


def _chosen_sheet(sheets: list[Any], wanted: str | None) -> Any:
    titles = {tidy(sheet.title): sheet for sheet in sheets}
    if wanted is not None:
        if tidy(wanted) not in titles:
            raise DataError(f"There is no sheet {wanted!r}. {suggestion(wanted, titles)}")
        return titles[tidy(wanted)]
    filled = [s for s in sheets if s.sheet_state == "visible" and next(_rows(s), None)]
    if len(filled) > 1:
        names = listing((quoted(sheet.title) for sheet in filled), most=20)
        raise DataError(
            f"The workbook has several sheets: {names}. To choose one, set {option('sheet')}."
        )
    return (filled or sheets)[0]


def _rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    """The rows that are not empty, less their empty ends."""
    sheet.reset_dimensions()  # some programs record too small a size, which would cut rows off
    rows = sheet.iter_rows(values_only=True)
    widest = 0
    for line, row in enumerate(islice(rows, _ROWS_IN_A_SHEET), 1):
        values = list(row)
        while values and (values[-1] is None or not str(values[-1]).strip()):
            values.pop()
        if values:
            widest = max(widest, len(values))
            check_file_shape(line, widest)
            yield line, [*map(_with_a_time, values)]
    if next(rows, None) is not None:
        raise ValueError("more rows than a sheet can have")


def _with_a_time(value: Any) -> Any:
    is_bare_date = type(value) is datetime.date
    return datetime.datetime.combine(value, datetime.time()) if is_bare_date else value


def _if_text(value: object) -> str:
    return value if isinstance(value, str) else ""


def _spelt(value: object, decimal: str = ".") -> str:
    """A cell as text that loses nothing."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return "" if value is None else str(value)
