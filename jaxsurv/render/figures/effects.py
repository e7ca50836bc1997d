"""A column's effect along its values, and standardised curves."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxsurv.analysis.effects.effect import EffectRecord
from jaxsurv.analysis.fit.record import RATIO_COLUMNS, SLOPE_COLUMNS, FitRecord
from jaxsurv.render.figures import canvas
from jaxsurv.render.figures.canvas import literal
from jaxsurv.render.figures.curves import draw_steps, survival_label
from jaxsurv.text import plain

_MOST_RUG = 400


def effect_plot(fit: FitRecord, effect: EffectRecord, alpha: float, ax: Axes | None) -> Axes:
    frame, ratios = effect.frame, fit.transform != "identity"
    groups = {None: frame} if effect.by is None else dict([*frame.groupby("group", sort=False)])
    canvas.check_lines(len(groups), "groups", "Choose a few of them with at.")
    ax, handles = canvas.axes(ax), []
    names = RATIO_COLUMNS if ratios else SLOPE_COLUMNS
    for place, own in enumerate(groups.values()):
        style, own = canvas.style(place), own.sort_values("value") if effect.is_curve else own
        middle, lower, upper = own[names].to_numpy().T
        if effect.is_curve:
            handles += ax.plot(own["value"], middle, **style)
        else:
            spots = np.arange(len(own)) + (place - (len(groups) - 1) / 2) / (len(groups) + 3)
            handles += ax.plot(spots, middle, "o", color=style["color"])
            ax.set_xticks(range(len(own)), [literal(plain(value), 16) for value in own["value"]])
            ax.set_xlim(-0.5, len(own) - 0.5)
        ends = frame[names].to_numpy()
        finite = ends[np.isfinite(ends) & ((ends > 0) | (not ratios))]
        lower, upper = (_within(end, finite, ratios) for end in (lower, upper))
        if effect.is_curve:
            ax.fill_between(own["value"], lower, upper, color=style["color"], alpha=0.15, lw=0)
        else:
            ax.vlines(spots, lower, upper, **style)
    ax.axhline(float(ratios), color=canvas.GREY, linewidth=0.8)
    if ratios:
        ax.set_yscale("log")
    if effect.is_curve and fit.context is not None:
        _rug(ax, fit.context.cohort.frame[effect.column], frame["value"])
    if ratios:
        canvas.ratio_ticks(ax.yaxis, *ax.get_ylim())
    what = canvas.effect_label(
        ratios, fit.scale is not None, alpha if fit.se.notna().all() else None
    )
    ax.set(xlabel=literal(effect.column), ylabel=literal(what, 45))
    title = f"Against {effect.column} = {plain(effect.reference)}"
    title += f", at {effect.held}" if effect.held else ""
    if np.isinf(frame[["lower", "upper"]].to_numpy()).any():
        title += ". Some limits are infinite"
    ax.set_title(literal(title), loc="left", fontsize="medium")
    if effect.by is not None:
        canvas.legend(ax, handles, [*map(plain, groups)], title=effect.by)
    return ax


def _within(ends: np.ndarray, finite: np.ndarray, ratios: bool) -> np.ndarray:
    """An infinite limit is drawn well beyond all that is finite."""
    low, high = finite.min(), finite.max()
    if ratios:
        return np.asarray(ends.clip(low * low / high, high * high / low))
    return np.asarray(ends.clip(2 * low - high, 2 * high - low))


def _rug(ax: Axes, column: "pd.Series[float]", shown: "pd.Series[float]") -> None:
    """Ticks at evenly spaced quantiles show where the rows lie."""
    spots = np.quantile(column.to_numpy(float), np.linspace(0, 1, _MOST_RUG), method="nearest")
    spots = spots[(shown.min() <= spots) & (spots <= shown.max())]
    ax.vlines(spots, 0, 0.025, canvas.GREY, transform=ax.get_xaxis_transform(), alpha=0.3, lw=0.8)


def standardised_plot(
    fit: FitRecord, frame: pd.DataFrame, by: str, given: float | str | None, ax: Axes | None
) -> Axes:
    groups = dict([*frame.groupby("group", sort=False)])
    canvas.check_lines(len(groups), "groups", "Choose a few of them with values.")
    ax, handles = canvas.axes(ax), []
    for place, own in enumerate(groups.values()):
        levels = own[["estimate", "lower", "upper"]].to_numpy().T
        handles.append(draw_steps(ax, own["time"].to_numpy(), levels, True, place, joined=True))
    ax.set(xlabel=literal(fit.time), ylabel=survival_label("Standardised survival", given))
    ax.set_ylim(-0.03, 1.03)
    canvas.legend(ax, handles, [*map(plain, groups)], title=by)
    return ax
