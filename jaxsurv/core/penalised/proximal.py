"""Accelerated proximal gradient steps (FISTA), with restarts.

The binned score is not exactly any function's gradient, so a step is judged by how much the
gradient changes along it, and never by the loss.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from jaxsurv.core.numerics import either, matmul
from jaxsurv.core.shapes import Count, Flag, Scalar, Vector
from jaxsurv.core.solver.loop import Solver

_RELAXING = 0.95  # of the curvature, after each step that is accepted


class ElasticNet(NamedTuple):
    """A smooth loss, plus `Σ l1 |β| + l2 β² / 2`."""

    gradient: Callable[[Vector], Vector]
    l1: Vector
    l2: Vector
    curvature: Scalar  # a first guess at the loss's largest

    def shrunk(self, at: Vector, gradient: Vector, curvature: Scalar) -> Vector:
        """Where a step down the `gradient` ends, once the penalty has acted."""
        moved = at - gradient / curvature
        size = jnp.maximum(jnp.abs(moved) - self.l1 / curvature, 0)
        return jnp.where(size > 0, jnp.sign(moved) * size / (1 + self.l2 / curvature), 0)

    def violation(self, coef: Vector, gradient: Vector) -> Scalar:
        """The largest breach of the conditions for a minimum."""
        smooth = gradient + self.l2 * coef
        away_from_zero = jnp.abs(smooth + jnp.sign(coef) * self.l1)
        return jnp.where(coef == 0, jnp.abs(smooth) - self.l1, away_from_zero).max()


class ProximalState(NamedTuple):
    coef: Vector
    ahead: Vector  # `coef`, carried on by the momentum
    gradient: Vector  # at `ahead`
    momentum: Scalar
    curvature: Scalar
    converged: Flag
    steps: Count


class Proximal(Solver[ElasticNet, ProximalState]):
    """Its `tolerance` is in the units of the gradient."""

    def init(self, system: ElasticNet, start: Vector) -> ProximalState:
        gradient = system.gradient(start)
        done = system.violation(start, gradient) <= self.tolerance
        one = jnp.ones_like(system.curvature)
        return ProximalState(start, start, gradient, one, system.curvature, done, jnp.int32(0))

    def step(self, system: ElasticNet, state: ProximalState) -> ProximalState:
        coef = system.shrunk(state.ahead, state.gradient, state.curvature)
        step, move = coef - state.ahead, coef - state.coef
        short = state.curvature * jnp.abs(step).max() <= self.tolerance
        momentum = jnp.where(short | (matmul(step, move) < 0), 1, state.momentum)
        following = (1 + jnp.sqrt(1 + 4 * momentum**2)) / 2
        ahead = coef + move * (momentum - 1) / following
        gradient, change = system.gradient(ahead), ahead - state.ahead
        # Only with no momentum is that the gradient at `coef`.
        done = (momentum == 1) & (system.violation(coef, gradient) <= self.tolerance)
        curvature, steps = state.curvature, state.steps + 1
        too_long = matmul(gradient - state.gradient, change) > curvature * matmul(change, change)
        return either(
            too_long & ~done,
            state._replace(curvature=2 * curvature, steps=steps),
            ProximalState(coef, ahead, gradient, following, _RELAXING * curvature, done, steps),
        )

    def terminate(self, system: ElasticNet, state: ProximalState) -> Flag:
        return state.converged | (state.steps >= self.max_steps)
