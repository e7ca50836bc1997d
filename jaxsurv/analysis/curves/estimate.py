"""From a frame to a survival curve for each group."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.analysis.curves.group import GroupCurve, group_curve
from jaxsurv.analysis.curves.warnings import CurveWarning, curve_warning
from jaxsurv.design.cohort import Cohort, read_cohort
from jaxsurv.design.columns import as_factor
from jaxsurv.design.roles import Roles, check_column_name
from jaxsurv.design.ties import snap
from jaxsurv.errors import DataError, warn, whole_number
from jaxsurv.options import option, option_with
from jaxsurv.text import quoted


@dataclass(frozen=True, eq=False)
class CurvesRecord:
    """`groups` and `faults` are by the group's label, which is `"all"` if there is no `by`."""

    groups: dict[Any, GroupCurve]
    faults: dict[Any, CurveWarning]
    warnings: tuple[str, ...]
    by: str | None
    start: float | None
    min_at_risk: int
    description: str

    def medians(self) -> list[float]:
        return [float(curve.steps.quantile(0.5)) for curve in self.groups.values()]

    def stacked(self, read: Callable[[GroupCurve], pd.DataFrame]) -> pd.DataFrame:
        frames = [read(curve).assign(group=label) for label, curve in self.groups.items()]
        whole = pd.concat(frames, ignore_index=True)
        return whole[["group", *whole.columns[:-1]]]


def estimate_curves(
    data: Any, roles: Roles, by: str | None, start: float | None, min_at_risk: int
) -> CurvesRecord:
    check_column_name("by", by, optional=True)
    _check_settings(roles, start, whole_number("min_at_risk", min_at_risk, 1))
    cohort = read_cohort(data, roles, covariates=[] if by is None else [by])
    if start is not None:
        start = float(snap(np.array([start], float), np.unique(cohort.time))[0])

    groups = {"all": cohort} if by is None else cohort.split(as_factor(cohort.frame[by]))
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
) -> CurvesRecord:
    curves, faults = {}, {}
    for label, rows in groups.items():
        curves[label] = curve = group_curve(rows, start=start, min_at_risk=min_at_risk)
        if found := curve_warning(curve, _subject(by, label), start=start, min_at_risk=min_at_risk):
            faults[label] = found
    warnings = tuple(fault.message for fault in faults.values())
    return CurvesRecord(curves, faults, warnings, by, start, min_at_risk, cohort.describe())


def _subject(by: str | None, label: Any) -> str:
    return "The curve" if by is None else f"The curve for {by} = {quoted(label)}"


def _check_settings(roles: Roles, start: object, min_at_risk: int) -> None:
    name = option("start")
    if start is not None and not (isinstance(start, Real) and np.isfinite(float(start))):
        raise DataError(f"{name} must be a time, on the same clock as the others, not {start!r}.")
    if start is not None and roles.right_truncation is not None:
        raise DataError(
            f"{name} does not apply under right truncation. Drop the earlier rows instead."
        )
    if roles.left_censored and (start is not None or min_at_risk > 1 or roles.cluster):
        raise DataError(
            f"A curve with {option('left_censored')} has no risk sets, and takes no {name}, "
            f"{option('min_at_risk')} or {option('cluster')}. Leave those out."
        )


def _check_group(rows: Cohort, subject: str, start: float | None) -> None:
    if start is not None and rows.time.max() < start:
        raise DataError(
            f"{subject} has nobody left at {option_with('start', start)}: the last time in "
            f"{rows.roles.time!r} is {quoted(rows.time.max())}. Choose an earlier start."
        )
    if rows.cluster is not None and np.ptp(rows.cluster) == 0:
        raise DataError(
            f"{subject} has one cluster of {rows.roles.cluster!r}, and standard errors need "
            f"several. Leave {option('cluster')} out."
        )
