"""`logrank_test`: do the groups share one survival curve?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxsurv import core
from jaxsurv.compute import in_64_bits, pad
from jaxsurv.core.inference.groups import group_sums
from jaxsurv.design.cohort import read_cohort
from jaxsurv.design.columns import as_factor
from jaxsurv.design.roles import Missing, Roles, check_column_name
from jaxsurv.display import Block, Displayed, Heading
from jaxsurv.errors import DataError, warn
from jaxsurv.text import count, number, p_value


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LogRankTest(Displayed):
    """What `logrank_test` returns.

    Attributes:
        statistic: The chi-squared statistic.
        df: Its degrees of freedom.
        p_value: The chance of a larger statistic if the groups share one curve.
        groups: By group, the `rows`, the `observed` events and those `expected` under one curve.
    """

    statistic: float
    df: int
    p_value: float
    groups: pd.DataFrame
    _description: str

    def _blocks(self) -> list[Block]:
        columns = {str(self.groups.index.name): [str(group) for group in self.groups.index]}
        columns |= {str(name): [*map(number, values)] for name, values in self.groups.items()}
        verdict = (
            f"Chi-squared {number(self.statistic)} on {count(self.df, 'degree')} of freedom, "
            f"p {p_value(self.p_value)}. A small p means that the groups' curves differ."
        )
        return [Heading("Log-rank test"), self._description, columns, verdict]


def logrank_test(
    data: Any,
    *,
    time: str,
    by: str,
    event: str | None = None,
    entry: str | None = None,
    closed_entry: bool = False,
    event_value: object = None,
    missing: Missing = "raise",
    origin: str | None = None,
    unit: str | None = None,
    date_format: str | None = None,
) -> LogRankTest:
    """Tests whether the groups in column `by` differ in survival. The rest is as in `aft`."""
    check_column_name("by", by, optional=False)
    roles = Roles(
        time,
        event,
        entry,
        closed_entry=closed_entry,
        event_value=event_value,
        missing=missing,
        origin=origin,
        unit=unit,
        date_format=date_format,
    )
    cohort = read_cohort(data, roles, covariates=[by])
    labels = as_factor(cohort.frame[by])
    levels = len(labels.categories)
    sample = core.Sample(
        pad(labels.codes.astype(float)),
        pad(cohort.time),
        pad(cohort.event),
        entry=pad(cohort.entry),
        weights=pad(cohort.weights),
        closed_entry=closed_entry,
    )
    sums = in_64_bits(lambda: group_sums(sample, levels))

    variances, axes = np.linalg.eigh(sums.cov)
    seen = variances > 1e-10 * max(variances[-1], 1)
    df = int(seen.sum())
    if not df:
        raise DataError(
            f"Column {by!r} gives nothing to compare. The test needs two or more groups, with "
            "events at times when they are at risk together."
        )
    if df < levels - 1:
        warn(
            f"Some groups of {by!r} are never at risk with the others when an event happens. They "
            f"cannot be compared, so the test has {count(df, 'degree')} of freedom, not "
            f"{levels - 1}."
        )
    excess = axes[:, seen].T @ (sums.observed - sums.expected)
    statistic = float((excess**2 / variances[seen]).sum())
    groups = pd.DataFrame(
        {
            "rows": np.bincount(labels.codes),
            "observed": np.asarray(sums.observed, int),
            "expected": np.asarray(sums.expected),
        },
        pd.Index(labels.categories, name=by),
    )
    return LogRankTest(
        statistic=statistic,
        df=df,
        p_value=float(special.chdtrc(df, statistic)),
        groups=groups,
        _description=cohort.describe(),
    )
