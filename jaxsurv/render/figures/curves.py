"""Observed, predicted and residual survival curves."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D

from jaxsurv.analysis.checks.groups import groups_by
from jaxsurv.analysis.checks.residuals import FEWEST_STRATUM_EVENTS, curves_by
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.curves.estimate import CurvesRecord
from jaxsurv.analysis.curves.group import FEW_AT_RISK, GroupCurve
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.design.columns import Floats, take_columns
from jaxsurv.render.figures import canvas
from jaxsurv.render.figures.canvas import literal
from jaxsurv.text import number, plain, quoted

_RESOLUTION = 2000  # steps closer than this share of both axes are drawn as one
_GRID = 400
_LINE = 12  # points between the lines of the table
_BELOW_AXIS = 40
_UNDETERMINED = "undetermined"
_CROWDED = 0.06  # of the axis: a nearer label would overlap
_FEW_NOTE = f"Dotted where under {FEW_AT_RISK} rows are at risk"


def observed(
    result: CurvesRecord,
    ax: Axes | None,
    *,
    times: Floats | None = None,
    at_risk: bool = True,
    alpha: float | None = 0.05,
    also: Sequence[float] = (),
    marked: bool = False,
) -> Axes:
    """`also` adds to the default ticks. If `marked`, the stretches with few at risk stand out."""
    curves, start = result.groups, result.start
    canvas.check_lines(len(curves), "groups", "Merge groups, or plot a few at a time.")
    cohort = next(iter(curves.values())).cohort
    titles = ["" if result.by is None else literal(label) for label in curves]
    lines = sum(1 + len(title.splitlines()) for title in titles) + 1.5 if at_risk else 0
    ax = canvas.axes(ax, height=canvas.HEIGHT + lines * _LINE / 72)
    handles = [_steps(ax, c, start, alpha, place) for place, c in enumerate(curves.values())]
    ax.set_xlabel(literal(cohort.roles.time_name))
    ax.set_ylabel(survival_label("Survival", start))
    notes = [_FEW_NOTE] if marked and _mark_few(ax, curves.values(), handles) else []
    if any(one.get_gid() == _UNDETERMINED for one in ax.collections):
        notes.append("Inside a hatched box the curve is not determined")
    if notes:
        ax.set_title("\n".join(notes), loc="left", fontsize="medium")
    ax.set_ylim(-0.03, 1.03)
    ax.margins(x=0.02)
    low, high = ax.get_xlim()
    times = _ticks(ax, times, np.array(also))
    for order, (label, fault) in enumerate(result.faults.items()):
        place, level = list(curves).index(label), float(curves[label].steps.survival_at(fault.time))
        rightwards = fault.time < (low + high) / 2
        ax.annotate(
            fault.label.capitalize(),
            (fault.time, level),
            xytext=(20 if rightwards else -20, (24 + 14 * order) * (1 if level < 0.5 else -1)),
            textcoords="offset points",
            horizontalalignment="left" if rightwards else "right",
            color=canvas.style(place)["color"],
            fontweight="bold",
            fontsize="small",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1},
            arrowprops={"arrowstyle": "->", "relpos": (0 if rightwards else 1, 0.5)},
        )
    if result.by is not None:
        canvas.legend(ax, handles, list(curves), title=result.by)
    if at_risk:
        _risk_table(ax, result, titles, times)
    return ax


def _ticks(ax: Axes, chosen: Floats | None, also: Floats) -> Floats:
    """Fixes them, so that the table's columns stay under them, and returns those with labels."""
    low, high = ax.get_xlim()
    if chosen is None:
        chosen = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])
    if not len(also):
        ax.set_xticks(chosen)
        return chosen
    ticks = np.union1d(chosen, also)
    nearest = abs(ticks[:, None] - also).min(axis=1)
    labelled = (nearest == 0) | (nearest > _CROWDED * (high - low))
    ax.set_xticks(ticks, [quoted(t) if own else "" for t, own in zip(ticks, labelled, strict=True)])
    return np.asarray(ticks[labelled])


