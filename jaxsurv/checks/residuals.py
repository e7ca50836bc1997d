"""A fit's residuals, and their curves by group."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.curves import group
from jaxsurv.curves.group import GroupCurve
from jaxsurv.design.cohort import Cohort
from jaxsurv.errors import DataError
from jaxsurv.regression.model import Model
from jaxsurv.regression.scale import Transform, to_scale

_ENOUGH_AT_RISK = 10


@dataclass(frozen=True)
class ResidualCurves:
    """Curves of `sign` times the residuals, all conditional on one `start` so that they compare."""

    curves: dict[Any, GroupCurve]
    start: float | None
    sign: int


def residuals(model: Model, transform: Transform) -> pd.DataFrame:
    cohort, intercept = model.cohort, model.fit.intercept
    fitted = model.design.matrix @ np.asarray(model.fit.coef)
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


def curves_by(model: Model, transform: Transform, labels: pd.Categorical) -> ResidualCurves:
    table, cohort, sign = residuals(model, transform), model.cohort, 1
    entry = None if cohort.entry is None else table["entry"].to_numpy()
    if cohort.limit is not None:  # in reversed time, each limit is an entry
        roles = replace(cohort.roles, closed_entry=True)
        cohort, entry, sign = (
            replace(cohort, roles=roles),
            -table["right_truncation"].to_numpy(),
            -1,
        )
    rows = replace(cohort, time=sign * table["residual"].to_numpy(), entry=entry, limit=None)
    parts = {label: rows.subset(labels.codes == i) for i, label in enumerate(labels.categories)}
    parts = {label: part for label, part in parts.items() if len(part.time)}
    start = None if entry is None else max(map(_well_observed, parts.values()))
    if start is not None and any(part.time.max() <= start for part in parts.values()):
        raise DataError(
            "These groups' residuals are never all at risk together, so their curves cannot be "
            "compared. Choose larger groups."
        )
    start = None if start == -np.inf else start
    curves = {k: group.estimate(part, start=start, min_at_risk=1) for k, part in parts.items()}
    return ResidualCurves(curves, start, sign)


def _well_observed(rows: Cohort) -> float:
    """The first entry that brings the risk set to ten rows, or to half of its peak if less."""
    assert rows.entry is not None
    ends = np.concatenate([rows.time, rows.entry])
    order = np.argsort(ends, kind="stable")
    at_risk = np.cumsum(np.concatenate([-rows.copies, rows.copies])[order])
    return float(ends[order][np.argmax(at_risk >= min(_ENOUGH_AT_RISK, at_risk.max() / 2))])
