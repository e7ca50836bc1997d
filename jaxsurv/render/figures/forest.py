"""The forest plot of one fit or several."""

from collections.abc import Mapping

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.design.columns import Floats, Mask
from jaxsurv.errors import DataError
from jaxsurv.options import option
from jaxsurv.render.figures import canvas
from jaxsurv.text import number

_MOST_ERRORS = 10  # from the estimate; a further end would squash the others
_LOG_AXIS_FROM = 8  # the span of ratios beyond which ticks are no longer evenly spaced


def forest(fits: Mapping[str, FitRecord], alpha: float, ax: Axes | None) -> Axes:
    canvas.check_lines(len(fits), "fits", "Compare a few at a time.")
    scales = {fit.transform == "identity" for fit in fits.values()}
    if len(scales) > 1:
        raise DataError(
            f"Slopes under {option('transform', 'identity')} and time ratios cannot share an axis. "
            "Plot the fits apart."
        )
    ratios = not scales.pop()
    columns = ["time_ratio", "ratio_lower", "ratio_upper"] if ratios else ["coef", "lower", "upper"]
    summaries = [fit.summary(alpha) for fit in fits.values()]
    tables = [summary[columns] for summary in summaries]
    terms = list(dict.fromkeys(term for table in tables for term in table.index))
    labels = [canvas.literal(term, 26) for term in terms]
    lines = max(len(fits), *(label.count("\n") + 1 for label in labels))
    ax = canvas.axes(ax, height=1.2 + len(terms) * (0.2 + 0.2 * lines))

    ax.axvline(float(ratios), color=canvas.GREY, linewidth=0.8)
    handles, intervals = [], []
    for place, table in enumerate(tables):
        colour = canvas.style(place)["color"]
        offset = (place - (len(tables) - 1) / 2) / (len(tables) + 1)
        heights = np.array([terms.index(term) for term in table.index]) + offset
        middle, *ends = table.to_numpy().T
        slopes = summaries[place]
        near = abs(slopes[["lower", "upper"]].T - slopes["coef"]) < _MOST_ERRORS * slopes["se"]
        intervals.append((heights, np.array(ends), near.to_numpy()))
        handles += ax.plot(middle, heights, "os"[place // len(canvas.COLOURS)], color=colour)
        for height, row in zip(heights, table.to_numpy(), strict=True):
            estimate, *shown = (number(value) for value in row)
            ax.annotate(
                estimate + ("" if np.isnan(row[1]) else f" [{', '.join(shown)}]"),
                (1.02, height),
                xycoords=("axes fraction", "data"),
                verticalalignment="center",
                fontsize="small",
                color=colour,
            )
    ax.set_xscale("log" if ratios else "linear")
    _draw_intervals(ax, intervals)
    if ratios:
        _ratio_ticks(ax)
    ax.set_yticks(range(len(terms)), labels)
    ax.set_ylim(len(terms) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    what = "Time ratio" if ratios else "Slope"
    if any(fit.scale is not None for fit in fits.values()):
        what += " at the pivot"
    if any(table[columns[1]].notna().any() for table in tables):
        what += f", with its {canvas.percent(alpha)} interval"
    ax.set_xlabel(f"{what}\n← shorter times | longer times →")
    if len(fits) > 1:
        canvas.legend(ax, handles, list(fits), above=True)
    return ax


def _draw_intervals(ax: Axes, intervals: list[tuple[Floats, Floats, Mask]]) -> None:
    """Each fit's heights, ends, and which of those are near enough to widen the axes for.

    An end beyond the axes is an arrow at their edge.
    """
    near = np.concatenate([ends[shown] for _, ends, shown in intervals])
    ax.update_datalim(np.column_stack([near, 0 * near]), updatey=False)
    ax.margins(x=0.05 if all(shown.all() for *_, shown in intervals) else 0.2)
    low, high = ax.set_xlim(ax.get_xlim())
    for place, (heights, (lower, upper), _) in enumerate(intervals):
        style = canvas.style(place)
        ax.hlines(heights, lower.clip(low), upper.clip(max=high), **style)
        for edge, arrow, beyond in ((low, "<", lower < low), (high, ">", upper > high)):
            for height in heights[beyond]:
                ax.plot(edge, height, arrow, color=style["color"], clip_on=False)


def _ratio_ticks(ax: Axes) -> None:
    """The axis is logarithmic, so that halving and doubling look alike, but has plain numbers."""
    low, high = ax.get_xlim()
    locator: ticker.Locator = ticker.MaxNLocator(4, steps=[1, 2, 5, 10])
    if high / low > _LOG_AXIS_FROM:
        locator = ticker.LogLocator(subs=(1, 2, 5) if high / low < 100 else (1,), numticks=6)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:.10g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
