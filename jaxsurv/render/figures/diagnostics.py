"""Plots of each row's influence, of a slope's score profile, and of the errors' distribution."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from jaxsurv.analysis.checks.residuals import all_residuals, error_distribution, last_ends
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.design.columns import Floats, Mask
from jaxsurv.design.subjects import end_rows, name_units
from jaxsurv.errors import check_alpha, check_choice
from jaxsurv.render.figures import canvas
from jaxsurv.text import percent

_MANY_ROWS = 1000  # beyond, the points are small, and a bitmap in vector files
_RESOLUTION = 400  # of both axes
_MOST_POINTS = 20_000
_PROFILE_POINTS = 200
_UNBOUNDED = 10  # standard errors
_TAIL = 0.025  # of the mass, on each side: a score there rests on a handful of events


def influence(fit: FitRecord, term: str | None, ax: Axes | None) -> Axes:
    context, term = fit.with_rows("plot_influence"), fit.slope_named(term)
    last = end_rows(context.cohort)[1]
    rows = all_residuals(context).iloc[last]
    values = fit.influence()[term].to_numpy()
    residual, event = last_ends(rows), rows["event"].to_numpy()
    label = "Influence"
    if np.isfinite(fit.se[term]):
        values, label = values / fit.se[term], f"{label}, in standard errors"
    ax, many = canvas.axes(ax), len(rows) > _MANY_ROWS
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    shown = _distinct(residual, values, event)
    kinds = {"censored": (shown & ~event, "x", 1), "event": (shown & event, "o", 0)}
    handles = {
        name: ax.plot(
            residual[chosen],
            values[chosen],
            marker,
            color=canvas.COLOURS[colour],
            markersize=2.5 if many else 4,
            alpha=0.6,
            rasterized=many,
        )[0]
        for name, (chosen, marker, colour) in kinds.items()
        if chosen.any()
    }
    for row in (int(values.argmin()), int(values.argmax())):
        rightwards = residual[row] < (residual.min() + residual.max()) / 2
        ax.annotate(
            canvas.literal(name_units(context.cohort, [last[row]]), 40),
            (residual[row], values[row]),
            xytext=(5 if rightwards else -5, 7 if values[row] > 0 else -7),
            textcoords="offset points",
            horizontalalignment="left" if rightwards else "right",
            verticalalignment="center",
            fontsize="small",
        )
    ax.margins(y=0.1)
    ax.set(xlabel="Residual", ylabel=label)
    ax.set_title(canvas.literal(f"On the slope of {term}"), loc="left", fontsize="medium")
    canvas.legend(ax, list(handles.values()), list(handles))
    return ax


def _distinct(x: Floats, y: Floats, kind: Mask) -> Mask:
    """Of very many points, those that no earlier point of their kind would hide."""
    if len(x) <= _MOST_POINTS:
        return np.ones(len(x), bool)
    across, up = (np.floor(_RESOLUTION * (v - v.min()) / (np.ptp(v) or 1)) for v in (x, y))
    return np.asarray(~pd.Index(2 * (across * (_RESOLUTION + 1) + up) + kind).duplicated())


def profile_plot(fit: FitRecord, term: str | None, alpha: float, ax: Axes | None) -> Axes:
    check_alpha(alpha)
    critical, term = float(special.chdtri(1, alpha)), fit.slope_named(term)
    profile = fit.with_profiles()[list(fit.coef.index).index(term)]
    ends, trials = profile.interval(alpha), profile.trials((0.5, alpha, alpha / 100))
    # A little beyond each end, or a good way towards one that is infinite.
    reach = ends - profile.estimate
    reach = np.where(np.isfinite(reach), 1.5 * reach, np.sign(reach) * _UNBOUNDED * profile.error)
    low, high = np.clip(profile.estimate + reach, trials.values[0], trials.values[-1])
    slopes = np.union1d(np.linspace(low, high, _PROFILE_POINTS), ends.clip(low, high))
    statistics = np.interp(slopes, trials.values, trials.z) ** 2
    ax, colour = canvas.axes(ax), canvas.COLOURS[0]
    (line,) = ax.plot(slopes, statistics, color=colour)
    level = ax.axhline(critical, color=canvas.GREY, linestyle="--", linewidth=1)
    inside = (ends[0] <= slopes) & (slopes <= ends[1])
    region = ax.fill_between(slopes, statistics, critical, inside, color=colour, alpha=0.2, lw=0)
    ax.set(xlabel=canvas.literal(f"Slope of {term}"), ylabel="Chi-squared", ylim=(0, None))
    names = ["score statistic", "critical value", f"{percent(alpha)} confidence region"]
    canvas.legend(ax, [line, level, region], names)
    return ax


def errors_plot(fit: FitRecord, kind: str, ax: Axes | None) -> Axes:
    check_choice("kind", kind, ("density", "score"))
    table, ax = error_distribution(fit.with_risk_sets("error_law"), None), canvas.axes(ax)
    ax.set_xlabel("Error")
    if kind == "density":
        ax.fill_between(table["error"], table["density"], color=canvas.COLOURS[0], alpha=0.15, lw=0)
        ax.plot(table["error"], table["density"], **canvas.style(0))
        ax.set(ylabel="Estimated density", ylim=(0, None))
        return ax
    mass = np.nancumsum(table["density"])
    bulk = table[(mass >= _TAIL * mass[-1]) & (mass <= (1 - _TAIL) * mass[-1])]
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    handles = [
        ax.plot(bulk["error"], bulk[column], **canvas.style(place))[0]
        for place, column in enumerate(("score", "kernel_score"))
    ]
    ax.set_ylabel("Estimated score, \N{MINUS SIGN}f\N{PRIME}/f")
    canvas.legend(ax, handles, ["spline", "kernel"])
    return ax
