"""A result is shown as a list of blocks, which become plain text or HTML."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jaxsurv.text import number

if TYPE_CHECKING:
    import pandas as pd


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


Table = Mapping[str, Sequence[str]]
Block = str | Heading | Alert | Table


def frame_table(frame: "pd.DataFrame", **formats: Callable[[Any], str]) -> Table:
    """The index, and then each column as numbers, unless `formats` names it."""
    cells = {str(name): [*map(formats.get(str(name), number), frame[name])] for name in frame}
    return {str(frame.index.name): [*map(str, frame.index)], **cells}


def warning_blocks(warnings: Iterable[str]) -> list[Block]:
    return [Alert(f"Warning: {message}") for message in warnings]
