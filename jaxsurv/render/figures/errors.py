"""The errors' estimated density and score."""

import numpy as np
from matplotlib.axes import Axes

from jaxsurv.analysis.fit.errors import error_distribution
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.errors import check_choice
from jaxsurv.render.figures import canvas

_TAIL = 0.025  # of the mass, on each side: a score there rests on a handful of events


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
