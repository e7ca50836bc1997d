"""Reads one sheet of an Excel workbook, by the same rules as delimited text."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import DataError
from jaxsurv.io.limits import check_file_bytes, check_file_shape
from jaxsurv.io.tables import layout
from jaxsurv.io.tables.cells import GAPS, Cells, decimal_mark, tidy, typed_columns
from jaxsurv.io.tables.layout import EDGE_ROWS, Record
from jaxsurv.io.tables.libraries import reading
from jaxsurv.text import listing, quoted, suggestion

_NOUN = "sheet row"
_ROWS_IN_A_SHEET = 2**20


def read_excel(
    raw: bytes, *, sheet: str | None, header_line: int | None, decimal: str | None, marks: set[str]
) -> pd.DataFrame:
    sheet_rows = _read_sheet(raw, sheet, header_line or 1)
    moments: dict[str, Any] = {}

    def records(lines: Iterable[int], spell: Callable[[object], str]) -> list[Record]:
        return [Record(line, [*map(spell, sheet_rows[line])]) for line in lines]

    plain = partial(_spelt, decimal=".", moments=moments)
    header = layout.find_header(records(islice(sheet_rows, EDGE_ROWS), plain), header_line, _NOUN)
    lines = [line for line in sheet_rows if line > header.line]
    last = layout.find_last_row(records(lines[-EDGE_ROWS:], plain), header, _NOUN)
    lines = [line for line in lines if line <= last.line]
    rows = pd.Index(lines, name=_NOUN)
    width = max(len(sheet_rows[line]) for line in [header.line, *lines])

    def columns(spell: Callable[[object], str]) -> dict[str, Cells]:
        cells = layout.split_columns(records(lines, spell), width)
        return layout.name_columns(header.cells, cells, marks, f"Sheet row {header.line}")

    # Only the numbers that were typed as text have a decimal mark to doubt.
    decimal = decimal or decimal_mark(columns(_if_text), rows, point_usual=False)
    named = columns(partial(_spelt, decimal=decimal, moments=moments))
    frame = typed_columns(named, rows, decimal)
    for name, cells in named.items():
        codes, words = cells.coded
        kinds = {type(moments.get(word)) for word in words if word not in GAPS}
        if kinds in ({datetime.datetime}, {datetime.timedelta}):
            dtype = "M8[us]" if datetime.datetime in kinds else "m8[us]"
            frame[name] = np.array([moments.get(word) for word in words], dtype)[codes]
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
        raise DataError(f"The workbook has several sheets: {names}. To choose one, set sheet.")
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
            yield line, values
    if next(rows, None) is not None:
        raise ValueError("more rows than a sheet can have")


def _if_text(value: object) -> str:
    return value if isinstance(value, str) else ""


def _spelt(value: object, decimal: str, moments: dict[str, Any]) -> str:
    """A cell as text that loses nothing. Dates and durations are also noted in `moments`."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    if isinstance(value, datetime.date) and not isinstance(value, datetime.datetime):
        value = datetime.datetime.combine(value, datetime.time())
    if isinstance(value, datetime.datetime | datetime.timedelta):
        moments[str(value)] = value
    return "" if value is None else str(value)