def _mark_few(ax: Axes, curves: Iterable[GroupCurve], lines: list[Line2D], sign: int = 1) -> bool:
    """Dots each line where it rests on few rows, and says whether any does."""
    found = False
    for curve, line in zip(curves, lines, strict=True):
        times, levels = np.asarray(line.get_xydata()).T
        few = curve.at_risk(sign * times[1:]) < FEW_AT_RISK
        if few.any():
            look: Any = {"color": line.get_color(), "drawstyle": "steps-post", "gid": "few"}
            ax.plot(*_stretches(times, levels, few), linestyle=":", **look)
            line.set_data(*_stretches(times, levels, ~few))
            found = True
    return found


def _stretches(times: Floats, levels: Floats, chosen: Any) -> Floats:
    """The line along the chosen gaps between its points, and broken elsewhere."""
    points = np.column_stack([times, levels])
    opens = np.flatnonzero(chosen & ~np.append(False, chosen[:-1]))
    closes = np.flatnonzero(chosen & ~np.append(chosen[1:], False)) + 2
    runs = [np.vstack([points[a:b], [np.nan, np.nan]]) for a, b in zip(opens, closes, strict=True)]
    return np.vstack([np.zeros((0, 2)), *runs]).T


def _risk_table(ax: Axes, result: CurvesRecord, titles: list[str], times: Floats) -> None:
    def write(text: str, time: float | None, line: int, colour: str) -> None:
        ax.annotate(
            text,
            (time or 0, 0),
            xycoords="axes fraction" if time is None else ("data", "axes fraction"),
            xytext=(0, -_BELOW_AXIS - line * _LINE),
            textcoords="offset points",
            horizontalalignment="left" if time is None else "center",
            verticalalignment="top",
            fontsize=9,
            fontweight="bold" if time is None else "normal",
            color=colour,
            annotation_clip=False,
            gid=None if time is None else "at_risk",
        )

    write("Number at risk", None, 0, canvas.GREY)
    line = 1
    for place, (title, curve) in enumerate(zip(titles, result.groups.values(), strict=True)):
        colour = canvas.style(place)["color"]
        for part in title.splitlines():
            write(part, None, line, colour)
            line += 1
        for time, rows in zip(times, curve.at_risk(curve.snapped(times)), strict=True):
            write(f"{rows:,}", time, line, colour)
        line += 1


def _steps(
    ax: Axes, curve: GroupCurve, start: float | None, alpha: float | None, place: int, sign: int = 1
) -> Line2D:
    """From where the curve is first known, to its last exit."""
    rows, times = curve.cohort, curve.times
    begins = min(0.0, times[0]) if rows.entry is None else rows.entry.min()
    if start is not None:
        begins = start if rows.entry is None else max(begins, start)
    # No band where it would be wrong: with one cluster, or with clusters under left censoring.
    doubly = rows.left is not None and rows.lower is None
    if rows.cluster is not None and (doubly or np.ptp(rows.cluster) == 0):
        alpha = None
    kept, survival = times >= begins, curve.steps.survival
    _mark_undetermined(ax, curve, begins, place)
    columns = [survival, *((survival, survival) if alpha is None else curve.band(alpha))]
    levels = np.array([np.append(1, np.asarray(column)[kept]) for column in columns])
    return draw_steps(ax, sign * np.append(begins, times[kept]), levels, alpha is not None, place)


def _mark_undetermined(ax: Axes, curve: GroupCurve, begins: float, place: int) -> None:
    """A box wherever the curve may take any falling path from one corner to the other."""
    stretches = curve.undetermined[curve.undetermined[:, 1] > begins]
    if not len(stretches):
        return
    first, last = np.maximum(stretches, begins).T
    passed = np.searchsorted(curve.times, stretches.T, "right")
    top, bottom = np.append(1, curve.steps.survival)[passed]
    corners = np.array([[first, top], [last, top], [last, bottom], [first, bottom]])
    look: Any = {"facecolor": "none", "edgecolor": canvas.style(place)["color"], "linewidth": 0.6}
    boxes = PolyCollection([*corners.transpose(2, 0, 1)], hatch="////", gid=_UNDETERMINED, **look)
    ax.add_collection(boxes)


