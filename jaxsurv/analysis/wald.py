"""Intervals and tests from standard errors, for combinations of the slopes or several at once."""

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


def t_margin(se: Any, df: Any, alpha: float) -> Any:
    return -special.stdtrit(df, alpha / 2) * se


def t_p_value(estimate: Any, se: Any, df: Any) -> Any:
    return 2 * special.stdtr(df, -abs(estimate / se))


def combined_df(combinations: Any, cov: Any, df: Any) -> Any:
    """Of each combination: the harmonic mean of its slopes' `df`, by the variance each brings."""
    shares = combinations**2 * np.diag(cov)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(combinations.any(axis=1), shares.sum(axis=1) / (shares @ (1 / df)), np.inf)


def t_limits(
    combinations: Any, offset: Any, coef: Any, cov: Any, df: Any, alpha: float
) -> dict[str, Any]:
    """The columns of a summary, for combinations of the slopes plus a known `offset`."""
    estimate, df = combinations @ coef + offset, combined_df(combinations, cov, np.asarray(df))
    se = np.sqrt(((combinations @ cov) * combinations).sum(axis=1).clip(min=0))
    margin, p = t_margin(se, df, alpha), t_p_value(estimate, np.where(se > 0, se, np.nan), df)
    ends = {"lower": estimate - margin, "upper": estimate + margin}
    return {"coef": estimate, "se": se, "df": df, **ends, "p_value": p}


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
