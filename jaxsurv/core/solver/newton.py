"""Damped Newton steps on the binned equation."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.core.equation import Equation
from jaxsurv.core.kernels.binned import Axis, fitted_axis
from jaxsurv.core.numerics import Matrix, Scalar, Vector, product, ratio
from jaxsurv.core.solver.basis import Basis
from jaxsurv.core.solver.checks import comparable_pairs

_MOST_STEPS = 60
_TOLERANCE = 0.01  # standard errors
# Lengths are in scales of the residuals.
_LONGEST_STEP = 0.5
_BLIND_STEP = 0.25
_SHORT_STEP = 0.05
_LOW_DAMPING = 0.3


class Newton(eqx.Module):
    """Where the iteration stands.

    Attributes:
        slope: The derivative of the score along the basis, from the last step.
        rising: Whether that matrix is positive definite, as it is near a true root.
        pairs: The comparable pairs at the start, and at the last step.
        stale: Whether the axis must be fitted to the residuals before the next step.
    """

    coef: Vector
    axis: Axis
    slope: Matrix
    rising: Bool[Array, ""]
    pairs: Float[Array, " 2"]
    last_step: Vector
    damping: Scalar
    stale: Bool[Array, ""]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


def newton(
    equation: Equation, basis: Basis, start: Vector, tolerance: float = _TOLERANCE
) -> Newton:
    """Iterates from `start`, unless the data cannot identify the slopes."""
    zero, no = jnp.zeros_like(start), jnp.bool(False)
    one = jnp.ones((), start.dtype)
    first = Newton(
        coef=start,
        axis=Axis(one, one, one),
        slope=jnp.diag(zero),
        rising=no,
        pairs=jnp.stack([one, one]),
        last_step=zero,
        damping=one,
        stale=~no,
        converged=no,
        steps=jnp.int32(0),
    )

    def unfinished(state: Newton) -> Bool[Array, ""]:
        alive = ~basis.unidentified.any() & jnp.isfinite(state.coef).all()
        return alive & ~state.converged & (state.steps < _MOST_STEPS)

    return lax.while_loop(unfinished, lambda state: _step(equation, basis, state, tolerance), first)


def _step(equation: Equation, basis: Basis, state: Newton, tolerance: float) -> Newton:
    axis = lax.cond(
        state.stale, lambda: fitted_axis(equation.residuals(state.coef)), lambda: state.axis
    )
    rows, change = jax.linearize(lambda coef: equation.row_scores(coef, axis), state.coef)
    score = basis.along(product(equation.columns, rows))
    # One direction at a time: scalar scatters are the fast ones, and memory stays O(n).
    changes = lax.map(lambda along: product(equation.columns, change(along)), basis.directions)
    slope = basis.along(changes.T)

    rising = jnp.isfinite(jnp.linalg.cholesky(slope + slope.T)).all()
    blind = ratio(score, jnp.linalg.norm(score), jnp.any(score != 0)) * _BLIND_STEP * axis.scale
    step = -jnp.where(rising, jnp.linalg.solve(slope, score), blind)
    step *= jnp.minimum(1, _LONGEST_STEP * axis.scale / jnp.linalg.norm(step))
    turned = product(step, state.last_step) < 0
    damping = jnp.where(turned, state.damping / 2, jnp.minimum(1, 1.5 * state.damping))

    # Along the basis, each score's variance is roughly the row scores' sum of squares.
    copies = equation.outcomes.copies
    converged = (score**2).sum() <= tolerance**2 * ratio(rows**2, copies, copies > 0).sum()
    move = jnp.where(converged & ~rising, 0, damping * step)
    # A frozen axis keeps the equation still while the last steps settle on its root.
    stale = (jnp.linalg.norm(move) > _SHORT_STEP * axis.scale) & (damping >= _LOW_DAMPING)
    coef = state.coef + basis.to_coef(move)
    now = comparable_pairs(equation, state.coef, axis)
    pairs = jnp.stack([jnp.where(state.steps == 0, now, state.pairs[0]), now])
    return Newton(
        coef, axis, slope, rising, pairs, step, damping, stale, converged, state.steps + 1
    )
