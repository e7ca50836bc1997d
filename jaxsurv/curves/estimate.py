"""`survival_curve`: from a frame to product-limit curves."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from jaxsurv.core.outcomes import WeightType
from jaxsurv.curves import group
from jaxsurv.curves.doubts import doubt
from jaxsurv.curves.result import SurvivalCurve
from jaxsurv.design.cohort import Cohort, read_cohort
from jaxsurv.design.columns import as_factor
from jaxsurv.design.roles import Missing, Roles, check_column_name
from jaxsurv.design.ties import snap
from jaxsurv.errors import DataError, warn
from jaxsurv.text import quoted


def survival_curve(
    data: Any,
    *,
    time: str,
    event: str | None = None,
    entry: str | None = None,
    by: str | None = None,
    start: float | None = None,
    min_at_risk: int = 1,
    weights: str | None = None,
    weight_type: WeightType = "sampling",
    cluster: str | None = None,
    left_censored: str | None = None,
    right_truncation: str | None = None,
    closed_entry: bool = False,
    event_value: object = None,
    missing: Missing = "raise",
    origin: str | None = None,
    unit: str | None = None,
    date_format: str | None = None,
) -> SurvivalCurve:
    """Estimates survival by the product limit: Kaplan-Meier, allowing for delayed entry.

    With `left_censored` it is the nonparametric maximum-likelihood curve.

    Args:
        data: A pandas or polars frame. Arguments not listed here are as in `aft`.
        by: The column of groups, for a curve each.
        start: Condition on reaching this time: only events from `start` on count.
        min_at_risk: Ignore events with fewer rows than this at risk, as Lai & Ying's taper does.

    Raises:
        DataError: The data or the arguments cannot be used as they are.

    Warns:
        DataWarning: A tiny or empty risk set shapes the rest of a curve.
    """
    check_column_name("by", by, optional=True)
    _check_settings(start, min_at_risk, right_truncation)
    if left_censored is not None and (start is not None or min_at_risk > 1 or cluster is not None):
        raise DataError(
            "A curve with left_censored has no risk sets, and takes no start, min_at_risk or "
            "cluster. Leave those out."
        )
    roles = Roles(
        time=time,
        event=event,
        entry=entry,
        left_censored=left_censored,
        right_truncation=right_truncation,
        weights=weights,
        cluster=cluster,
        weight_type=weight_type,
        closed_entry=closed_entry,
        event_value=event_value,
        missing=missing,
        origin=origin,
        unit=unit,
        date_format=date_format,
    )
    cohort = read_cohort(data, roles, covariates=[] if by is None else [by])
    if start is not None:
        start = float(snap(np.array([start], float), np.unique(cohort.time))[0])

    groups = _groups(cohort, by)
    for label, rows in groups.items():
        _check_group(rows, _subject(by, label), start)
    result = curves_of(cohort, groups, by=by, start=start, min_at_risk=min_at_risk)
    for message in result.warnings:
        warn(message)
    return result


def curves_of(
    cohort: Cohort,
    groups: dict[Any, Cohort],
    *,
    by: str | None,
    start: float | None = None,
    min_at_risk: int = 1,
) -> SurvivalCurve:
    curves, doubts = {}, {}
    for label, rows in groups.items():
        curves[label] = group.estimate(rows, start=start, min_at_risk=min_at_risk)
        if found := doubt(curves[label], _subject(by, label), start=start, min_at_risk=min_at_risk):
            doubts[label] = found
    return SurvivalCurve(
        warnings=tuple(found.message for found in doubts.values()),
        _curves=curves,
        _doubts=doubts,
        _by=by,
        _start=start,
        _min_at_risk=min_at_risk,
        _description=cohort.describe(),
    )


def _subject(by: str | None, label: Any) -> str:
    return "The curve" if by is None else f"The curve for {by} = {quoted(label)}"


def _check_settings(start: object, min_at_risk: object, right_truncation: str | None) -> None:
    if start is not None and not (isinstance(start, Real) and np.isfinite(float(start))):
        raise DataError(f"start must be a time, on the same clock as the others, not {start!r}.")
    if start is not None and right_truncation is not None:
        raise DataError(
            "start does not apply under right truncation. Drop the earlier rows instead."
        )
    if not (isinstance(min_at_risk, Integral) and int(min_at_risk) >= 1):
        raise DataError(f"min_at_risk must be a whole number, 1 or more, not {min_at_risk!r}.")


def _groups(cohort: Cohort, by: str | None) -> dict[Any, Cohort]:
    if by is None:
        return {"all": cohort}
    labels = as_factor(cohort.frame[by])
    levels = labels.categories.tolist()
    return {label: cohort.subset(labels.codes == code) for code, label in enumerate(levels)}


def _check_group(rows: Cohort, subject: str, start: float | None) -> None:
    if start is not None and rows.time.max() < start:
        raise DataError(
            f"{subject} has nobody left at start={quoted(start)}: the last time in "
            f"{rows.roles.time!r} is {quoted(rows.time.max())}. Choose an earlier start."
        )
    if rows.cluster is not None and np.ptp(rows.cluster) == 0:
        raise DataError(
            f"{subject} has one cluster of {rows.roles.cluster!r}, and standard errors need "
            "several. Leave cluster out."
        )
