"""Damped Newton steps on the binned equation.

A slope matrix costs a score for each covariate. So with many events, secant updates stand in for it
until the root is reached, and for as long as every step shrinks the score.
"""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.core.equation import Equation
from jaxsurv.core.kernels.binned import Axis, fitted_axis
from jaxsurv.core.numerics import Matrix, Scalar, Vector, product, ratio
from jaxsurv.core.solver.basis import Basis

_MOST_STEPS = 60
_TOLERANCE = 0.01  # standard errors
_PILOT_TOLERANCE = 0.1
# Lengths are in scales of the residuals.
_LONGEST_STEP = 0.5
_BLIND_STEP = 0.25
_SHORT_STEP = 0.05
_LOW_DAMPING = 0.3
_SHRINKING = 0.7
_EVENTS_FOR_SECANTS = 40  # for each slope, and for two more
_USUAL_ERROR = 1.3  # a slope's standard error, in scales over the root of the number of events


class Newton(eqx.Module):
    """Where the iteration stands.

    Attributes:
        slope: The derivative of the score along the basis, from the last step.
        rising: Whether that matrix is positive definite, as it is near a true root.
        pairs: The comparable pairs at the start, and at the last step.
        stale: Whether the axis must be fitted to the residuals before the next step.
        last_distance: The last score's length, in standard errors.
        careful: Whether every step measures the slope.
    """

    coef: Vector
    axis: Axis
    slope: Matrix
    rising: Bool[Array, ""]
    pairs: Float[Array, " 2"]
    last_step: Vector
    last_move: Vector
    last_score: Vector
    last_distance: Scalar
    careful: Bool[Array, ""]
    damping: Scalar
    stale: Bool[Array, ""]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


def newton(
    equation: Equation, basis: Basis, start: Vector, *, pilot: Bool[Array, ""] | bool = False
) -> Newton:
    """Iterates from `start`, unless the data cannot identify the slopes.

    A `pilot` need only come near the root, and its slope matrix may be a guess.
    """
    zero, no = jnp.zeros_like(start), jnp.bool(False)
    one = jnp.ones((), start.dtype)
    first = Newton(
        coef=start,
        axis=Axis(one, one, one),
        slope=jnp.diag(zero),
        rising=no,
        pairs=jnp.stack([one, one]),
        last_step=zero,
        last_move=zero,
        last_score=zero,
        last_distance=jnp.inf * one,
        careful=equation.outcomes.event_count < _EVENTS_FOR_SECANTS * (start.size + 2),
        damping=one,
        stale=~no,
        converged=no,
        steps=jnp.int32(0),
    )

    def unfinished(state: Newton) -> Bool[Array, ""]:
        alive = ~basis.unidentified.any() & jnp.isfinite(state.coef).all()
        return alive & ~state.converged & (state.steps < _MOST_STEPS)

    rough = jnp.asarray(pilot)
    return lax.while_loop(unfinished, lambda state: _step(equation, basis, state, rough), first)


def _step(equation: Equation, basis: Basis, state: Newton, pilot: Bool[Array, ""]) -> Newton:
    axis = lax.cond(
        state.stale, lambda: fitted_axis(equation.residuals(state.coef)), lambda: state.axis
    )
    reading = equation.reading(state.coef, axis)
    score, variance = basis.along(reading.score), reading.variance
    distance = jnp.sqrt(ratio((score**2).sum(), variance, variance > 0))

    def derivative() -> Matrix:
        return basis.along(reading.slope(basis.directions))

    def guess() -> Matrix:
        usual = jnp.sqrt(variance * equation.outcomes.event_count) / (_USUAL_ERROR * axis.scale)
        return _secant(state, score, usual)

    careful = state.careful | (distance > _SHRINKING * state.last_distance)
    # While steps shrink the score, the last one leaves little of the distance.
    tolerance = jnp.where(pilot, _PILOT_TOLERANCE, _TOLERANCE) * jnp.where(careful, 1, 5)
    converged = distance <= tolerance
    slope = lax.cond(careful | (converged & ~pilot), derivative, guess)

    rising = jnp.isfinite(jnp.linalg.cholesky(slope + slope.T)).all()
    blind = ratio(score, jnp.linalg.norm(score), jnp.any(score != 0)) * _BLIND_STEP * axis.scale
    step = -jnp.where(rising, jnp.linalg.solve(slope, score), blind)
    step *= jnp.minimum(1, _LONGEST_STEP * axis.scale / jnp.linalg.norm(step))
    turned = careful & (product(step, state.last_step) < 0)
    damping = jnp.where(turned, state.damping / 2, jnp.minimum(1, 1.5 * state.damping))

    move = jnp.where(converged & ~rising, 0, damping * step)
    return Newton(
        coef=state.coef + basis.to_coef(move),
        axis=axis,
        slope=slope,
        rising=rising,
        pairs=jnp.stack(
            [jnp.where(state.steps == 0, reading.pairs, state.pairs[0]), reading.pairs]
        ),
        last_step=step,
        last_move=move,
        last_score=score,
        last_distance=distance,
        careful=careful,
        damping=damping,
        # A frozen axis keeps the equation still while the last steps settle on its root.
        stale=(jnp.linalg.norm(move) > _SHORT_STEP * axis.scale) & (damping >= _LOW_DAMPING),
        converged=converged,
        steps=state.steps + 1,
    )


def _secant(state: Newton, score: Vector, usual: Scalar) -> Matrix:
    """Broyden's update. The first guess is the `usual` slope, and the first step rescales it."""
    move, rise = state.last_move, score - state.last_score
    per_length = ratio(move, product(move, move), move.any())
    size = jnp.where(state.steps == 0, usual, product(rise, per_length))
    slope = jnp.where(state.steps <= 1, size * jnp.eye(move.size, dtype=move.dtype), state.slope)
    return slope + jnp.outer(rise - product(slope, move), per_length)
