"""Takes the cells of one sheet from a workbook, new (.xlsx) or old (.xls)."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

from jaxsurv.errors import DataError, warn
from jaxsurv.io.limits import check_file_bytes, check_file_shape
from jaxsurv.io.tables.cells import tidy
from jaxsurv.io.tables.layout import EDGE_ROWS
from jaxsurv.io.tables.libraries import reading
from jaxsurv.options import option
from jaxsurv.text import listing, quoted, suggestion

_ROWS_IN_A_SHEET = 2**20
_FORMULA_OR_MERGE = re.compile(rb"<(\w+:)?(f|mergeCell)[ />]")


class Sheet(NamedTuple):
    rows: dict[int, list[Any]]  # those that are not empty, by their numbers from 1
    merged: list[tuple[int, int]]  # the first and last row of each merged cell


def read_xlsx(raw: bytes, wanted: str | None) -> Sheet:
    with reading("Excel", "If it is a zip archive, unpack it. "), warnings.catch_warnings():
        import openpyxl

        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and other decoration
        parts = zipfile.ZipFile(io.BytesIO(raw))
        check_file_bytes(sum(part.file_size for part in parts.filelist))
        with closing(openpyxl.load_workbook(io.BytesIO(raw), True, data_only=True)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record too small a size
            shown = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
            title = _chosen_sheet(shown, wanted, lambda title: book[title].values)
            rows = dict(_filled(book[title].values))
            sheets = (parts.read(name) for name in parts.namelist() if "worksheets/" in name)
            if not any(map(_FORMULA_OR_MERGE.search, sheets)):
                return Sheet(rows, [])
            # Only this slower way of loading shows them.
            written = openpyxl.load_workbook(io.BytesIO(raw))[title]
            _check_formulas(written, book[title])
            return Sheet(rows, [(area.min_row, area.max_row) for area in written.merged_cells])


def read_xls(raw: bytes, wanted: str | None) -> Sheet:
    with reading("Excel", "Remove any password. "):
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        shown = {one.name: one.visible == SheetVisibleEnum.Visible for one in book.sheets_metadata}

        def values(title: str) -> Any:
            sheet = book.get_sheet_by_name(title, load_merged_cells=False)
            return sheet.to_python(skip_empty_area=False)

        title = _chosen_sheet(shown, wanted, values)
        areas = book.get_sheet_by_name(title, load_merged_cells=True).merged_cell_ranges or []
        return Sheet(dict(_filled(values(title))), [(a[0] + 1, b[0] + 1) for a, b in areas])


def _chosen_sheet(
    shown: dict[str, bool], wanted: str | None, values: Callable[[str], Iterable[Sequence[Any]]]
) -> str:
    if wanted is not None:
        titles = {tidy(title): title for title in shown}
        if tidy(wanted) not in titles:
            raise DataError(f"There is no sheet {wanted!r}. {suggestion(wanted, titles)}")
        return titles[tidy(wanted)]
    heads = {
        title: [row for _, row in islice(_filled(values(title)), EDGE_ROWS)]
        for title in filter(shown.get, shown)
    }
    filled = [title for title, head in heads.items() if head]
    tables = [title for title in filled if not all(map(_is_prose, heads[title]))] or filled
    if len(tables) > 1:
        names = listing(map(quoted, tables), most=20)
        raise DataError(
            f"The workbook has several sheets: {names}. To choose one, set {option('sheet')}."
        )
    return (tables or [*shown])[0]


def _is_prose(row: list[Any]) -> bool:
    """One cell of text, as on a sheet of notes."""
    return [type(value) for value in row if value not in (None, "")] == [str]


def _filled(rows: Iterable[Sequence[Any]]) -> Iterator[tuple[int, list[Any]]]:
    """The rows that are not empty, less their empty ends."""
    widest = 0
    for line, row in enumerate(rows, 1):
        if line > _ROWS_IN_A_SHEET:
            raise ValueError("more rows than a sheet can have")
        values = list(row)
        while values and (values[-1] is None or not str(values[-1]).strip()):
            values.pop()
        if values:
            widest = max(widest, len(values))
            check_file_shape(line, widest)
            yield line, [*map(_with_a_time, values)]


def _with_a_time(value: Any) -> Any:
    is_bare_date = type(value) is datetime.date
    return datetime.datetime.combine(value, datetime.time()) if is_bare_date else value


def _check_formulas(written: Any, stored: Any) -> None:
    """A program that writes formulas does not compute them. It stores nothing, or 0 for each."""
    cells = (cell for row in stored.iter_rows() for cell in row if hasattr(cell, "coordinate"))
    results = {c.coordinate: c for c in cells if written.cell(c.row, c.column).data_type == "f"}
    # A formula whose result is empty text has another type.
    unknown = [at for at, cell in results.items() if cell.value is None and cell.data_type == "n"]
    state = "no stored value, and were read as empty"
    if all(cell.value == 0 and cell.data_type == "n" for cell in results.values()):
        unknown, state = [*results], "no stored value but 0, as if they were never computed"
    if unknown:
        warn(
            f"The formulas in cells {listing(unknown)} have {state}. Open the file in a "
            "spreadsheet program, recalculate it and save it."
        )
