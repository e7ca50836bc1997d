"""Wald's test of several estimates at once."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxsurv.core.inference.wald import wald_statistic
from jaxsurv.text import number


class JointTest(NamedTuple):
    statistic: float
    df: int  # the number of slopes
    p_value: float
    reference: str  # the statistic's distribution, which gives the p-value


def wald_test(estimate: Any, cov: Any, df: Any, units: float) -> JointTest:
    """`cov` rests on `units` rows, clusters or replicates."""
    size, statistic = len(estimate), float(wald_statistic(estimate, cov))
    if units <= size:
        return JointTest(np.nan, size, np.nan, "")

    def by_f(multiple: float, denominator: float) -> JointTest:
        p = float(special.fdtrc(size, denominator, statistic / multiple))
        times = "" if multiple == 1 else f"{number(multiple)} x "
        return JointTest(statistic, size, p, f"{times}F({size}, {number(denominator)})")

    # F on each estimate's own degrees of freedom, unless Hotelling's T² for few units is wider.
    by_df = by_f(size, 1 / max(float(np.mean(1 / df)), 1e-9))
    by_units = by_f(size * (units - 1) / (units - size), units - size)
    return max(by_units, by_df, key=lambda test: test.p_value)
