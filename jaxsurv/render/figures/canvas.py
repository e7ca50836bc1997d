"""What all plots share: axes, colours, labels that stay text, and image files."""

import io
import os
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from jaxsurv.errors import DataError
from jaxsurv.io.atomic import write_atomically
from jaxsurv.text import percent

# Okabe and Ito's, which people with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000")
GREY = "#666666"
WIDTH, HEIGHT = 7.0, 4.2
MOST_LINES = 2 * len(COLOURS)

_LOG_AXIS_FROM = 8  # the span of ratios beyond which ticks are no longer evenly spaced
_detached = ContextVar("detached", default=False)
_MARKS = {"png": b"\x89PNG", "svg": b"<svg", "pdf": b"%PDF"}


@contextmanager
def off_screen() -> Iterator[None]:
    """New figures bypass pyplot, so they need no display and never appear in a notebook."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


def axes(ax: Axes | None, *, height: float = HEIGHT) -> Axes:
    if ax is not None:
        if not isinstance(ax, Axes):
            raise DataError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        return ax
    if _detached.get():
        figure = Figure((WIDTH, height), layout="constrained")
    else:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(WIDTH, height), layout="constrained")
    ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def style(place: int) -> dict[str, Any]:
    laps, colour = divmod(place, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": "--" if laps % 2 else "-"}


def check_lines(lines: int, what: str, hint: str) -> None:
    if lines > MOST_LINES:
        raise DataError(
            f"A plot can tell {MOST_LINES} {what} apart, and there are {lines:,}. {hint}"
        )


def literal(label: object, width: int = 70) -> str:
    """Wrapped, and with dollar signs escaped, between which matplotlib would see mathematics."""
    text = "".join(c if c.isprintable() else " " for c in str(label))
    return textwrap.fill(text, width).replace("$", r"\$")


def legend(
    ax: Axes,
    handles: Sequence[Artist],
    labels: Sequence[object],
    *,
    title: str | None = None,
    above: bool = False,
) -> None:
    """A short legend goes inside the axes, and a long one beside them."""
    outside = len(labels) > 4 or max(len(str(label)) for label in [*labels, title]) > 30
    place: dict[str, Any] = {"loc": "best"}
    if outside:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    if above:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 1 if outside else 2}
    width = 24 if outside else 30
    # The labels go in afterwards, because a legend drops any that starts with an underscore.
    box = ax.legend(
        handles,
        ["label"] * len(labels),
        title=None if title is None else literal(title, width),
        fontsize="small",
        title_fontsize="small",
        edgecolor="none",
        alignment="left",
        **place,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(literal(label, width))


def effect_label(ratios: bool, at_pivot: bool, alpha: float | None) -> str:
    what = ("Time ratio" if ratios else "Slope") + " at the pivot" * at_pivot
    return what if alpha is None else f"{what}, with its {percent(alpha)} interval"


def ratio_ticks(axis: Axis, low: float, high: float) -> None:
    """The axis is logarithmic, so that halving and doubling look alike, but has plain numbers."""
    locator: ticker.Locator = ticker.MaxNLocator(
        4 if isinstance(axis, XAxis) else 10, steps=[1, 2, 5, 10]
    )
    if high / low > _LOG_AXIS_FROM:
        locator = ticker.LogLocator(subs=(1, 2, 5) if high / low < 100 else (1,), numticks=6)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:.10g}"))
    axis.set_minor_locator(ticker.NullLocator())


def image(draw: Callable[[], Axes], kind: str) -> bytes:
    content = io.BytesIO()
    # In SVG, labels stay text, for the viewer to draw with whatever font has their letters.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxsurv", "text.usetex": False}
    with off_screen(), matplotlib.rc_context(settings), warnings.catch_warnings():
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = draw().figure
        assert isinstance(figure, Figure)
        # Laid out here, because `savefig` would draw the whole figure one more time to do it.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(content, format=kind, dpi=150)
    return content.getvalue()


def save(draw: Callable[[], Axes], path: str | os.PathLike[str]) -> None:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _MARKS:
        raise DataError(f"A plot's file must end in .png, .svg or .pdf, not {os.fspath(path)!r}.")
    write_atomically(path, image(draw, kind), mark=_MARKS[kind])
