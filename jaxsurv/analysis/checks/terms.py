"""Wald tests of each term's slopes together."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxsurv.analysis.context import FitContext
from jaxsurv.core.inference.wald import wald_statistic
from jaxsurv.errors import DataError, warn


def wald_test(estimate: Any, cov: Any, df: Any, units: float) -> tuple[float, float]:
    """The statistic and its p-value. `cov` rests on `units` rows, clusters or replicates."""
    size, statistic = len(estimate), float(wald_statistic(estimate, cov))
    if units <= size:
        return np.nan, np.nan
    # F on each estimate's own degrees of freedom, unless Hotelling's T² for few units is wider.
    by_df = special.fdtrc(size, 1 / max(float(np.mean(1 / df)), 1e-9), statistic / size)
    by_units = special.fdtrc(size, units - size, statistic * (units - size) / (size * (units - 1)))
    return statistic, float(max(by_df, by_units))


def term_tests(context: FitContext) -> pd.DataFrame:
    cov, design = context.cov, context.design
    if cov is None:
        raise DataError("term_tests needs a fit that has standard errors.")
    coef, units = np.asarray(context.fit.coef), context.cohort.units
    df = np.broadcast_to(context.df, coef.shape)
    if context.replicates is not None:
        units = min(units, int(context.replicates.refits.converged.sum()))
    rows = []
    for term, slopes in design.spec.groups.items():
        own = [design.terms.index(slope) for slope in slopes]
        statistic, p_value = wald_test(coef[own], cov[np.ix_(own, own)], df[own], units)
        if np.isnan(p_value):
            warn(
                f"Too few clusters or replicates to test the {len(own)} slopes of {term!r} "
                "together, so p is NaN. Merge levels, or use more replicates."
            )
        rows.append({"statistic": statistic, "df": len(own), "p_value": p_value})
    return pd.DataFrame(rows, pd.Index(list(design.spec.groups), name="term"))
