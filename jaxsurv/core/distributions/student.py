"""Quantiles of Student's t, which JAX lacks."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import betainc, ndtri
from jaxtyping import Array, ArrayLike

_SERIES_FROM = 50.0  # degrees of freedom; beyond, betainc loses digits in 32 bits


@jax.jit
def critical_value(alpha: ArrayLike, df: Array) -> Array:
    """The `t` with `P(|T| > t) = alpha`, for any real `df` of 1 or more."""
    alpha = jnp.asarray(alpha, df.dtype)
    few = jnp.minimum(df, _SERIES_FROM)

    def halve(_: int, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) / 2
        short = betainc(few / 2, 0.5, few / (few + jnp.exp(2 * middle))) > alpha
        return jnp.where(short, middle, low), jnp.where(short, high, middle)

    bound = jnp.full_like(few, 30.0)
    log_t, _ = lax.fori_loop(0, 48, halve, (-bound, bound))

    # Fisher's expansion about the normal quantile.
    z = -ndtri(alpha / 2)
    first = (z**3 + z) / 4
    second = (5 * z**5 + 16 * z**3 + 3 * z) / 96
    third = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
    series = z + (first + (second + third / df) / df) / df
    value = jnp.where(df < _SERIES_FROM, jnp.exp(log_t), series)
    return jnp.where((alpha > 0) & (alpha < 1), value, jnp.nan)
