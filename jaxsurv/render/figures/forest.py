"""The forest plot of one fit or several."""

from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes

from jaxsurv.analysis.effects.words import Wording
from jaxsurv.analysis.fit.record import RATIO_COLUMNS, SLOPE_COLUMNS, FitRecord
from jaxsurv.design.columns import Floats, Mask
from jaxsurv.errors import DataError
from jaxsurv.options import option
from jaxsurv.render.figures import canvas
from jaxsurv.text import listing, number

_MOST_ERRORS = 10  # from the estimate; a further end would squash the others


def forest(
    fits: Mapping[str, FitRecord], alpha: float, ax: Axes | None, *, plain: bool = False
) -> Axes:
    """A spline's slopes are no time ratios. They are left out, unless there are no others."""
    canvas.check_lines(len(fits), "fits", "Compare a few at a time.")
    scales = {fit.transform == "identity" for fit in fits.values()}
    if len(scales) > 1:
        raise DataError(
            f"Slopes under {option('transform', 'identity')} and time ratios cannot share an axis. "
            "Plot the fits apart."
        )
    curved = [fit.predictor.spec.basis_terms for fit in fits.values()]
    summaries = [fit.summary(alpha) for fit in fits.values()]
    if has_others := any(len(one) > len(own) for one, own in zip(summaries, curved, strict=True)):
        summaries = [one.drop(own) for one, own in zip(summaries, curved, strict=True)]
    ratios = has_others and not scales.pop()
    columns = RATIO_COLUMNS if ratios else SLOPE_COLUMNS
    tables = [summary[columns] for summary in summaries]
    terms = list(dict.fromkeys(term for table in tables for term in table.index))
    names = _names(fits.values(), plain=plain and has_others)
    labels = ["\n".join(canvas.literal(line, 26) for line in names[term]) for term in terms]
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
        canvas.ratio_ticks(ax.xaxis, *ax.get_xlim())
    ax.set_yticks(range(len(terms)), labels)
    ax.set_ylim(len(terms) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    at_pivot = any(fit.scale is not None for fit in fits.values())
    has_limits = any(table[columns[1]].notna().any() for table in tables)
    what = canvas.effect_label(ratios, at_pivot, alpha if has_limits else None)
    side = "← shorter times | longer times →"
    if curves := [name for fit in fits.values() for name in fit.predictor.spec.basis_columns]:
        note = f"The effect of {listing(dict.fromkeys(curves))} is a curve, which is not shown"
        side = f"{side}\n" * has_others + canvas.literal(note, 60)
    ax.set_xlabel(f"{what}\n{side}")
    if len(fits) > 1:
        canvas.legend(ax, handles, list(fits), above=True)
    return ax


def _names(fits: Iterable[FitRecord], *, plain: bool) -> dict[str, list[str]]:
    """Each slope's, and on a second line the values at which it holds."""
    names: dict[str, list[str]] = {}
    for fit in fits:
        wording = Wording(fit.predictor.spec, fit.counts)
        for slope in fit.coef.index:
            words = wording.of(slope)
            against = "" if words.reference is None else f" against {words.reference}"
            name, *conditions = names.get(
                slope, [f"{words.term}: {words.level}{against}" if plain else slope]
            )
            conditions += [f"({words.condition})"] if words.condition else []
            names[slope] = [name, *dict.fromkeys(conditions)]
    return names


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
