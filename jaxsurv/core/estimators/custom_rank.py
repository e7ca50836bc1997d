"""A rank estimator with the user's own score function."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxsurv.core.estimators.rank import RankEstimator
from jaxsurv.core.numerics import epsilon
from jaxsurv.core.shapes import Setting
from jaxsurv.core.stages import stage


class CustomRank(RankEstimator):
    """Weights each event by `psi(F)`, with `F` the residuals' distribution just before it.

    Attributes:
        psi: An elementwise JAX function, smooth on (0, 1). Its sign and size do not matter. `F` is
            kept a rounding error inside that interval, so `psi` may be infinite at the ends. Each
            new function object compiles anew, so define it once.
    """

    title = "Rank regression with a custom score"
    psi: Callable[[Array], ArrayLike] = eqx.field(static=True)

    def rank_weight(self, at_risk: Array, survival: Array) -> Array:
        margin = epsilon(survival)
        return evaluate(self.psi, jnp.clip(1 - survival, margin, 1 - margin))

    @stage
    def orientation(self) -> Setting:
        return sign_of(self.psi)


def evaluate(function: Callable[[Array], ArrayLike], levels: Array) -> Array:
    """A user's function, which may return a constant."""
    return jnp.broadcast_to(jnp.asarray(function(levels), levels.dtype), levels.shape)


def sign_of(psi: Callable[[Array], ArrayLike]) -> Setting:
    # By (1.6) a rising score function gives a negative psi, so either sign must be taken.
    return jnp.where(evaluate(psi, jnp.linspace(0.01, 0.99, 50)).sum() < 0, -1.0, 1.0)
