"""The last steps, on the exact step function, with the binned equation's slope.

A step that overshoots has met a jump in the score. Later steps are then shortened across that jump
only, as in Shor's r-algorithm, so that ties which pin one slope do not stall the others.
On a level stretch, steps grow.
"""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxsurv.core.numerics import Matrix, Scalar, Setting, Vector, epsilon, product, ratio

_MOST_STEPS = 60
_MORE_PER_SLOPE = 20
_SHORTENING = 0.3
_TOLERANCE = 0.01  # standard errors
_LEVEL = 0.2  # a step that changes the score by under this share of it
_LENGTHENING = 1.25


class Chord(eqx.Module):
    """`coef` is the best point so far, because steps among many jumps can wander off again."""

    coef: Vector
    latest: Vector
    gain: Matrix  # from a score to a step
    last_score: Vector
    last_step: Vector
    reach: Scalar  # the longest step allowed
    distance: Scalar  # of `coef` from a root or a jump, in standard errors
    steps: Int[Array, ""]

    @property
    def converged(self) -> Bool[Array, ""]:
        """A finer tolerance is worth trying for, but missing it is no failure."""
        return self.distance < _TOLERANCE


def tolerance(rows: Scalar, *, precise: bool) -> Scalar:
    """How near zero the score must come, in standard errors.

    A `precise` root of a small sample costs little, and matches other programs to their last digit.
    """
    finest = max(1e-6, 1e4 * epsilon(rows)) if precise else _TOLERANCE
    return jnp.clip(1e-9 * rows**2, finest, _TOLERANCE)


def chord(
    score: Callable[[Vector], Vector],
    inverse_slope: Matrix,
    cov: Matrix,
    start: Vector,
    wanted: Bool[Array, ""],
    tolerance: Scalar,
    enough: Setting = 0.0,
) -> Chord:
    """Finds a zero-crossing of a rising score, if one is `wanted`. `cov` measures the steps.

    A first step shorter than `enough` is also the last.
    """
    precision = jnp.linalg.inv(cov)

    def length(step: Vector) -> Scalar:
        return jnp.sqrt(product(step, product(precision, step)))

    def advance(state: Chord) -> Chord:
        here = score(state.latest)
        jump, overshot = here - state.last_score, product(here, state.last_step) > 0
        across, back = product(state.gain, jump), product(jump, state.gain)
        across_jump = ratio(jnp.outer(across, back), product(jump, across), overshot)
        gain = state.gain - (1 - _SHORTENING) * across_jump
        size, change = (length(product(inverse_slope, value)) for value in (here, jump))
        gain *= jnp.where(change < _LEVEL * size, _LENGTHENING, 1)
        step = -product(gain, here)
        # After an overshoot the crossing lies within the last step.
        bracket = jnp.where(overshot, length(state.last_step), jnp.inf)
        at_once = (state.steps == 0) & (size < enough)
        distance = jnp.where(at_once, 0, jnp.minimum(size, bracket))
        # Close to a lopsided jump, only bisection makes sure progress.
        reach = jnp.where(bracket < _TOLERANCE, bracket / 2, state.reach * _LENGTHENING)
        step *= jnp.where(length(step) > reach, reach / length(step), 1)
        latest = state.latest + step
        best = jnp.where(distance < state.distance, latest, state.coef)
        least = jnp.fmin(distance, state.distance)
        return Chord(best, latest, gain, here, step, reach, least, state.steps + 1)

    def unfinished(state: Chord) -> Bool[Array, ""]:
        allowed = _MOST_STEPS + _MORE_PER_SLOPE * start.size
        return wanted & (state.distance >= tolerance) & (state.steps < allowed)

    zero, far = jnp.zeros_like(start), jnp.full_like(tolerance, jnp.inf)
    first = Chord(start, start, inverse_slope, zero, zero, far, far, jnp.int32(0))
    return lax.while_loop(unfinished, advance, first)
