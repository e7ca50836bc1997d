"""Joint tests of several slopes, or of several differences between slopes."""

import numpy as np
import pandas as pd
from scipy import special

from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.errors import DataError, warn
from jaxsurv.regression.model import Model


def wald(estimate: Floats, cov: Floats, df: Floats, units: float) -> tuple[float, float]:
    """The statistic and its p-value. `cov` rests on `units` rows, clusters or replicates."""
    size, se = len(estimate), np.sqrt(np.diag(cov))
    if units <= size or not (se > 0).all():
        return np.nan, np.nan
    variances, axes = np.linalg.eigh(cov / np.outer(se, se))
    if variances[0] < 1e-12:
        return np.nan, np.nan
    statistic = float((((estimate / se) @ axes) ** 2 / variances).sum())
    # F on each estimate's own degrees of freedom, unless Hotelling's law for few units is wider.
    by_df = special.fdtrc(size, 1 / max(float(np.mean(1 / df)), 1e-9), statistic / size)
    by_units = special.fdtrc(size, units - size, statistic * (units - size) / (size * (units - 1)))
    return statistic, float(max(by_df, by_units))


def units_of(cohort: Cohort) -> int:
    """How many independent rows or clusters there are."""
    return cohort.n if cohort.cluster is None else len(np.unique(cohort.cluster))


def term_tests(model: Model) -> pd.DataFrame:
    cov, design = model.cov, model.design
    if cov is None:
        raise DataError("term_tests needs a fit that has standard errors.")
    coef, units = np.asarray(model.fit.coef), units_of(model.cohort)
    df = np.broadcast_to(model.df, coef.shape)
    if model.replicates is not None:
        units = min(units, int(model.replicates.converged.sum()))
    rows = []
    for term, slopes in design.recipe.groups.items():
        own = [design.terms.index(slope) for slope in slopes]
        statistic, p_value = wald(coef[own], cov[np.ix_(own, own)], df[own], units)
        if np.isnan(p_value):
            warn(
                f"Too few clusters or replicates to test the {len(own)} slopes of {term!r} "
                "together, so p is NaN. Merge levels, or use more replicates."
            )
        rows.append({"statistic": statistic, "df": len(own), "p_value": p_value})
    return pd.DataFrame(rows, pd.Index(list(design.recipe.groups), name="term"))
