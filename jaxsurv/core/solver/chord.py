"""The last steps, on the exact step function, with the binned equation's slope."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxsurv.core.equation import Matrix, Vector
from jaxsurv.core.numerics import Scalar, product

_MOST_STEPS = 60
_TOLERANCE = 0.01  # standard errors


class Chord(eqx.Module):
    coef: Vector
    last_step: Vector
    damping: Scalar
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


def chord(
    offset: Callable[[Vector], Vector], cov: Matrix, start: Vector, wanted: Bool[Array, ""]
) -> Chord:
    """Finds a zero-crossing of a score that may jump over zero.

    Args:
        offset: `A⁻¹ S(coef)`: how far past the root `coef` would be if the score were straight.
        cov: The slopes' covariance, by which steps are measured.
        start: The binned root.
        wanted: False to skip the search.
    """
    precision = jnp.linalg.inv(cov)

    def advance(state: Chord) -> Chord:
        step = -offset(state.coef)
        measured = product(precision, step)
        turned = product(measured, state.last_step) < 0
        damping = jnp.where(turned, state.damping / 2, jnp.minimum(1, 1.2 * state.damping))
        converged = damping**2 * product(measured, step) < _TOLERANCE**2
        return Chord(state.coef + damping * step, step, damping, converged, state.steps + 1)

    def unfinished(state: Chord) -> Bool[Array, ""]:
        return wanted & ~state.converged & (state.steps < _MOST_STEPS)

    one = jnp.ones((), start.dtype)
    first = Chord(start, jnp.zeros_like(start), one, jnp.bool(False), jnp.int32(0))
    return lax.while_loop(unfinished, advance, first)
