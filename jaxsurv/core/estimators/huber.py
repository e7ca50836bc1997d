"""Huber's estimator, extended to delayed entry and censoring by Lai & Ying (1994)."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxsurv.core.estimators.m.base import MEstimator
from jaxsurv.core.shapes import Setting
from jaxsurv.core.tracing import check_positive

_SCALES = 1.345  # 95% efficient for normal errors


class Huber(MEstimator):
    """Least squares near the centre, with far residuals clipped.

    Attributes:
        c: Where to clip, in the units of `y`. By default, at 1.345 robust standard deviations.
    """

    name = "huber"
    title = "Huber regression"
    c: Setting | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        check_positive("c", self.c)

    def standard_psi(self, z: Array) -> Array:
        return jnp.clip(z, -_SCALES, _SCALES)

    def fixed_scale(self) -> Setting | None:
        return None if self.c is None else self.c / _SCALES