def draw_steps(
    ax: Axes, times: Floats, levels: Floats, band: bool, place: int, *, joined: bool = False
) -> Line2D:
    """`levels` holds the curve, then its limits. A `joined` curve has slopes in place of steps."""
    if len(times) > _RESOLUTION:
        cells = np.floor(_RESOLUTION * np.vstack([times / np.ptp(times), levels]))
        kept = np.concatenate([[True], (np.diff(cells[:, :-1]) != 0).any(axis=0), [True]])
        times, levels = times[kept], levels[:, kept]
    style = canvas.style(place)
    if band:
        _, lower, upper = levels
        look: Any = {"step": None if joined else "post", "color": style["color"], "alpha": 0.15}
        ax.fill_between(times, lower, upper, lw=0, **look)
    return ax.plot(times, levels[0], drawstyle="default" if joined else "steps-post", **style)[0]


def survival_label(what: str, given: float | str | None) -> str:
    return literal(what if given is None else f"{what}, given {quoted(given)} is reached", 45)


def of_residuals(
    context: FitContext, by: str | None, ax: Axes | None, *, marked: bool = False
) -> Axes:
    context = context.on_spread_times
    name, labels = groups_by(context, by)
    canvas.check_lines(len(labels.categories), "groups", "Choose another term with by.")
    found = curves_by(context, name, labels)
    ax = canvas.axes(ax)
    first = min(curve.times[0] for curve in found.curves.values())
    start = first if found.start is None else found.start
    handles = [
        _steps(ax, curve, start, 0.05, place, found.sign)
        for place, curve in enumerate(found.curves.values())
    ]
    share = f"Share with a {'larger' if found.sign > 0 else 'smaller'} residual"
    if found.start is not None:
        side = "above" if found.sign > 0 else "below"
        share += f",\nof those {side} {number(found.sign * found.start, digits=3)}"
    label = "Residual"
    if context.cohort.stratum is not None:
        label = f"Cox-Snell residual, in the strata with {FEWEST_STRATUM_EVENTS} events or more"
    ax.set(xlabel=label, ylabel=share, ylim=(-0.03, 1.03))
    notes = ["If the model fits, these curves coincide"]
    notes += (
        [_FEW_NOTE] if marked and _mark_few(ax, found.curves.values(), handles, found.sign) else []
    )
    ax.set_title("\n".join(notes), loc="left", fontsize="medium")
    canvas.legend(ax, handles, list(found.curves), title=name)
    return ax


def predicted(
    fit: FitRecord, new: Any, given: float | str | None, alpha: float | None, ax: Axes | None
) -> Axes:
    predictor = fit.with_estimates().predictor
    rows = predictor.read(new, given)
    canvas.check_lines(len(rows.index), "rows", "Give a few typical rows.")
    begins, ends = predictor.extents(rows)
    times = np.union1d(np.linspace(begins.min(), max(ends.max(), begins.max()), _GRID), begins)
    band = alpha is not None and bool(fit.se.notna().all())
    table = predictor.survival(new, times, given, alpha if band else None)
    parts = [table[part] for part in ("estimate", "lower", "upper")] if band else [table]
    levels = np.stack([part.to_numpy() for part in parts], axis=1)

    ax, handles = canvas.axes(ax), []
    for place, (own, begin) in enumerate(zip(levels, begins, strict=True)):
        handles.append(draw_steps(ax, times[times >= begin], own[:, times >= begin], band, place))
    ax.set(xlabel=literal(fit.time), ylabel=survival_label("Predicted survival", given))
    ax.set_ylim(-0.03, 1.03)
    if rows.firsts is None:
        canvas.legend(ax, handles, _row_names(take_columns(new, predictor.model.columns)))
    else:
        canvas.legend(ax, handles, list(rows.index), title=str(rows.index.name))
    return ax


def _row_names(rows: pd.DataFrame) -> list[str]:
    """The rows' labels if they are text; otherwise the values that tell them apart."""
    varying = [name for name in rows if rows[name].nunique() > 1] or list(rows)
    if all(isinstance(label, str) for label in rows.index):
        return list(rows.index)
    records = rows[varying].to_dict("records")
    return [", ".join(f"{name} = {plain(v)}" for name, v in row.items()) for row in records]
