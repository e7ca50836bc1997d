"""Tests of a fit's slopes: by the score, and by Wald's statistic for each term."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxsurv import core
from jaxsurv.analysis.context import FitContext
from jaxsurv.analysis.fit.record import FitRecord
from jaxsurv.core.inference.scores import score_profile
from jaxsurv.core.inference.wald import wald_statistic
from jaxsurv.core.solver.root import MOST_ROWS_TO_SORT
from jaxsurv.design.columns import finite_numbers
from jaxsurv.errors import DataError, check_alpha, warn
from jaxsurv.options import option
from jaxsurv.runtime.programs import MOST_ROWS_TO_COMPILE_QUICKLY, run
from jaxsurv.runtime.progress import progress
from jaxsurv.text import listing

_POINTS = 81


@progress("Inverting the score test")
def score_interval(fit: FitRecord, alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    on = _with_score(fit, "score_interval", errors=True)
    ends = run(_interval, on.method, on.fit, on.sample, alpha, on.key, rows=on.rows)
    return pd.DataFrame(np.asarray(ends), fit.coef.index, ["lower", "upper"])


@progress("Testing the slopes")
def score_test(fit: FitRecord, slopes: Any) -> tuple[float, float]:
    """The statistic and its p-value."""
    on = _with_score(fit, "score_test", errors=False)
    terms, given = list(fit.coef.index), dict(slopes) if hasattr(slopes, "keys") else {}
    if given.keys() != set(terms):
        raise DataError(
            f"Give a value for each of {listing(map(repr, terms))}, by name. For one slope "
            "alone, use score_interval."
        )
    coef = finite_numbers("slopes", [given[term] for term in terms])
    statistic = run(_statistic, on.method, coef, on.sample, on.fit.pilot, on.key, rows=on.rows)
    if np.isnan(statistic):
        warn("At these slopes too few rows are at risk together to test them, so p is NaN.")
    return float(statistic), float(special.chdtrc(len(terms), statistic))


@progress("Profiling the score")
def slope_profile(fit: FitRecord, term: str, alpha: float) -> tuple[Any, Any]:
    """Values of a slope to well beyond its interval, and a chi-squared statistic for each."""
    on = _with_score(fit, "plot_score_profile", errors=True)
    return on.memo.get(("profile", term, alpha), partial(_profile, on, term, alpha))


def begin_slope_profile(fit: FitRecord, term: str, alpha: float) -> None:
    with suppress(DataError):
        on = _with_score(fit, "plot_score_profile", errors=True)
        on.memo.begin(("profile", term, alpha), partial(_profile, on, term, alpha))


def _profile(on: FitContext, term: str, alpha: float) -> tuple[Any, Any]:
    within = 2 - special.ndtri(alpha / 2)
    slope, errors = on.design.terms.index(term), np.linspace(-within, within, _POINTS)
    # With many rows the statistic's root is all but straight, and a few points fix it.
    binned = on.rows > MOST_ROWS_TO_COMPILE_QUICKLY
    tried = errors if on.rows <= MOST_ROWS_TO_SORT else errors[:: 20 if binned else 5]
    arguments = on.method, on.fit, on.sample, slope, tried, on.key
    roots = run(score_profile, *arguments, rows=on.rows, binned=binned)
    values = np.asarray(on.fit.coef)[slope] + errors * np.asarray(on.fit.se)[slope]
    return values, np.interp(errors, tried, roots) ** 2


def _interval(
    method: core.Estimator, fit: core.Fit, sample: core.Sample, alpha: float, key: Any
) -> Any:
    return core.score_interval(method, fit, sample, alpha=alpha, key=key)


def _statistic(method: core.Estimator, coef: Any, sample: core.Sample, pilot: Any, key: Any) -> Any:
    return core.score_statistic(method, coef, sample, pilot=pilot, key=key)


def _with_score(fit: FitRecord, asked: str, *, errors: bool) -> FitContext:
    if not fit.method.supports.score:
        raise DataError(f"{fit.method.title} has no score test. Use conf_int.")
    context = fit.with_risk_sets(asked)
    if errors and context.fit.cov is None:
        raise DataError(f"{asked} needs a fit made with {option('variance', 'auto')}.")
    return context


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
