"""A fit's residuals, their distribution, and their curves by group."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray

from jaxsurv import core
from jaxsurv.analysis.checks.groups import large_strata
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.curves.estimate import group_curves
from jaxsurv.analysis.curves.group import GroupCurve, first_entry_with
from jaxsurv.analysis.curves.turnbull import suggested_start
from jaxsurv.core.data.padding import padded_size
from jaxsurv.core.distributions.knots import KnotRule
from jaxsurv.core.models.residuals import sample_residuals
from jaxsurv.core.risk.thin import enough_rows
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats, Mask
from jaxsurv.design.subjects import plain_rows
from jaxsurv.design.transform import padded_sample, to_scale
from jaxsurv.errors import DataError
from jaxsurv.runtime.programs import run
from jaxsurv.runtime.progress import progress

FEWEST_STRATUM_EVENTS = 10


@dataclass(frozen=True)
class ResidualCurves:
    """Curves of `sign` times the residuals, all conditional on one `start` so that they compare."""

    curves: dict[Any, GroupCurve]
    start: float | None
    sign: int


def reported_residuals(context: FitContext) -> pd.DataFrame:
    if context.rounded is None:
        return residuals(context)
    cohort, rows = context.spread
    return residuals(replace(context, cohort=cohort, design=context.design.subset(rows)))


def residuals(context: FitContext) -> pd.DataFrame:
    """Of the rows at risk."""
    return all_residuals(context)[context.cohort.at_risk]


def all_residuals(context: FitContext) -> pd.DataFrame:
    """With the rows of any history, whose residuals mean nothing."""
    cohort, fit, slopes = context.cohort, context.fit, len(context.design.terms)
    coef, sign = np.asarray(fit.coef), -1 if context.sample.reversed_time else 1
    intercept = 0.0 if fit.intercept is None else float(fit.intercept)
    fitted = context.design.matrix @ coef[:slopes] + intercept
    if cohort.offset is not None:
        fitted += cohort.offset
    bound, bounds = ("entry", cohort.entry)
    if cohort.limit is not None:
        bound, bounds = "right_truncation", cohort.limit
    if context.scale is None and cohort.subject is None:
        exits = to_scale(cohort.time, context.transform) - fitted
        starts = None if bounds is None else to_scale(bounds, context.transform) - fitted
    else:
        found = context.memo.get("residuals", partial(_by_the_model, context))
        exits, starts = (None if e is None else sign * e[: len(fitted)] - intercept for e in found)
    columns = {"fitted": fitted, "residual": exits, "event": cohort.event}
    columns |= {bound: starts, "left_censored": cohort.left}
    if cohort.lower is not None:
        lower = to_scale(cohort.outlived, context.transform) - fitted
        columns |= {"residual": lower, "event": cohort.had_event, "left_censored": None}
        columns["upper"] = np.where(cohort.had_event, exits, np.inf)
    if context.scale is not None and fit.pivot is not None:
        mean = np.asarray(fit.pivot.mean)
        columns["fitted"] = fitted + float(fit.pivot.centre) - mean[:slopes] @ coef[:slopes]
        columns["scale"] = np.exp((context.scale.matrix - mean[slopes:]) @ coef[slopes:])
    present = {name: values for name, values in columns.items() if values is not None}
    return pd.DataFrame(present, cohort.frame.index, copy=True)


def last_ends(table: pd.DataFrame) -> Floats:
    """Of a table of residuals: each row's last that is finite."""
    upper = table.get("upper", table["residual"])
    return np.asarray(np.where(table["event"], upper, table["residual"]))


def _by_the_model(context: FitContext) -> tuple[Any, Any]:
    found = run(
        sample_residuals, context.fit.coef, context.sample, context.model, rows=context.rows
    )
    return found.y, found.entry


def _residual_rows(context: FitContext) -> tuple[Cohort, int]:
    """The rows at risk, with a sign times their residuals as their times; and that sign."""
    table, rows, sign = residuals(context), plain_rows(context.cohort), 1
    entry = None if rows.entry is None else table["entry"].to_numpy()
    if rows.limit is not None:  # in reversed time, each limit is an entry
        rows = replace(rows, roles=replace(rows.roles, closed_entry=True))
        entry, sign = -table["right_truncation"].to_numpy(), -1
    if rows.lower is not None:
        rows = replace(rows, lower=table["residual"].to_numpy())
    return replace(rows, time=sign * last_ends(table), entry=entry, limit=None), sign


