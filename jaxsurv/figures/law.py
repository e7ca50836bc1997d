"""The errors' estimated density and score."""

import numpy as np
from matplotlib.axes import Axes

from jaxsurv.figures import canvas
from jaxsurv.regression.result import AFTFit

_TAIL = 0.025  # of the mass, on each side: a score there rests on a handful of events


def error_law(fit: AFTFit, kind: str, ax: Axes | None) -> Axes:
    law, ax = fit.error_law(), canvas.axes(ax)
    ax.set_xlabel("Error")
    if kind == "density":
        ax.fill_between(law["error"], law["density"], color=canvas.COLOURS[0], alpha=0.15, lw=0)
        ax.plot(law["error"], law["density"], **canvas.style(0))
        ax.set(ylabel="Estimated density", ylim=(0, None))
        return ax
    mass = np.nancumsum(law["density"])
    bulk = law[(mass >= _TAIL * mass[-1]) & (mass <= (1 - _TAIL) * mass[-1])]
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    handles = [
        ax.plot(bulk["error"], bulk[column], **canvas.style(place))[0]
        for place, column in enumerate(("score", "kernel_score"))
    ]
    ax.set_ylabel("Estimated score, \N{MINUS SIGN}f\N{PRIME}/f")
    canvas.legend(ax, handles, ["spline", "kernel"])
    return ax
