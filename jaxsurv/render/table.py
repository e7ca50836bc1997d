"""A paper's table: its cells as text, and the frame that exports them."""

import math
import os
from collections.abc import Callable, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.analysis.effects.table import Line, table_lines
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.errors import DataError, whole_number
from jaxsurv.io.atomic import write_atomically
from jaxsurv.render import blocks
from jaxsurv.render.export import latex_text, spreadsheet_text
from jaxsurv.text import percent

_OF_TEXT = ("Term", "Level", "Measure")
_MOST_DIGITS = 10
_SHARED_DIGITS = 3  # a term that needs more does not force them on the others


class Table(pd.DataFrame):
    """What `AFTFit.table` returns: a frame of text, whose exports keep labels as text.

    Each export returns a string, or else writes it to the path or file that it is given.
    """

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def to_csv(  # type: ignore[override]
        self, path: Any = None, *, sep: str = ",", index: bool = False, encoding: str = "utf-8"
    ) -> str | None:
        """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
        frame = _each_cell(self, spreadsheet_text)
        return frame.to_csv(path, sep=sep, index=index, encoding=encoding)  # type: ignore[no-any-return]

    def to_html(self, path: Any = None, *, index: bool = False, escape: bool = True) -> str | None:  # type: ignore[override]
        """One `<table>` element, of class `jaxsurv`. Unless `escape`, labels are taken as HTML."""
        look: Any = {"classes": "jaxsurv", "border": 0, "justify": "left"}
        return _sparse(self).to_html(path, index=index, escape=escape, **look)  # type: ignore[no-any-return]

    def to_latex(  # type: ignore[override]
        self,
        path: Any = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        index: bool = False,
        escape: bool = True,
    ) -> str | None:
        """It needs the `booktabs` package. The caption is LaTeX, as are labels unless `escape`."""
        frame = _sparse(self)
        own = [name for name in _OF_TEXT if name in frame and not escape]
        shown = _each_cell(frame, latex_text).assign(**{name: frame[name] for name in own})
        sides = "l" * index + "".join("l" if name in _OF_TEXT else "r" for name in frame)
        options: Any = {"caption": caption, "label": label, "column_format": sides, "escape": False}
        return shown.to_latex(path, index=index, **options)  # type: ignore[no-any-return]

    def __repr__(self) -> str:
        return blocks.table(as_block(self)) if _is_plain(self) else super().__repr__()

    def _repr_html_(self) -> Any:
        if not _is_plain(self):
            return pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        return blocks.filled("notebook.html", {"blocks": [as_block(self)]})


def _is_plain(frame: pd.DataFrame) -> bool:
    """A frame that has been turned or indexed needs its row labels shown."""
    return frame.index.dtype.kind == "i" and not frame.empty and frame.columns.is_unique


def _each_cell(frame: pd.DataFrame, change: Callable[[Any], Any]) -> pd.DataFrame:
    return pd.DataFrame(frame).map(change).rename(index=change, columns=change)


def _sparse(table: pd.DataFrame) -> pd.DataFrame:
    """A term is named once, above its levels."""
    frame = pd.DataFrame(table)
    if "Term" not in frame:
        return frame
    return frame.assign(Term=frame["Term"].mask(frame["Term"] == frame["Term"].shift(), ""))


def as_block(table: pd.DataFrame) -> blocks.Table:
    cells = {str(name): [*map(str, column)] for name, column in _sparse(table).items()}
    return blocks.Aligned(cells, left=sum(name in _OF_TEXT for name in cells))


def paper_table(
    fit: FitRecord,
    alpha: float = 0.05,
    digits: int | None = None,
    labels: Mapping[str, str] | None = None,
) -> Table:
    if digits is not None:
        digits = whole_number("digits", digits, 0, _MOST_DIGITS)
    lines, ratios = table_lines(fit, alpha, labels), fit.transform != "identity"
    title = "Time ratio" if ratios else "Difference"
    terms = [[*run] for _, run in groupby(lines, lambda line: (line.words.term, line.of_scale))]
    shared, rows = min(_SHARED_DIGITS, max(map(_decimals, terms))), []
    for own in terms:
        decimals = max(shared, _decimals(own)) if digits is None else digits
        rows += [_cells(line, decimals, is_ratio=ratios or line.of_scale) for line in own]
    unit = "Rows" if fit.predictor.model.paths is None else "Subjects"
    columns = ["Term", "Level", unit, "Events", title, f"{percent(alpha)} interval", "p"]
    table = Table(rows, columns=columns, dtype=object)
    if fit.scale is not None:
        located = f"{title.lower()} at the pivot"
        kinds = ["ratio of spreads" if line.of_scale else located for line in lines]
        table.insert(2, "Measure", kinds)
        table = table.rename(columns={title: "Estimate"})
    return table


def _decimals(lines: list[Line]) -> int:
    """Two, or as many more as give the narrowest interval's width two digits."""
    widths = [line.numbers[2] - line.numbers[1] for line in lines]
    sizes = [w for w in widths if 0 < w < math.inf] or [
        size for line in lines if (size := min(abs(line.numbers[0] - 1), abs(line.numbers[0]))) > 0
    ]
    return int(np.clip(1 - np.floor(np.log10(min(sizes, default=1))), 2, _MOST_DIGITS))


def _cells(line: Line, decimals: int, *, is_ratio: bool) -> list[str]:
    words, interval = line.words, ""
    term = f"{words.term} ({words.condition})" if words.condition else words.term
    counts = [f"{count:,}" for count in line.counts] if line.counts else ["", ""]
    if line.kind == "reference":
        return [term, words.level, *counts, f"{is_ratio:d}", "reference", ""]
    if line.kind == "curve":
        level = f"{words.level}, {line.slopes} df"
        if bent := _p(line.nonlinear_p_value):
            level += f"; non-linear p = {bent}".replace("= <", "< ")
        return [term, level, *counts, "", "", _p(line.p_value)]
    estimate, lower, upper = (f"{value:z.{decimals}f}" for value in line.numbers)
    if not math.isnan(line.numbers[1]):
        interval = f"({lower}, {upper})"
    return [term, words.level, *counts, estimate, interval, _p(line.p_value)]


def _p(value: float) -> str:
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.{3 if value < 0.1 else 2}f}"


def save_table(table: Table, path: str | os.PathLike[str]) -> None:
    """It replaces an earlier table, which each kind of file knows by its start."""
    kinds: dict[str, tuple[str, Callable[[], Any], str]] = {
        ".csv": ("\N{BYTE ORDER MARK}", table.to_csv, "Term,Level,"),  # for Excel's sake
        ".html": ('<meta charset="utf-8">\n', table.to_html, 'class="dataframe jaxsurv"'),
        ".tex": ("% A table by jaxsurv\n", table.to_latex, "% A table by jaxsurv"),
    }
    if (kind := Path(path).suffix.lower()) not in kinds:
        raise DataError(f"A table's file must end in .csv, .html or .tex, not {os.fspath(path)!r}.")
    start, export, mark = kinds[kind]
    write_atomically(
        path, f"{start}{export()}".encode(errors="backslashreplace"), mark=mark.encode()
    )
