"""Assembles the report. It has no script, and loads nothing from elsewhere."""

import base64
import os
import platform
from collections.abc import Callable, Iterator
from functools import partial

import jax
from matplotlib.axes import Axes

from jaxsurv.analysis.checks.groups import natural_groups
from jaxsurv.analysis.checks.run import ChecksRecord, observed_curves
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.errors import DataError
from jaxsurv.io.atomic import write_atomically
from jaxsurv.render.checks import details, overview
from jaxsurv.render.figures.curves import observed, of_residuals
from jaxsurv.render.figures.errors import errors_plot
from jaxsurv.render.figures.files import image
from jaxsurv.render.figures.forest import forest
from jaxsurv.render.figures.influence import influence
from jaxsurv.render.figures.profile import profile_plot
from jaxsurv.render.fit import estimates, title
from jaxsurv.render.html import filled
from jaxsurv.render.report.call import python_call
from jaxsurv.render.report.data import data_summary
from jaxsurv.text import listing
from jaxsurv.version import __version__

_MARK = '<meta name="generator" content="jaxsurv">'
_MOST_OF_A_KIND = 4

Plot = tuple[str, Callable[[Axes | None], Axes]]


def write_report(
    fit: FitRecord, checks: ChecksRecord, path: str | os.PathLike[str], *, call: str | None = None
) -> None:
    context, terms = fit.with_rows("report"), list(fit.coef.index[:_MOST_OF_A_KIND])
    cut_short = [f"Only these slopes are shown: {listing(terms)}."]
    values = {
        "mark": _MARK,
        "title": title(fit),
        "overview": overview(checks),
        "data": [fit.description, *data_summary(context)],
        "estimates": estimates(fit),
        "main_figures": map(_figure, _main_plots(fit, checks)),
        "checks": details(checks),
        "diagnostic_notes": cut_short if len(fit.coef) > len(terms) else [],
        "diagnostic_figures": map(_figure, _diagnostic_plots(fit, terms)),
        "call": call or python_call(fit),
        "versions": f"jaxsurv {__version__}, JAX {jax.__version__} on {jax.default_backend()}, "
        f"Python {platform.python_version()}.",
    }
    page = filled("report.html", values).encode(errors="backslashreplace")
    write_atomically(path, page, mark=_MARK.encode())


def _main_plots(fit: FitRecord, checks: ChecksRecord) -> Iterator[Plot]:
    if checks.comparison is None:
        yield "The estimates.", partial(forest, {"": fit}, 0.05)
    else:
        fits = checks.comparison.fits
        yield "The estimates, beside those of a second method.", partial(forest, fits, 0.05)
    for place, curves in enumerate(observed_curves(fit.with_rows("report"))):
        if place < _MOST_OF_A_KIND or curves.warnings:
            by = "" if curves.by is None else f" by {curves.by}"
            caption = f"Survival{by}, from the data alone, with any pointwise 95% limits shaded."
            findings = (fault.finding for fault in curves.faults.values())
            yield " ".join([caption, *findings]), partial(observed, curves)


def _diagnostic_plots(fit: FitRecord, terms: list[str]) -> Iterator[Plot]:
    context = fit.with_rows("report")
    groups: list[str | None] = [*natural_groups(context)]
    for by in groups[:_MOST_OF_A_KIND] or [None]:
        yield f"Residual curves by {by or 'prediction'}.", partial(of_residuals, context, by)
    for term in terms:
        yield f"Each row's influence on {term}.", partial(influence, fit, term)
        yield f"The score profile of {term}.", partial(profile_plot, fit, term, 0.05)
    density = "The errors' density. Where few rows are at risk, one event can make a bump."
    yield density, partial(errors_plot, fit, "density")
    score = "The errors' score. It is a straight line if they are normal."
    yield score, partial(errors_plot, fit, "score")


def _figure(plot: Plot) -> dict[str, str | None]:
    caption, draw = plot
    try:
        return {
            "caption": caption,
            "svg": base64.b64encode(image(partial(draw, None), "svg")).decode(),
        }
    except DataError as error:
        return {"caption": f"{caption} {error}", "svg": None}
