"""Damped Newton steps on the binned equation.

A Jacobian costs one score for each coefficient. So with many events, Broyden's secant updates stand
in for it until the root is reached, and for as long as every step shrinks the score.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.score import Equation, equation_stage
from jaxsurv.core.models.centring import Centring, Whitening, centred
from jaxsurv.core.numerics import matmul, namespace, safe_divide
from jaxsurv.core.risk.binned import Axis, fitted_axis
from jaxsurv.core.shapes import Count, Flag, Matrix, Rows, Scalar, Vector
from jaxsurv.core.solver.loop import Solver
from jaxsurv.core.stages import stage, when

# Lengths are in scales of the residuals.
_LONGEST_STEP = 0.5
_DESCENT_STEP = 0.25
_SHORT_STEP = 0.05
_LOW_DAMPING = 0.3
_SHRINKING = 0.7  # the most of its distance from the root that a secant step may leave
_EVENTS_FOR_SECANTS = 40  # for each coefficient, and for two more
_USUAL_ERROR = 1.3  # a standard error, in scales over the root of the number of events
# On a step function, Newton's method only comes near the root, and chord steps do the rest.
_ROUGH_TOLERANCE = 0.3  # standard errors
_BESIDE_A_JUMP = 0.1  # a damping
_MOST_HALVINGS = 20

System = tuple[Equation, Whitening]


class LastStep(NamedTuple):
    """Where it began, and where it went. Vectors are along the whitened directions."""

    score: Vector
    distance: Scalar  # the score's length, in standard errors
    pairs: Scalar  # the comparable pairs of rows
    direction: Vector  # the step before damping
    move: Vector  # the step that was taken


class NewtonState(NamedTuple):
    """`secants` says whether updates still stand in for `jacobian`."""

    coef: Vector
    axis: Axis
    jacobian: Matrix
    secants: Flag
    damping: Scalar
    last: LastStep
    first_pairs: Scalar
    converged: Flag
    steps: Count


class _Reading(NamedTuple):
    """The equation at a state's coefficients. The fields are as in `LastStep` and `NewtonState`."""

    axis: Axis
    score: Vector
    distance: Scalar
    pairs: Scalar
    jacobian: Matrix
    secants: Flag
    converged: Flag


class Newton(Solver[System, NewtonState]):
    """With `final_jacobian`, the last step measures the Jacobian, which standard errors need."""

    final_jacobian: Flag | bool = eqx.field(default=True, kw_only=True)

    def init(self, system: System, start: Vector) -> NewtonState:
        return _first_state(system[0].outcomes, system[1], start)

    def step(self, system: System, state: NewtonState) -> NewtonState:
        equation, whitening = system
        reading = _read(equation, state.coef, _axis(equation, state), whitening, state, self)
        after = _advance(whitening, state, reading)
        return after if equation.model.linear else _trusted(equation, state.coef, after)

    def terminate(self, system: System, state: NewtonState) -> Flag:
        finite = namespace(state.coef).isfinite(state.coef).all()
        hopeless: Flag = system[1].unidentified.any() | ~finite
        return hopeless | state.converged | (state.steps >= self.max_steps)


@stage
def _first_state(outcomes: Outcomes, whitening: Whitening, start: Vector) -> NewtonState:
    zero, one = jnp.zeros_like(start), jnp.ones((), start.dtype)
    return NewtonState(
        coef=start,
        axis=Axis(one, one, one),
        jacobian=jnp.diag(zero),
        secants=outcomes.event_count >= _EVENTS_FOR_SECANTS * (whitening.free_count + 2),
        damping=one,
        last=LastStep(zero, jnp.inf * one, one, zero, zero),
        first_pairs=one,
        converged=jnp.bool(False),
        steps=jnp.int32(0),
    )


def _axis(equation: Equation, state: NewtonState) -> Axis:
    """Refitted after a long step. Near the root it is frozen, so that the equation holds still."""
    long = namespace(state.coef).linalg.norm(state.last.move) > _SHORT_STEP * state.axis.scale
    stale = (state.steps == 0) | (long & (state.damping >= _LOW_DAMPING))
    return when(stale, lambda: fitted_axis(equation.residuals(state.coef)), state.axis)


