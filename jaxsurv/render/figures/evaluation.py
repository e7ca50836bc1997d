"""Plots for choosing and judging a predictor: a penalised path, its folds' loss, a calibration."""

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxsurv.analysis.curves.calibration import CalibrationRecord
from jaxsurv.design.columns import Floats
from jaxsurv.errors import DataError
from jaxsurv.render.figures import canvas
from jaxsurv.render.figures.curves import survival_label
from jaxsurv.text import percent, quoted

_COUNTS = 8  # along the top


def path_plot(
    penalties: Floats, slopes: Floats, chosen: float, names: Sequence[object], ax: Axes | None
) -> Axes:
    """The slopes that are largest at the `chosen` penalty are named, and the others are grey."""
    shown, ax = _shown(penalties), canvas.axes(ax)
    penalties, slopes = penalties[shown], slopes[shown]
    size = np.abs(slopes[np.abs(penalties - chosen).argmin()])
    order = np.lexsort((-np.abs(slopes).max(axis=0), -size))[: slopes.any(axis=0).sum()]
    named, others = np.split(order, [canvas.MOST_LINES])
    lines = [np.column_stack([penalties, slopes[:, column]]) for column in others]
    ax.add_collection(LineCollection(lines, colors=canvas.GREY, linewidths=0.6, alpha=0.4))
    handles = [
        ax.plot(penalties, slopes[:, column], **canvas.style(place))[0]
        for place, column in enumerate(named)
    ]
    _penalty_axis(ax, penalties, slopes, chosen)
    ax.set_ylabel("Slope for one standard deviation")
    if handles:
        canvas.legend(ax, handles, [names[column] for column in named])
    return ax


def loss_plot(
    penalties: Floats, slopes: Floats, chosen: float, losses: Floats, ax: Axes | None
) -> Axes:
    shown, ax = _shown(penalties), canvas.axes(ax)
    ax.plot(penalties[shown], losses[shown], marker="o", markersize=4, **canvas.style(0))
    _penalty_axis(ax, penalties[shown], slopes[shown], chosen)
    ax.set_ylabel("Gehan loss of the held-out rows")
    return ax


def _shown(penalties: Floats) -> np.ndarray:
    """Those that have a place on a log scale."""
    if len(shown := np.flatnonzero(penalties > 0)) < 2:
        raise DataError("There is no path to draw: fewer than two penalties above zero have a fit.")
    return shown


def _penalty_axis(ax: Axes, penalties: Floats, slopes: Floats, chosen: float) -> None:
    """It falls to the right, as the path does."""
    ax.axvline(chosen, color="black", linewidth=0.8, linestyle=":")
    ax.set(xscale="log", xlabel="Penalty (the dotted one is chosen)")
    ax.xaxis.set_inverted(True)
    canvas.ratio_ticks(ax.xaxis, penalties.min(), penalties.max())
    top, every = ax.secondary_xaxis("top"), -(-len(penalties) // _COUNTS)
    top.set_xticks(penalties[::every], [*map(str, np.count_nonzero(slopes[::every], axis=1))])
    top.xaxis.set_minor_locator(ticker.NullLocator())
    top.set_xlabel("Slopes that are not zero")


def calibration_plot(found: CalibrationRecord, ax: Axes | None) -> Axes:
    ax, table, colour = canvas.axes(ax), found.table, canvas.COLOURS[0]
    ends = table[["predicted", "lower", "upper"]].to_numpy()
    span = max(np.nanmin(ends) - 0.03, -0.02), min(np.nanmax(ends) + 0.03, 1.02)
    ax.plot(span, span, color=canvas.GREY, linewidth=0.8)
    ax.vlines(table["predicted"], table["lower"], table["upper"], color=colour)
    ax.plot(table["predicted"], table["observed"], "o", color=colour)
    ax.set(xlim=span, ylim=span, aspect="equal")
    ax.set_xlabel(survival_label(f"Predicted survival to {quoted(found.at)}", found.given))
    ax.set_ylabel(f"Observed, with its {percent(found.alpha)} interval")
    return ax
