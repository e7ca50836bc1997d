"""Which standard errors a call asks for."""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

from jaxsurv import core
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.inference.resampling import Scheme
from jaxsurv.errors import DataError, check_choice

Variance = Literal["auto", "bootstrap"]

_REPLICATES = 1000
_REN_GU_REPLICATES = 200  # each takes a curve for every row
_MOST_REPLICATES = 1_000_000


@dataclass(frozen=True)
class Uncertainty:
    """No errors unless `wanted`; the sandwich's if there are no `replicates`."""

    wanted: bool
    replicates: int
    scheme: Scheme
    seed: int


def chosen_uncertainty(
    method: Estimator, variance: object, replicates: object, scheme: Scheme, seed: object
) -> Uncertainty:
    check_choice("variance", variance, (*get_args(Variance), None))
    check_choice("resampling", scheme, get_args(Scheme))
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    ren_gu = isinstance(method, core.RenGu)
    if variance == "bootstrap" or (ren_gu and variance == "auto"):
        if replicates is None:
            replicates = _REN_GU_REPLICATES if ren_gu else _REPLICATES
        return Uncertainty(True, whole_number("replicates", replicates, 2), scheme, seed)
    if replicates is not None or scheme != "exponential":
        raise DataError('replicates and resampling have no effect without variance="bootstrap".')
    return Uncertainty(variance is not None, 0, scheme, seed)


def whole_number(name: str, value: object, least: int, most: int = _MOST_REPLICATES) -> int:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        raise DataError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)
