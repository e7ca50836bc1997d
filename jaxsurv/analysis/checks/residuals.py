"""A fit's residuals, their distribution, and their curves by group."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.curves.group import GroupCurve, group_curve
from jaxsurv.core.risk.thin import enough_rows
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.design.transform import to_scale
from jaxsurv.errors import DataError
from jaxsurv.runtime.programs import in_64_bits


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


def curves_by(context: FitContext, labels: pd.Categorical) -> ResidualCurves:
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
    curves = {k: group_curve(part, start=start, min_at_risk=1) for k, part in parts.items()}
    return ResidualCurves(curves, start, sign)


def _well_observed(rows: Cohort) -> float:
    """The first entry after which the risk set is not thin."""
    assert rows.entry is not None
    ends = np.concatenate([rows.time, rows.entry])
    order = np.argsort(ends, kind="stable")
    at_risk = np.cumsum(np.concatenate([-rows.copies, rows.copies])[order])
    return float(ends[order][np.argmax(at_risk >= enough_rows(at_risk))])


def error_distribution(context: FitContext, errors: Floats | None) -> pd.DataFrame:
    """At `errors`, or else on a grid."""
    fit, sample, rule = context.fit, context.sample, context.method.knot_rule
    intercept = 0.0 if fit.intercept is None else float(fit.intercept)
    sign = -1 if sample.reversed_time else 1

    def columns() -> list[Any]:
        spline = core.spline_score(
            fit.coef, sample, knots=rule.knots, folds=rule.folds, tails=rule.tails, key=context.key
        )
        kernel = core.kernel_score(fit.coef, sample)
        grid = np.sort(sign * np.asarray(kernel.grid[1:-1])) - intercept
        wanted = grid if errors is None else errors
        at = sign * (wanted + intercept)
        scores = sign * spline(at), sign * kernel.score(at)
        return [wanted, *scores, kernel.density(at), kernel.hazard(at)]

    names = ("error", "score", "kernel_score", "density", "hazard")
    return pd.DataFrame(dict(zip(names, in_64_bits(columns), strict=True)))
