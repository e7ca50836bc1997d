"""The Buckley-James estimator, extended to delayed entry by Lai & Ying (1994)."""

from collections.abc import Callable

import equinox as eqx
from jaxtyping import Array

from jaxsurv.core.distributions.masses import Location
from jaxsurv.core.estimators.m.base import FixedShape


class BuckleyJames(FixedShape):
    """Least squares, with what was not seen replaced by its mean. Efficient for normal errors."""

    name = "buckley-james"
    title = "Buckley-James regression"

    def psi_about(self, location: Location) -> Callable[[Array], Array]:
        return _Identity()


class _Identity(eqx.Module):
    def __call__(self, residuals: Array) -> Array:
        return residuals
