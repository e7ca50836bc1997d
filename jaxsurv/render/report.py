"""A fit, its checks and its figures as one HTML page, which has no script and loads nothing."""

import base64
import os
import platform
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import jax
import numpy as np
from matplotlib.axes import Axes

from jaxsurv.analysis.checks.groups import natural_groups, strata_groups
from jaxsurv.analysis.checks.observed import reported_curves, small_groups
from jaxsurv.analysis.checks.run import ChecksRecord, swayed_slopes
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.effects.effect import curved_columns, effect
from jaxsurv.analysis.effects.values import group_values
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.core.estimators.registry import BY_NAME
from jaxsurv.design.columns import is_numeric
from jaxsurv.errors import DataError
from jaxsurv.io.atomic import write_atomically
from jaxsurv.options import option
from jaxsurv.render.blocks import Block, filled
from jaxsurv.render.checks import details, overview
from jaxsurv.render.figures.canvas import MOST_LINES, image
from jaxsurv.render.figures.curves import observed, of_residuals
from jaxsurv.render.figures.diagnostics import influence, profile_plot
from jaxsurv.render.figures.effects import effect_plot
from jaxsurv.render.figures.forest import forest
from jaxsurv.render.fit import estimates, example, title
from jaxsurv.render.table import as_block, paper_table
from jaxsurv.runtime.programs import MOST_ROWS_TO_COMPILE_QUICKLY
from jaxsurv.runtime.progress import progress
from jaxsurv.text import count, listing, number, quoted
from jaxsurv.version import __version__

_MARK = '<meta name="generator" content="jaxsurv">'
_MOST_OF_A_KIND = 4
_LOPSIDED = 2  # the ratio of an interval's two sides

Plot = tuple[str, Callable[[Axes | None], Axes]]


@progress("Writing the report")
def write_report(
    fit: FitRecord,
    checks: ChecksRecord,
    path: str | os.PathLike[str],
    *,
    start: float | None = None,
    call: str | None = None,
) -> None:
    context = fit.with_rows("report")
    values = {
        "mark": _MARK,
        "title": title(fit),
        "lead": [*_lead(fit), overview(checks)],
        "result": [as_block(paper_table(fit)), _reading(fit), *fit.notes],
        "result_figures": map(_figure, _result_plots(fit, checks)),
        "data": [fit.description, *data_summary(context)],
        "data_figures": map(_figure, _curve_plots(context, start)),
        "checks": details(checks),
        "check_figures": map(_figure, _check_plots(fit)),
        "estimates": estimates(replace(fit, notes=())),
        "call": call or python_call(fit),
        "versions": f"jaxsurv {__version__}, JAX {jax.__version__} on {jax.default_backend()}, "
        f"Python {platform.python_version()}.",
    }
    page = filled("report.html", values).encode(errors="backslashreplace")
    write_atomically(path, page, mark=_MARK.encode())


def _lead(fit: FitRecord) -> Iterator[str]:
    size = f"{count(fit.n, fit.with_rows('report').cohort.unit)}, {count(fit.events, 'event')}."
    curves = (
        [f"The effect of {listing(names)} is drawn below."]
        if (names := curved_columns(fit))
        else []
    )
    yield " ".join([size, *example(fit, fit.summary(), limits=True), *curves])


def _reading(fit: FitRecord) -> str:
    if fit.transform == "identity":
        text = "A difference is added to the time to the event, so one below 0 means shorter times."
    else:
        text = (
            "A time ratio multiplies the whole time to the event, from the clock's zero, so one "
            "below 1 means shorter times."
        )
    if any(len(term.parts) > 1 for term in fit.predictor.spec.structure):
        text += " An interaction's line is how much one of its parts changes the other's effect."
    return text


def _result_plots(fit: FitRecord, checks: ChecksRecord) -> Iterator[Plot]:
    spec = fit.predictor.spec
    if len(spec.basis_terms) < len(spec.terms):
        fits, caption = {"": fit}, "The estimates."
        if checks.comparison is not None:
            fits = checks.comparison.fits
            fits = fits | {next(iter(fits)): fit}  # after rounding, the first is of spread times
            caption = "The estimates, beside those of a second method."
        yield caption, partial(forest, fits, 0.05, plain=True)
    for column in curved_columns(fit):
        few = (k for k in spec.interacting(column) if len(group_values(fit, k, "at")) <= MOST_LINES)
        caption = f"The effect of {column}, with pointwise limits. The ticks show where rows lie."
        yield caption, partial(_effect, fit, column, next(few, None))


def _effect(fit: FitRecord, column: str, by: str | None, ax: Axes | None) -> Axes:
    """With the table's kind of interval, unless so many searches would take long."""
    quick = fit.with_rows("report").rows <= MOST_ROWS_TO_COMPILE_QUICKLY
    found = effect(fit, column, by=by, kind=fit.kind if quick else "auto")
    return effect_plot(fit, found, 0.05, ax)


def _curve_plots(context: FitContext, start: float | None) -> Iterator[Plot]:
    for place, curves in enumerate(reported_curves(context, start)):
        if place < _MOST_OF_A_KIND or curves.warnings:
            by = "" if curves.by is None else f" by {curves.by}"
            caption = f"Survival{by}, from the data alone, with any pointwise 95% limits shaded."
            if start is None and curves.start is not None:
                caption += (
                    f" It starts at {quoted(curves.start)}, as few rows are at risk before that. "
                    f"For another time, set {option('start')}."
                )
            findings = (fault.finding for fault in curves.faults.values())
            caption = " ".join([caption, *findings, *small_groups(curves)])
            yield caption, partial(observed, curves, marked=True)


def _check_plots(fit: FitRecord) -> Iterator[Plot]:
    """The residuals always; the others only where they have something to show."""
    context = fit.with_rows("report")
    groups = [
        by for by, own in natural_groups(context).items() if len(own.categories) <= MOST_LINES
    ]
    ways: list[str | None] = [*groups, *curved_columns(fit)]
    for by in ways[:_MOST_OF_A_KIND] or [None]:
        draw = partial(of_residuals, context, by, marked=True)
        yield f"Residual curves by {by or 'prediction'}.", draw
    for term in swayed_slopes(fit)[:_MOST_OF_A_KIND]:
        yield f"Each {context.cohort.unit}'s influence on {term}.", partial(influence, fit, term)
    for term in _lopsided_slopes(fit)[:_MOST_OF_A_KIND]:
        caption = f"The score profile of {term}, whose interval is far from symmetric."
        yield caption, partial(profile_plot, fit, term, 0.05)


def _lopsided_slopes(fit: FitRecord) -> list[str]:
    summary = fit.summary().drop(fit.predictor.spec.basis_terms)
    sides = abs(summary[["lower", "upper"]].sub(summary["coef"], axis=0))
    longer, shorter = sides.max(axis=1), sides.min(axis=1)
    return list(summary.index[(longer > _LOPSIDED * shorter) | np.isinf(longer)])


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
