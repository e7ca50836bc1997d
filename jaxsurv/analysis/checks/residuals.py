"""A fit's residuals, their distribution, and their curves by group."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray

from jaxsurv import core
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.curves.group import GroupCurve, group_curves
from jaxsurv.core.data.padding import padded_size
from jaxsurv.core.distributions.knots import KnotRule
from jaxsurv.core.risk.thin import enough_rows
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.design.transform import to_scale
from jaxsurv.errors import DataError
from jaxsurv.runtime.programs import run
from jaxsurv.runtime.progress import progress


@dataclass(frozen=True)
class ResidualCurves:
    """Curves of `sign` times the residuals, all conditional on one `start` so that they compare."""

    curves: dict[Any, GroupCurve]
    start: float | None
    sign: int


def residuals(context: FitContext) -> pd.DataFrame:
    cohort, intercept, transform = context.cohort, context.fit.intercept, context.transform
    fitted = context.design.matrix @ np.asarray(context.fit.coef)
    fitted += 0.0 if intercept is None else float(intercept)
    columns = {
        "fitted": fitted,
        "residual": to_scale(cohort.time, transform) - fitted,
        "event": cohort.event,
    }
    for name, times in (("entry", cohort.entry), ("right_truncation", cohort.limit)):
        if times is not None:
            columns[name] = to_scale(times, transform) - fitted
    if cohort.left is not None:
        columns["left_censored"] = cohort.left
    return pd.DataFrame(columns, cohort.frame.index, copy=True)


@progress("Estimating curves")
def curves_by(context: FitContext, name: str, labels: pd.Categorical) -> ResidualCurves:
    key = "residual curves", name, tuple(labels.categories)
    return context.memo.get(key, partial(_curves_by, context, labels))


def _curves_by(context: FitContext, labels: pd.Categorical) -> ResidualCurves:
    table, cohort, sign = residuals(context), context.cohort, 1
    entry = None if cohort.entry is None else table["entry"].to_numpy()
    if cohort.limit is not None:  # in reversed time, each limit is an entry
        cohort = replace(cohort, roles=replace(cohort.roles, closed_entry=True))
        entry, sign = -table["right_truncation"].to_numpy(), -1
    rows = replace(cohort, time=sign * table["residual"].to_numpy(), entry=entry, limit=None)
    parts = {label: part for label, part in rows.split(labels).items() if len(part.time)}
    start = None if entry is None else max(map(_well_observed, parts.values()))
    if start is not None and any(part.time.max() <= start for part in parts.values()):
        raise DataError(
            "These groups' residuals are never all at risk together, so their curves cannot be "
            "compared. Choose larger groups."
        )
    start = None if start == -np.inf else start
    return ResidualCurves(group_curves(parts, start=start, min_at_risk=1), start, sign)


def _well_observed(rows: Cohort) -> float:
    """The first entry after which the risk set is not thin."""
    assert rows.entry is not None
    ends = np.concatenate([rows.time, rows.entry])
    order = np.argsort(ends, kind="stable")
    at_risk = np.cumsum(np.concatenate([-rows.copies, rows.copies])[order])
    return float(ends[order][np.argmax(at_risk >= enough_rows(at_risk))])


@progress("Estimating the errors' distribution")
def error_distribution(context: FitContext, errors: Floats | None) -> pd.DataFrame:
    """At `errors`, or else on a grid."""
    spline, kernel = context.memo.get("scores", partial(_scores, context))
    intercept = 0.0 if context.fit.intercept is None else float(context.fit.intercept)
    sign = -1 if context.sample.reversed_time else 1
    if errors is None:
        errors = np.sort(sign * np.asarray(kernel.grid[1:-1])) - intercept
    at = np.resize(sign * (errors + intercept), padded_size(len(errors)))
    values = run(_read_scores, spline, kernel, at, rows=len(at))
    score, kernel_score, density, hazard = (column[: len(errors)] for column in values)
    columns = {"score": sign * score, "kernel_score": sign * kernel_score}
    return pd.DataFrame({"error": errors, **columns, "density": density, "hazard": hazard})


def begin_error_distribution(context: FitContext) -> None:
    if context.cohort.left is None:
        context.memo.begin("scores", partial(_scores, context))


def _scores(context: FitContext) -> tuple[core.SplineScore, core.KernelEstimate]:
    rule, coef = context.method.knot_rule, context.widened(context.fit.coef)
    return run(_fit_scores, rule, coef, context.wide_sample, context.key, rows=context.rows)


def _fit_scores(
    rule: KnotRule, coef: Array, sample: core.Sample, key: PRNGKeyArray
) -> tuple[core.SplineScore, core.KernelEstimate]:
    spline = core.spline_score(coef, sample, **vars(rule), key=key)
    return spline, core.kernel_score(coef, sample)


def _read_scores(
    spline: core.SplineScore, kernel: core.KernelEstimate, at: Array
) -> tuple[Array, ...]:
    return spline(at), kernel.score(at), kernel.density(at), kernel.hazard(at)
