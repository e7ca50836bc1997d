"""The log-rank test: do the groups share one survival curve?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxsurv.core.inference.logrank import logrank_statistic
from jaxsurv.design.cohort import read_cohort
from jaxsurv.design.columns import as_factor
from jaxsurv.design.roles import Roles, check_column_name
from jaxsurv.design.transform import padded_sample
from jaxsurv.errors import DataError, warn
from jaxsurv.runtime.programs import run
from jaxsurv.runtime.progress import progress
from jaxsurv.text import count


@dataclass(frozen=True, eq=False)
class LogRankRecord:
    statistic: float
    df: int
    p_value: float
    groups: pd.DataFrame
    description: str


@progress("Comparing groups")
def compare_groups(data: Any, roles: Roles, by: str) -> LogRankRecord:
    check_column_name("by", by, optional=False)
    cohort = read_cohort(data, roles, covariates=[by])
    labels = as_factor(cohort.frame[by])
    sample, levels = padded_sample(cohort, labels.codes.astype(float)), len(labels.categories)
    found = run(logrank_statistic, sample, rows=len(sample.y), groups=levels)
    statistic, df = float(found.statistic), int(found.df)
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
    groups = pd.DataFrame(
        {
            "rows": np.bincount(labels.codes),
            "observed": np.asarray(found.observed, int),
            "expected": np.asarray(found.expected),
        },
        pd.Index(labels.categories, name=by),
    )
    p = float(special.chdtrc(df, statistic))
    return LogRankRecord(statistic, df, p, groups, cohort.describe())