@progress("Estimating curves")
def curves_by(context: FitContext, name: str, labels: pd.Categorical) -> ResidualCurves:
    key = "residual curves", name, tuple(labels.categories)
    return context.memo.get(key, partial(_curves_by, context, labels))


def _curves_by(context: FitContext, labels: pd.Categorical) -> ResidualCurves:
    (rows, sign), labels = _residual_rows(context), labels[context.cohort.at_risk]
    if context.cohort.stratum is not None:
        rows, kept = context.memo.get("Cox-Snell", partial(_cox_snell, context, rows))
        labels = labels[kept]
    parts = {label: part for label, part in rows.split(labels).items() if len(part.time)}
    start = None
    if rows.entry is not None and rows.lower is not None:
        start = suggested_start([*parts.values()])
    elif rows.entry is not None:
        start = max(first_entry_with(enough_rows, part) for part in parts.values())
    if start is not None and any(part.time.max() <= start for part in parts.values()):
        raise DataError(
            "These groups' residuals are never all at risk together, so their curves cannot be "
            "compared. Choose larger groups."
        )
    start = None if start == -np.inf else start
    return ResidualCurves(group_curves(parts, start=start, min_at_risk=1), start, sign)


def _cox_snell(context: FitContext, rows: Cohort) -> tuple[Cohort, Mask]:
    """Each residual as its stratum's cumulative hazard there, which gives all strata one curve.

    Also returns the rows that are kept. In a small stratum that hazard is too coarse.
    """
    strata = large_strata(context.cohort.subset(context.cohort.at_risk), FEWEST_STRATUM_EVENTS)
    if not strata:
        raise DataError(
            f"Residuals compare only within a stratum, and none has {FEWEST_STRATUM_EVENTS} events."
        )
    exits, entries = np.full((2, len(rows.time)), np.nan)
    curves = group_curves(dict(enumerate(map(rows.subset, strata))), start=None, min_at_risk=1)
    for own, curve in zip(strata, curves.values(), strict=True):
        hazard = np.append(0, curve.steps.cumulative_hazard)
        exits[own] = hazard[np.searchsorted(curve.times, rows.time[own], "right")]
        if rows.entry is not None:
            side: Any = "left" if rows.roles.closed_entry else "right"
            entries[own] = hazard[np.searchsorted(curve.times, rows.entry[own], side)]
    kept = exits > (0 if rows.entry is None else entries)  # those at risk at some event
    roles, entry = replace(rows.roles, closed_entry=False), None if rows.entry is None else entries
    return replace(rows, roles=roles, time=exits, entry=entry).subset(kept), kept


@progress("Estimating the errors' distribution")
def error_distribution(context: FitContext, errors: Floats | None) -> pd.DataFrame:
    """At `errors`, or else on a grid."""
    if context.cohort.stratum is not None:
        raise DataError(
            "Each stratum has its own distribution of errors. To see one, fit that stratum alone."
        )
    spline, kernel = context.memo.get("scores", partial(_scores, context))
    sign = -1 if context.sample.reversed_time else 1
    if errors is None:
        errors = np.sort(sign * np.asarray(kernel.grid[1:-1]))
    at = np.resize(sign * errors, padded_size(len(errors)))
    values = run(_read_scores, spline, kernel, at, rows=len(at))
    score, kernel_score, density, hazard = (column[: len(errors)] for column in values)
    columns = {"score": sign * score, "kernel_score": sign * kernel_score}
    return pd.DataFrame({"error": errors, **columns, "density": density, "hazard": hazard})


def _scores(context: FitContext) -> tuple[core.SplineScore, core.KernelEstimate]:
    sample = padded_sample(_residual_rows(context)[0])
    rule, no_slope = context.method.knot_rule, np.zeros(1)
    return run(_fit_scores, rule, no_slope, sample, context.key, rows=context.rows)


def _fit_scores(
    rule: KnotRule, coef: Array, sample: core.Sample, key: PRNGKeyArray
) -> tuple[core.SplineScore, core.KernelEstimate]:
    spline = core.spline_score(coef, sample, **vars(rule), key=key)
    return spline, core.kernel_score(coef, sample)


def _read_scores(
    spline: core.SplineScore, kernel: core.KernelEstimate, at: Array
) -> tuple[Array, ...]:
    return spline(at), kernel.score(at), kernel.density(at), kernel.hazard(at)
