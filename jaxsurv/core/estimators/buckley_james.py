"""The Buckley-James estimator, extended to delayed entry by Lai & Ying (1994)."""

from collections.abc import Callable

import equinox as eqx
from jaxtyping import Array

from jaxsurv.core.estimators.m import FixedShape
from jaxsurv.core.law.location import Location


class BuckleyJames(FixedShape):
    """Least squares, with what was not seen replaced by its mean. Efficient for normal errors."""

    def psi_about(self, found: Location) -> Callable[[Array], Array]:
        return _Identity()


class _Identity(eqx.Module):
    def __call__(self, residuals: Array) -> Array:
        return residuals
