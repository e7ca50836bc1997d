"""Estimators by name."""

from jaxsurv import core
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.errors import check_choice

BY_NAME: dict[str, type[Estimator]] = {
    "gehan": core.Gehan,
    "logrank": core.LogRank,
    "peto": core.Peto,
    "grho": core.GRho,
}


def as_estimator(method: str | Estimator) -> Estimator:
    if isinstance(method, Estimator):
        return method
    check_choice("method", method, BY_NAME)
    return BY_NAME[method]()


def title(method: Estimator) -> str:
    match method:
        case core.Gehan():
            return "Gehan rank regression"
        case core.LogRank():
            return "Log-rank regression"
        case core.Peto():
            return "Peto-Prentice rank regression"
        case core.GRho():
            return f"G-rho rank regression (rho = {float(method.rho):g})"
    return "Rank regression with a custom score"
