"""A result is a list of blocks, which become plain text for a terminal, or HTML."""

import shutil
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len

from jaxsurv.text import number

if TYPE_CHECKING:
    import pandas as pd

_WIDTH = 88  # of paragraphs, in a terminal that is wide enough
_NARROWEST_LABEL = 12


@dataclass(frozen=True)
class Heading:
    """In plain text, a paragraph follows it with no blank line."""

    text: str
    is_alert = False


@dataclass(frozen=True)
class Alert:
    """A paragraph that must not be missed."""

    text: str
    is_alert = True


class Aligned(dict[str, Sequence[str]]):
    """A table with more than its first column aligned left."""

    def __init__(self, columns: Mapping[str, Sequence[str]], *, left: int) -> None:
        super().__init__(columns)
        self.left = left


Table = Mapping[str, Sequence[str]]
Block = str | Heading | Alert | Table


def frame_table(frame: "pd.DataFrame", **formats: Callable[[Any], str]) -> Table:
    """The index, and then each column as numbers, unless `formats` names it."""
    cells = {str(name): [*map(formats.get(str(name), number), frame[name])] for name in frame}
    index = frame.index.to_frame().astype(object).map(str)
    return {", ".join(map(str, frame.index.names)): [*map(", ".join, index.to_numpy())], **cells}


def intervals(lower: Iterable[float], upper: Iterable[float]) -> list[str]:
    return [f"[{number(a)}, {number(b)}]" for a, b in zip(lower, upper, strict=True)]


def warning_blocks(warnings: Iterable[str]) -> list[Block]:
    return [Alert(f"Warning: {message}") for message in warnings]


def as_text(blocks: Iterable[Block]) -> str:
    text, after_heading = "", False
    for block in blocks:
        is_table = isinstance(block, Mapping)
        if text:
            text += "\n" if after_heading and not is_table else "\n\n"
        if isinstance(block, Mapping):
            text += table(block)
        else:
            text += paragraph(block if isinstance(block, str) else block.text)
        after_heading = isinstance(block, Heading)
    return text


def paragraph(text: str) -> str:
    width = min(_WIDTH, _terminal_width())
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)


def table(columns: Mapping[str, Sequence[str]]) -> str:
    """Columns of text under their titles: the first aligned left, the others right.

    What does not fit the terminal goes on below, beside the first column again. No cell is cut.
    """
    labels, *others = ([*map(_printable, [title, *cells])] for title, cells in columns.items())
    widths = [max(map(cell_len, column)) for column in others]
    room = _terminal_width()
    margin = max(map(cell_len, labels))
    margin = min(margin, max(_NARROWEST_LABEL, room - 2 - max(widths, default=0)))
    panels: list[list[list[str]]] = [[]]
    used = margin
    for place, (column, width) in enumerate(zip(others, widths, strict=True), 1):
        if panels[-1] and used + 2 + width > room:
            panels.append([])
            used = margin
        padded = (" " * (width - cell_len(cell)) for cell in column)
        pairs = (column, padded) if place < getattr(columns, "left", 1) else (padded, column)
        panels[-1].append([first + second for first, second in zip(*pairs, strict=True)])
        used += 2 + width

    def line(label: str, *cells: str) -> str:
        *above, last = (
            [label] if cell_len(label) <= margin else textwrap.wrap(label, margin) or [""]
        )
        return "\n".join(
            [*above, "  ".join([last + " " * (margin - cell_len(last)), *cells]).rstrip()]
        )

    return "\n\n".join("\n".join(map(line, labels, *panel)) for panel in panels)


def _terminal_width() -> int:
    """A file or a pipe has no limit, unless COLUMNS sets one."""
    return shutil.get_terminal_size((1_000_000, 24)).columns


def _printable(cell: str) -> str:
    """A line break or an escape code in a label must not break the table."""
    if cell.isprintable():
        return cell
    return "".join(repr(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in cell)


def filled(template: str, values: Mapping[str, object]) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxsurv.render"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.globals["zip"] = zip
    return environment.get_template(template).render(values).lstrip()
