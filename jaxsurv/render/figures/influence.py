"""Each row's influence on a slope."""

import numpy as np
from matplotlib.axes import Axes

from jaxsurv.analysis.checks.residuals import residuals
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.render.figures import canvas
from jaxsurv.text import name_rows

_MANY_ROWS = 1000  # beyond, the points are small, and a bitmap in vector files


def influence(fit: FitRecord, term: str | None, ax: Axes | None) -> Axes:
    rows, term = residuals(fit.with_rows("plot_influence")), fit.slope_named(term)
    values = fit.influence()[term].to_numpy()
    residual, event = rows["residual"].to_numpy(), rows["event"].to_numpy()
    label = "Influence"
    if np.isfinite(fit.se[term]):
        values, label = values / fit.se[term], f"{label}, in standard errors"
    ax, many = canvas.axes(ax), len(rows) > _MANY_ROWS
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    kinds = {"censored": (~event, "x", 1), "event": (event, "o", 0)}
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
            canvas.literal(name_rows(rows.iloc[[row]]), 40),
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
