"""Estimators by name, and their names in reports."""

from jaxsurv import core
from jaxsurv.core.double.bivariate import MOST_ROWS
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.fitting import takes_left_censoring
from jaxsurv.core.law.knots import MOST_LOO_ROWS
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.formula.matrix import Design
from jaxsurv.errors import DataError, check_choice
from jaxsurv.text import listing, name_rows

BY_NAME: dict[str, type[Estimator]] = {
    "gehan": core.Gehan,
    "logrank": core.LogRank,
    "peto": core.Peto,
    "grho": core.GRho,
    "buckley-james": core.BuckleyJames,
    "huber": core.Huber,
    "adaptive": core.AdaptiveM,
    "adaptive-rank": core.AdaptiveRank,
    "weighted-least-squares": core.WeightedLeastSquares,
    "min-distance": core.MinDistance,
    "ren-gu": core.RenGu,
}

_TITLES: dict[type[Estimator], str] = {
    core.Gehan: "Gehan rank regression",
    core.LogRank: "Log-rank regression",
    core.Peto: "Peto-Prentice rank regression",
    core.CustomRank: "Rank regression with a custom score",
    core.BuckleyJames: "Buckley-James regression",
    core.Huber: "Huber regression",
    core.CustomM: "M-regression with a custom score",
    core.AdaptiveM: "Adaptive M-regression",
    core.AdaptiveRank: "Adaptive rank regression",
    core.WeightedLeastSquares: "Weighted least-squares regression",
    core.MinDistance: "Minimum-distance regression",
    core.RenGu: "Ren-Gu regression",
}


def as_estimator(method: str | Estimator) -> Estimator:
    if isinstance(method, Estimator):
        return method
    check_choice("method", method, BY_NAME)
    return BY_NAME[method]()


def check_support(method: Estimator, cohort: Cohort, design: Design) -> None:
    """Refuses what the method cannot fit, and names one that can."""
    roles, rows = cohort.roles, len(cohort.time)
    others = 'method="buckley-james" or method="huber"'
    if cohort.left is not None and not takes_left_censoring(method):
        raise DataError(
            f"{title(method)}, with these settings, does not take left censoring "
            f'({roles.left_censored!r}). Use {others} with no taper, or method="ren-gu".'
        )
    if isinstance(method, core.RenGu):
        if truncation := roles.entry or roles.right_truncation:
            raise DataError(f"Ren-Gu does not take truncation ({truncation!r}). Use {others}.")
        if len(design.terms) > 1:
            raise DataError(
                f"Ren-Gu takes one slope, and the formula has {len(design.terms)} "
                f"({listing(map(repr, design.terms))}). Use {others}, which take any number, with "
                "left_censored too."
            )
        if rows > MOST_ROWS:
            raise DataError(
                f"Ren-Gu is limited to {MOST_ROWS:,} rows, because its time and memory grow as "
                f"their square, and there are {rows:,}. Use {others}."
            )
    if isinstance(method, core.MinDistance) and method.curve_weights == "paper":
        _check_paper_weights(cohort, design)
    if isinstance(method, core.AdaptiveM) and method.knots == "loo" and rows > MOST_LOO_ROWS:
        raise DataError(
            f"Leave-one-out is limited to {MOST_LOO_ROWS:,} rows, because its time grows as their "
            f"square, and there are {rows:,}. Choose the knots by 'penalised' or 'cv'."
        )


def _check_paper_weights(cohort: Cohort, design: Design) -> None:
    if cohort.limit is not None:
        raise DataError("The paper's curve weights do not take right truncation. Use the default.")
    for term, column in zip(design.terms, design.matrix.T, strict=True):
        if (column < 0).any():
            raise DataError(
                f"The paper's curve weights are the covariates themselves, and {term!r} is "
                f"negative in {name_rows(cohort.frame, column < 0)}. Shift it, or use the default."
            )


def title(method: Estimator) -> str:
    if isinstance(method, core.GRho):
        return f"G-rho rank regression (rho = {float(method.rho):g})"
    return _TITLES.get(type(method), f"{type(method).__name__} regression")
