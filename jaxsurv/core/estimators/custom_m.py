"""An M-estimator with the user's own score function."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxsurv.core.estimators.m.base import MEstimator
from jaxsurv.core.shapes import Setting
from jaxsurv.core.tracing import check_positive


class CustomM(MEstimator):
    """Uses `psi`, the derivative of the user's loss, on standardised residuals.

    Attributes:
        psi: An elementwise JAX function, continuous and piecewise smooth. Its sign and size do
            not matter. Each new function object compiles anew, so define it once.
        scale: What residuals are divided by. By default, their robust standard deviation.
    """

    title = "M-regression with a custom score"
    psi: Callable[[Array], Array] = eqx.field(static=True)
    scale: Setting | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        check_positive("scale", self.scale)

    def standard_psi(self, z: Array) -> Array:
        low, high = self.psi(jnp.array([-2.0, 2.0], z.dtype))
        return jnp.where(low > high, -1, 1) * self.psi(z).astype(z.dtype)

    def fixed_scale(self) -> Setting | None:
        return self.scale