@equation_stage
def _read(
    equation: Equation,
    coef: Vector,
    axis: Axis,
    whitening: Whitening,
    state: NewtonState,
    solver: Newton,
) -> _Reading:
    here = equation.linearise(coef, axis)
    score = whitening.along(here.score)
    distance = jnp.sqrt(safe_divide((score**2).sum(), here.variance))
    secants = state.secants & ~(distance > _SHRINKING * state.last.distance)
    # While every step shrinks the score, the one still to be taken leaves little of it.
    converged = distance <= solver.tolerance * jnp.where(secants, 5, 1)
    converged |= here.rough & ((distance <= _ROUGH_TOLERANCE) | (state.damping < _BESIDE_A_JUMP))
    usual = jnp.sqrt(here.variance * equation.outcomes.event_count) / (_USUAL_ERROR * axis.scale)
    jacobian = when(
        ~secants | (converged & solver.final_jacobian),
        lambda: whitening.along(here.jacobian(whitening.directions)),
        _broyden(state, score, usual),
    )
    return _Reading(axis, score, distance, here.pairs, jacobian, secants, converged)


@stage
def _advance(whitening: Whitening, state: NewtonState, reading: _Reading) -> NewtonState:
    axis, score, distance, pairs, jacobian, secants, converged = reading
    jacobian = whitening.completed(jacobian)
    rises = whitening.rises(jacobian)
    direction = _direction(jacobian, rises, score, axis.scale)
    turned_back = ~secants & (matmul(direction, state.last.direction) < 0)
    damping = jnp.where(turned_back, state.damping / 2, jnp.minimum(1, 1.5 * state.damping))
    move = jnp.where(converged & ~rises, 0, damping * direction)
    return NewtonState(
        coef=state.coef + whitening.to_coef(move),
        axis=axis,
        jacobian=jacobian,
        secants=secants,
        damping=damping,
        last=LastStep(score, distance, pairs, direction, move),
        first_pairs=jnp.where(state.steps == 0, pairs, state.first_pairs),
        converged=converged,
        steps=state.steps + 1,
    )


@equation_stage
def _trusted(equation: Equation, start: Vector, state: NewtonState) -> NewtonState:
    """Halves a step until the residuals differ from their linear prediction by under half of it."""
    step, shares = state.coef - start, Centring.EVENTS.shares(equation.outcomes)
    before, change = jax.jvp(lambda at: equation.residuals(at).y, (start,), (step,))

    def variance(values: Rows) -> Scalar:
        return matmul(centred(values, shares)[0] ** 2, shares)

    def too_long(part: Scalar) -> Flag:
        error = equation.residuals(start + part * step).y - before - part * change
        return ~(4 * variance(error) <= part**2 * variance(change)) & (part > 0.5**_MOST_HALVINGS)

    part = lax.while_loop(too_long, lambda part: part / 2, jnp.ones((), step.dtype))
    last = state.last._replace(move=part * state.last.move)
    return state._replace(coef=start + part * step, last=last)


def _direction(jacobian: Matrix, rises: Flag, score: Vector, scale: Scalar) -> Vector:
    """Newton's, cut to length. Unless the score `rises`, down the score instead."""
    descent = (
        safe_divide(score, jnp.linalg.norm(score), jnp.any(score != 0)) * _DESCENT_STEP * scale
    )
    step = -jnp.where(rises, jnp.linalg.solve(jacobian, score), descent)
    return step * jnp.minimum(1, _LONGEST_STEP * scale / jnp.linalg.norm(step))


def _broyden(state: NewtonState, score: Vector, usual: Scalar) -> Matrix:
    """The first guess is the `usual` multiple of the identity, and the first step rescales it."""
    move, rise = state.last.move, score - state.last.score
    per_length = safe_divide(move, matmul(move, move), move.any())
    size = jnp.where(state.steps == 0, usual, matmul(rise, per_length))
    guess = jnp.where(state.steps <= 1, size * jnp.eye(move.size, dtype=move.dtype), state.jacobian)
    return guess + jnp.outer(rise - matmul(guess, move), per_length)
