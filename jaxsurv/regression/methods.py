"""Estimators by name, and their names in reports."""

from jaxsurv import core
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.law.knots import MOST_LOO_ROWS
from jaxsurv.errors import DataError, check_choice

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
}


def as_estimator(method: str | Estimator) -> Estimator:
    if isinstance(method, Estimator):
        return method
    check_choice("method", method, BY_NAME)
    return BY_NAME[method]()


def check_rows(method: Estimator, rows: int) -> None:
    if isinstance(method, core.AdaptiveM) and method.knots == "loo" and rows > MOST_LOO_ROWS:
        raise DataError(
            f"Leave-one-out is limited to {MOST_LOO_ROWS:,} rows, because its time grows as their "
            f"square, and there are {rows:,}. Choose the knots by 'penalised' or 'cv'."
        )


def title(method: Estimator) -> str:
    if isinstance(method, core.GRho):
        return f"G-rho rank regression (rho = {float(method.rho):g})"
    return _TITLES.get(type(method), f"{type(method).__name__} regression")
