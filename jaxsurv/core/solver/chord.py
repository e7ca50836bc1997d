"""The chord method: the last steps, on a step function, with a Jacobian that is held fixed.

A step that overshoots has met a jump in the score. Later steps are then shortened across that jump
only, as in Shor's r-algorithm, so that ties which pin one coefficient do not stall the others.
On a level stretch, steps grow.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import epsilon, matmul, namespace, safe_divide
from jaxsurv.core.shapes import Count, Flag, Matrix, Scalar, Setting, Vector
from jaxsurv.core.solver.loop import Solver
from jaxsurv.core.stages import stage

_ACCEPTABLE = 0.01  # standard errors: a finer tolerance is worth trying for, but may be missed
_SHORTENING = 0.3
_LEVEL = 0.2  # a step that changes the score by under this share of it
_LENGTHENING = 1.25


class ChordSystem(NamedTuple):
    """A score that rises through its root."""

    score: Callable[[Vector], Vector]
    inverse_jacobian: Matrix
    precision: Matrix  # the inverse of the coefficients' covariance, by which steps are measured
    wanted: Flag  # false to take no step, as after an earlier stage has failed
    free_count: Count | int | None = None  # how many coefficients may move, if not all


def length(precision: Matrix, step: Vector) -> Scalar:
    """In standard errors."""
    return jnp.sqrt(matmul(step, matmul(precision, step)))


class ChordState(NamedTuple):
    """`coef` is the best point so far, because steps among many jumps can wander off again."""

    coef: Vector
    latest: Vector
    gain: Matrix  # from a score to a step
    last_score: Vector
    last_step: Vector
    longest_step: Scalar
    distance: Scalar  # of `coef` from a root or a jump, in standard errors
    steps: Count

    @property
    def converged(self) -> Flag:
        return self.distance < _ACCEPTABLE


class Chord(Solver[ChordSystem, ChordState]):
    """Finds where the score crosses zero."""

    # What each free coefficient adds to `max_steps`.
    more_steps: int = eqx.field(default=20, kw_only=True)
    # A first step shorter than this many standard errors is also the last.
    short_step: Setting = eqx.field(default=0.0, kw_only=True)

    def init(self, system: ChordSystem, start: Vector) -> ChordState:
        xp = namespace(start)
        zero, far, steps = xp.zeros_like(start), xp.full((), xp.inf, start.dtype), xp.int32(0)
        return ChordState(start, start, system.inverse_jacobian, zero, zero, far, far, steps)

    def step(self, system: ChordSystem, state: ChordState) -> ChordState:
        score = system.score(state.latest)
        return _advance(state, score, system.inverse_jacobian, system.precision, self.short_step)

    def terminate(self, system: ChordSystem, state: ChordState) -> Flag:
        free = state.coef.size if system.free_count is None else system.free_count
        allowed = self.max_steps + self.more_steps * free
        return ~system.wanted | ~(state.distance >= self.tolerance) | (state.steps >= allowed)


@stage
def _advance(
    state: ChordState, score: Vector, inverse_jacobian: Matrix, precision: Matrix, short: Setting
) -> ChordState:
    jump, overshot = score - state.last_score, matmul(score, state.last_step) > 0
    size, change = (length(precision, matmul(inverse_jacobian, part)) for part in (score, jump))
    gain = _shortened(state.gain, jump, overshot)
    gain *= jnp.where(change < _LEVEL * size, _LENGTHENING, 1)
    # After an overshoot the crossing lies within the last step.
    bracket = jnp.where(overshot, length(precision, state.last_step), jnp.inf)
    at_once = (state.steps == 0) & (size < short)
    distance = jnp.where(at_once, 0, jnp.minimum(size, bracket))
    # Beside a jump that is much larger on one side, only bisection is sure to make progress.
    longest = jnp.where(bracket < _ACCEPTABLE, bracket / 2, state.longest_step * _LENGTHENING)
    step = -matmul(gain, score)
    reach = length(precision, step)
    step *= jnp.where(reach > longest, longest / reach, 1)
    latest = state.latest + step
    best = jnp.where(distance < state.distance, latest, state.coef)
    least = jnp.fmin(distance, state.distance)
    return ChordState(best, latest, gain, score, step, longest, least, state.steps + 1)


def _shortened(gain: Matrix, jump: Vector, overshot: Flag) -> Matrix:
    across, back = matmul(gain, jump), matmul(jump, gain)
    across_jump = safe_divide(jnp.outer(across, back), matmul(jump, across), overshot)
    return gain - (1 - _SHORTENING) * across_jump


@stage
def precise_tolerance(outcomes: Outcomes) -> Scalar:
    """In a small sample a precise root costs little, and matches other programs' last digits."""
    rows = outcomes.row_count
    return jnp.clip(1e-9 * rows**2, max(1e-6, 1e4 * epsilon(rows)), _ACCEPTABLE)
