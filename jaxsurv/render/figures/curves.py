"""Observed, predicted and residual survival curves."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D

from jaxsurv import core
from jaxsurv.analysis.checks.groups import groups_by
from jaxsurv.analysis.checks.residuals import FEWEST_STRATUM_EVENTS, curves_by
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.curves.estimate import CurvesRecord
from jaxsurv.analysis.curves.group import GroupCurve
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.design.columns import Floats, take_columns
from jaxsurv.design.transform import from_scale
from jaxsurv.errors import DataError
from jaxsurv.render.figures import canvas
from jaxsurv.render.figures.canvas import literal
from jaxsurv.text import number, quoted

_RESOLUTION = 2000  # steps closer than this share of both axes are drawn as one
_GRID = 400
_LINE = 12  # points between the lines of the table
_BELOW_AXIS = 40
_UNDETERMINED = "undetermined"


def observed(
    result: CurvesRecord,
    ax: Axes | None,
    *,
    times: Floats | None = None,
    at_risk: bool = True,
    alpha: float | None = 0.05,
) -> Axes:
    curves, start = result.groups, result.start
    canvas.check_lines(len(curves), "groups", "Merge groups, or plot a few at a time.")
    cohort = next(iter(curves.values())).cohort
    titles = ["" if result.by is None else literal(label) for label in curves]
    lines = sum(1 + len(title.splitlines()) for title in titles) + 1.5 if at_risk else 0
    ax = canvas.axes(ax, height=canvas.HEIGHT + lines * _LINE / 72)
    handles = [_steps(ax, c, start, alpha, place) for place, c in enumerate(curves.values())]
    ax.set_xlabel(literal(cohort.roles.time_name))
    ax.set_ylabel("Survival" if start is None else f"Survival, given {quoted(start)} is reached")
    if any(one.get_gid() == _UNDETERMINED for one in ax.collections):
        ax.set_title(
            "Inside a hatched box the curve is not determined", loc="left", fontsize="medium"
        )
    ax.set_ylim(-0.03, 1.03)
    ax.margins(x=0.02)
    low, high = ax.get_xlim()
    if times is None:
        times = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])
    # Fixed, so that the table's columns stay under the ticks.
    ax.set_xticks(times)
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
    return _draw(ax, sign * np.append(begins, times[kept]), levels, alpha is not None, place)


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


def _draw(ax: Axes, times: Floats, levels: Floats, band: bool, place: int) -> Line2D:
    """`levels` holds the curve, then its lower and upper limits."""
    if len(times) > _RESOLUTION:
        cells = np.floor(_RESOLUTION * np.vstack([times / np.ptp(times), levels]))
        kept = np.concatenate([[True], (np.diff(cells[:, :-1]) != 0).any(axis=0), [True]])
        times, levels = times[kept], levels[:, kept]
    style = canvas.style(place)
    if band:
        _, lower, upper = levels
        ax.fill_between(times, lower, upper, step="post", color=style["color"], alpha=0.15, lw=0)
    return ax.plot(times, levels[0], drawstyle="steps-post", **style)[0]


def of_residuals(context: FitContext, by: str | None, ax: Axes | None) -> Axes:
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
    ax.set_title("If the model fits, these curves coincide", loc="left", fontsize="medium")
    canvas.legend(ax, handles, list(found.curves), title=name)
    return ax


def predicted(
    fit: FitRecord, new: Any, given: float | str | None, alpha: float | None, ax: Axes | None
) -> Axes:
    predictor = fit.with_estimates().predictor
    rows = predictor.read(new, given)
    canvas.check_lines(len(rows.index), "rows", "Give a few typical rows.")
    first, last = predictor.times_of(rows, _extent).T
    known = np.maximum(first, rows.reached)
    begins, ends = (from_scale(values, fit.transform) for values in (known, last))
    times = np.union1d(np.linspace(begins.min(), max(ends.max(), begins.max()), _GRID), begins)
    band = alpha is not None and bool(fit.se.notna().all())
    table = predictor.survival(new, times, given, alpha if band else None)
    parts = [table[part] for part in ("estimate", "lower", "upper")] if band else [table]
    levels = np.stack([part.to_numpy() for part in parts], axis=1)

    ax, handles = canvas.axes(ax), []
    for place, (own, begin) in enumerate(zip(levels, begins, strict=True)):
        handles.append(_draw(ax, times[times >= begin], own[:, times >= begin], band, place))
    condition = "" if given is None else f", given {quoted(given)} is reached"
    ax.set(xlabel=literal(fit.time), ylabel=literal(f"Predicted survival{condition}", 45))
    ax.set_ylim(-0.03, 1.03)
    if rows.firsts is None:
        canvas.legend(ax, handles, _row_names(take_columns(new, predictor.model.columns)))
    else:
        canvas.legend(ax, handles, list(rows.index), title=str(rows.index.name))
    return ax


def _extent(curve: core.ResidualCurve) -> tuple[float, float]:
    """The residuals to draw between."""
    steps = np.asarray(curve.residuals)
    if not len(steps):
        raise DataError("The residuals' curve has no steps, so there is nothing to draw.")
    # A long thin tail would squeeze the rest of a curve against the axis.
    last = min(float(curve.end), steps[np.asarray(curve.levels) < 0.005].min(initial=np.inf))
    return float(curve.start) if np.isfinite(curve.start) else steps[0] - np.ptp(steps) / 50, last


def _row_names(rows: pd.DataFrame) -> list[str]:
    """The rows' labels if they are text; otherwise the values that tell them apart."""
    varying = [name for name in rows if rows[name].nunique() > 1] or list(rows)
    if all(isinstance(label, str) for label in rows.index):
        return list(rows.index)

    def shown(value: object) -> object:
        return number(value) if isinstance(value, float) else value

    records = rows[varying].to_dict("records")
    return [", ".join(f"{name} = {shown(v)}" for name, v in row.items()) for row in records]
