"""A fit, its checks and its figures as one HTML page, which has no script and loads nothing."""

import base64
import os
import platform
from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np
from matplotlib.axes import Axes

from jaxsurv.analysis.checks.groups import natural_groups, strata_groups
from jaxsurv.analysis.checks.residuals import begin_error_distribution
from jaxsurv.analysis.checks.run import ChecksRecord, observed_curves
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.core.estimators.registry import BY_NAME
from jaxsurv.design.columns import is_numeric
from jaxsurv.errors import DataError
from jaxsurv.io.atomic import write_atomically
from jaxsurv.render.blocks import Block, filled
from jaxsurv.render.checks import details, overview
from jaxsurv.render.figures.canvas import image
from jaxsurv.render.figures.curves import observed, of_residuals
from jaxsurv.render.figures.diagnostics import errors_plot, influence, profile_plot
from jaxsurv.render.figures.forest import forest
from jaxsurv.render.fit import estimates, title
from jaxsurv.runtime.progress import progress
from jaxsurv.text import listing, number
from jaxsurv.version import __version__

_MARK = '<meta name="generator" content="jaxsurv">'
_MOST_OF_A_KIND = 4

Plot = tuple[str, Callable[[Axes | None], Axes]]


@progress("Writing the report")
def write_report(
    fit: FitRecord, checks: ChecksRecord, path: str | os.PathLike[str], *, call: str | None = None
) -> None:
    context, terms = fit.with_rows("report"), list(fit.coef.index[:_MOST_OF_A_KIND])
    begin_error_distribution(context)  # it is computed while the first figures are drawn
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
        fits = fits | {next(iter(fits)): fit}  # after rounding, the first is of spread times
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
        yield f"Each {context.cohort.unit}'s influence on {term}.", partial(influence, fit, term)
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


def data_summary(context: FitContext) -> list[Block]:
    cohort, groups = context.cohort, natural_groups(context) | strata_groups(context.cohort)
    cohort = context.rounded or cohort
    roles, copies = cohort.roles, cohort.copies * cohort.at_risk
    times = {
        roles.entry: cohort.entry,
        roles.time: cohort.time,
        roles.right_truncation: cohort.limit,
    }
    if roles.upper is not None:
        times |= {
            roles.time: cohort.outlived,
            roles.upper: np.where(cohort.had_event, cohort.time, np.inf),
        }
    numbers = {name: values for name, values in times.items() if values is not None}
    for name in (name for design in context.designs for name in design.spec.columns):
        if name not in groups and is_numeric(cohort.frame[name]):
            numbers[name] = cohort.frame[name].to_numpy(float)
    known = {name: copies * np.isfinite(values) for name, values in numbers.items()}
    numbers = {name: values for name, values in numbers.items() if known[name].any()}
    ranges = {"column": [*map(str, numbers)]}
    for heading, share in {"least": 0, "25%": 0.25, "median": 0.5, "75%": 0.75, "most": 1}.items():
        ranges[heading] = [
            number(np.quantile(values, share, weights=known[name], method="inverted_cdf"))
            for name, values in numbers.items()
        ]
    if not groups:
        return [ranges]
    counts: dict[str, list[str]] = {"group": [], "rows": [], "events": []}
    for name, labels in groups.items():
        counts["group"] += [f"{name}: {label}" for label in labels.categories]
        for heading, weights in {"rows": copies, "events": copies * cohort.counted}.items():
            totals = np.bincount(labels.codes, weights, len(labels.categories))
            counts[heading] += [f"{total:,.0f}" for total in totals]
    return [ranges, counts]


def python_call(fit: FitRecord) -> str:
    context = fit.with_rows("report")
    given = context.cohort.roles.given
    if context.scale is not None:
        given["scale"] = context.scale.spec.formula.text
    if fit.transform != "log":
        given["transform"] = fit.transform
    if context.replicates is not None:
        given |= {"variance": "bootstrap", "replicates": context.uncertainty.replicates}
        given["resampling"] = context.uncertainty.scheme
    elif context.cov is None:
        given["variance"] = None
    if context.cohort.rounded_to is not None:
        given["rounded_to"] = context.cohort.rounded_to
    if context.uncertainty.seed:
        given["seed"] = context.uncertainty.seed
    names = {repr(kind()): repr(name) for name, kind in BY_NAME.items()}
    method = names.get(repr(fit.method), " ".join(repr(fit.method).split()))
    words = [repr(context.design.spec.formula.text), *(f"{k}={v!r}" for k, v in given.items())]
    return f"js.aft(data, {', '.join(words)}, method={method})"
