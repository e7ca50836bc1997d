"""Assembles the report. It has no script, and loads nothing from elsewhere."""

import base64
import os
import platform
from collections.abc import Callable, Iterator
from functools import partial
from html import escape

import jax
from matplotlib.axes import Axes

import jaxsurv
from jaxsurv.checks.groups import natural_groups
from jaxsurv.checks.result import Checks
from jaxsurv.checks.run import observed_curves
from jaxsurv.display import as_html
from jaxsurv.errors import DataError
from jaxsurv.figures.files import image
from jaxsurv.io.atomic import write_atomically
from jaxsurv.regression.result import AFTFit
from jaxsurv.reports.call import python_call
from jaxsurv.reports.data import data_summary
from jaxsurv.text import listing

_MARK = '<meta name="generator" content="jaxsurv">'
_MOST_OF_A_KIND = 4
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 56rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.2 }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc }
h3 { font-size: 1rem; margin: 1.4rem 0 0 }
h3 + p { margin-top: .3rem }
table { border-collapse: collapse; margin: .6rem 0; font-size: .9rem;
        font-variant-numeric: tabular-nums }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #ddd }
th { border-color: #666 }
figure { margin: 2rem 0; break-inside: avoid }
figcaption { color: #555; font-size: .9rem }
img { max-width: 100% }
pre { white-space: pre-wrap; background: #f4f4f4; padding: .7rem }
"""

Plot = tuple[str, Callable[[], Axes]]


def write_report(
    fit: AFTFit, checks: Checks, path: str | os.PathLike[str], *, call: str | None = None
) -> None:
    model = fit._with_rows("report")
    versions = (
        f"jaxsurv {jaxsurv.__version__}, JAX {jax.__version__} on {jax.default_backend()}, "
        f"Python {platform.python_version()}."
    )
    sections = {
        "Data": as_html([fit._description, *data_summary(model)]),
        "Estimates": as_html(fit._estimates()) + "".join(map(_figure, _main_plots(fit, checks))),
        "Checks": as_html(checks._details()),
        "Diagnostic figures": _diagnostics(fit),
        "How this page was made": f"<pre>{escape(call or python_call(fit))}</pre>"
        + as_html([versions]),
    }
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        _MARK,
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(fit._title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{escape(fit._title)}</h1>",
        as_html([checks._overview()]),
        *(f"<h2>{title}</h2>\n{content}" for title, content in sections.items()),
        "</body>\n</html>\n",
    ]
    page = "\n".join(lines).encode(errors="backslashreplace")
    write_atomically(path, page, mark=_MARK.encode())


def _main_plots(fit: AFTFit, checks: Checks) -> Iterator[Plot]:
    if checks.comparison is None:
        yield "The estimates.", fit.plot
    else:
        yield "The estimates, beside those of a second method.", checks.comparison.plot
    for place, curve in enumerate(observed_curves(fit._with_rows("report"))):
        if place < _MOST_OF_A_KIND or curve.warnings:
            by = "" if curve._by is None else f" by {curve._by}"
            caption = f"Survival{by}, from the data alone, with any pointwise 95% limits shaded."
            yield " ".join([caption, *(d.finding for d in curve._doubts.values())]), curve.plot


def _diagnostics(fit: AFTFit) -> str:
    groups: list[str | None] = [*natural_groups(fit._with_rows("report"))]
    terms = list(fit.coef.index[:_MOST_OF_A_KIND])
    plots: list[Plot] = [
        (f"Residual curves by {by or 'prediction'}.", partial(fit.plot_residuals, by=by))
        for by in groups[:_MOST_OF_A_KIND] or [None]
    ]
    for term in terms:
        plots.append((f"Each row's influence on {term}.", partial(fit.plot_influence, term=term)))
        plots.append((f"The score profile of {term}.", partial(fit.plot_score_profile, term=term)))
    density = "The errors' density. Where few rows are at risk, one event can make a bump."
    plots.append((density, fit.plot_error_law))
    score = "The errors' score. It is a straight line if they are normal."
    plots.append((score, partial(fit.plot_error_law, kind="score")))
    note = [f"Only these slopes are shown: {listing(terms)}."] if len(fit.coef) > len(terms) else []
    return as_html(note) + "\n".join(map(_figure, plots))


def _figure(plot: Plot) -> str:
    caption, draw = plot
    try:
        content = base64.b64encode(image(draw, "svg")).decode()
    except DataError as error:
        return as_html([f"Not drawn: {caption} {error}"])
    return (
        f'<figure><img alt="{escape(caption)}" src="data:image/svg+xml;base64,{content}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )
