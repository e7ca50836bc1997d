"""Plots as the bytes of image files."""

import io
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsurv.errors import DataError
from jaxsurv.io.atomic import write_atomically
from jaxsurv.render.figures import canvas

_MARKS = {"png": b"\x89PNG", "svg": b"<svg", "pdf": b"%PDF"}


def image(draw: Callable[[], Axes], kind: str) -> bytes:
    content = io.BytesIO()
    # In SVG, labels stay text, for the viewer to draw with whatever font has their letters.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxsurv", "text.usetex": False}
    with canvas.off_screen(), matplotlib.rc_context(settings), warnings.catch_warnings():
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = draw().figure
        assert isinstance(figure, Figure)
        figure.savefig(content, format=kind, dpi=150)
    return content.getvalue()


def save(draw: Callable[[], Axes], path: str | os.PathLike[str]) -> None:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _MARKS:
        raise DataError(f"A plot's file must end in .png, .svg or .pdf, not {os.fspath(path)!r}.")
    write_atomically(path, image(draw, kind), mark=_MARKS[kind])
