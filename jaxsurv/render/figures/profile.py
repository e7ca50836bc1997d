"""A slope's score profile, with its confidence region."""

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from jaxsurv.analysis.checks.scores import slope_profile
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.errors import check_alpha
from jaxsurv.render.figures import canvas


def profile_plot(fit: FitRecord, term: str | None, alpha: float, ax: Axes | None) -> Axes:
    check_alpha(alpha)
    critical, term = float(special.chdtri(1, alpha)), fit.slope_named(term)
    slopes, statistics = slope_profile(fit, term, within=np.sqrt(critical) + 2)
    ax, colour = canvas.axes(ax), canvas.COLOURS[0]
    (line,) = ax.plot(slopes, statistics, color=colour)
    level = ax.axhline(critical, color=canvas.GREY, linestyle="--", linewidth=1)
    # Shaded wherever the test accepts, so that a region in pieces, or with no end, shows as such.
    accepted = statistics <= critical
    region = ax.fill_between(
        slopes, statistics, critical, accepted.tolist(), True, color=colour, alpha=0.2, lw=0
    )
    ax.set(xlabel=canvas.literal(f"Slope of {term}"), ylabel="Chi-squared", ylim=(0, None))
    names = ["score statistic", "critical value", f"{canvas.percent(alpha)} confidence region"]
    canvas.legend(ax, [line, level, region], names)
    return ax
