"""The log-rank test: do the groups share one survival curve?"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxsurv.analysis.curves.estimate import group_index, group_labels, read_groups
from jaxsurv.core.inference.logrank import logrank_statistic
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import as_numbers
from jaxsurv.design.roles import Roles, column_list
from jaxsurv.design.subjects import plain_rows
from jaxsurv.design.transform import padded_sample
from jaxsurv.errors import DataError, warn
from jaxsurv.options import option
from jaxsurv.runtime.programs import run
from jaxsurv.runtime.progress import progress
from jaxsurv.text import count

_FEW_UNITS = 10  # in a group, for a robust variance


@dataclass(frozen=True, eq=False)
class LogRankRecord:
    statistic: float
    df: int
    p_value: float
    groups: pd.DataFrame
    description: str
    warnings: tuple[str, ...]


@progress("Comparing groups")
def compare_groups(
    data: Any, roles: Roles, by: Any, rho: float, start: float | None = None
) -> LogRankRecord:
    """Only events from `start` on count."""
    if not (columns := column_list("by", by)):
        raise DataError(f"{option('by')} must name the column of groups.")
    by = ", ".join(columns)
    if not (isinstance(rho, Real) and 0 <= rho < np.inf):
        raise DataError(f"{option('rho')} must be a number, 0 or more, not {rho!r}.")
    cohort, start = read_groups(data, roles, columns, start)
    if cohort.left is not None:
        kind = "left" if cohort.lower is None else "interval"
        raise DataError(
            f"The log-rank test needs risk sets, which {kind}-censored rows do not have. Fit a "
            f"regression on {by!r} instead."
        )
    cohort = cohort.reaching(start)
    rows = plain_rows(cohort)
    if cohort.stratum is not None:
        rows = replace(rows, stratum=cohort.stratum[cohort.at_risk])
    labels = group_labels(rows.frame, columns)
    sampled = roles.weights is not None and roles.weight_type == "sampling"
    robust = bool(cohort.cluster is not None or (sampled and np.ptp(rows.weights) > 0))
    if sampled:  # if they are equal, they are then counts of 1
        rows = replace(rows, weights=rows.weights / rows.weights.max())
    sample, levels = padded_sample(rows, labels.codes.astype(float)), len(labels.categories)
    settings: Any = {"rows": len(sample.y), "groups": levels, "robust": robust}
    found = run(logrank_statistic, sample, float(rho), **settings)
    statistic, df = float(found.statistic), int(found.df)
    _check_comparable(rows, by, statistic, df)
    warnings = tuple(_warnings(rows, by, labels, df, robust=robust))
    for message in warnings:
        warn(message)
    unit = as_numbers(rows.frame[str(roles.weights)]).max() if sampled else 1  # the user's own
    observed = unit * np.asarray(found.observed)
    groups = pd.DataFrame(
        {
            "rows": np.bincount(labels.codes, rows.copies).astype(int),
            "observed": observed if sampled or rho else observed.round().astype(int),
            "expected": unit * np.asarray(found.expected),
        },
        group_index(labels.categories, columns),
    )
    description = " ".join([cohort.describe(), *_notes(roles, rho, robust=robust)])
    p = float(special.chdtrc(df, statistic))
    return LogRankRecord(statistic, df, p, groups, description, warnings)


def _check_comparable(rows: Cohort, by: str, statistic: float, df: int) -> None:
    if not df:
        raise DataError(
            f"Column {by!r} gives nothing to compare. The test needs two or more groups, with "
            "events at times when they are at risk together"
            f"{'.' if rows.stratum is None else ', in the same stratum.'}"
        )
    if np.isnan(statistic) or (rows.cluster is not None and rows.units <= df + 1):
        raise DataError(
            f"There are too few independent {_units(rows)} to compare the groups of {by!r} by a "
            f"robust variance. Merge groups, or leave out {option('cluster')} and any sampling "
            f"{option('weights')}."
        )


def _units(rows: Cohort) -> str:
    return "rows" if rows.cluster is None else f"clusters of {rows.roles.cluster!r}"


def _warnings(
    rows: Cohort, by: str, labels: pd.Categorical, df: int, *, robust: bool
) -> Iterator[str]:
    levels = len(labels.categories)
    if df < levels - 1:
        within = "" if rows.stratum is None else " of their stratum"
        yield (
            f"Some groups of {by!r} are never at risk with the others{within} when an event "
            f"happens. They cannot be compared, so the test has {count(df, 'degree')} of freedom, "
            f"not {levels - 1}."
        )
    if robust and (fewest := _effective_units(rows, labels).min()) < _FEW_UNITS:
        yield (
            f"A group of {by!r} counts as only {fewest:.2g} equally weighted {_units(rows)}. With "
            f"under {_FEW_UNITS}, the robust variance is rough, and p may be far off. Merge small "
            "groups, or trim the largest weights."
        )


def _effective_units(rows: Cohort, labels: pd.Categorical) -> Any:
    """Kish's count of the independent units in each group."""
    unit = np.arange(len(labels)) if rows.cluster is None else rows.cluster
    totals = pd.Series(rows.weights).groupby([labels.codes, unit]).sum()
    return (totals.groupby(level=0).sum() ** 2 / (totals**2).groupby(level=0).sum()).round(6)


def _notes(roles: Roles, rho: float, *, robust: bool) -> Iterator[str]:
    backwards = roles.right_truncation is not None
    if backwards:
        yield "Time runs backwards, so more events than expected mean longer times."
    if rho:
        curve = "share that has had the event by then" if backwards else "survival until then"
        yield f"Each event is weighted by the {curve}, to the power rho = {rho:g}."
    if robust:
        yield "The variance is the robust one."
