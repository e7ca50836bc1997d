"""Tests of a root. Under truncation the score is zero far away, so a small one proves nothing."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxsurv.core.equation import Equation, Matrix, Vector
from jaxsurv.core.kernels.binned import Axis, binned_cells
from jaxsurv.core.kernels.table import risk_table
from jaxsurv.core.numerics import Scalar, product, ratio
from jaxsurv.core.solver.basis import Basis

FLAT_BELOW = 0.1
WEAK_BELOW = 0.4
RUNAWAY_BELOW = 0.1  # comparable pairs, as a share of those at zero; sound fits keep over 0.2


def comparable_pairs(equation: Equation, coef: Vector, axis: Axis) -> Scalar:
    """The weight of the pairs of rows in which one is at risk at the other's event."""
    residuals = equation.residuals(coef)
    table = risk_table(binned_cells(residuals, axis), residuals)
    # On this kernel an event is half of one row in its own risk set.
    own = ratio(residuals.event_weights**2, residuals.copies, residuals.event).sum() / 2
    return jnp.maximum((table.events * table.at_risk).sum() - own, 0)


def sharpness(
    score: Callable[[Vector], Vector], inverse_slope: Matrix, cov: Matrix, coef: Vector
) -> Vector:
    """How much of its expected rise the score makes over two standard errors of each slope.

    The worse of the two sides counts. A straight score gives 1 and a flat stretch gives 0.
    """
    se = jnp.sqrt(jnp.diag(cov))
    # Moving along a row of the covariance lets the other slopes follow as they best can.
    moves = 2 * cov / se[:, None]
    scores = lax.map(lambda move: score(coef + move), jnp.concatenate([moves, -moves]))
    above, below = jnp.split(product(scores, inverse_slope.T), 2)
    return jnp.minimum(jnp.diag(above), -jnp.diag(below)) / (2 * se)


def flattest_term(slope: Matrix, basis: Basis) -> Bool[Array, " p"]:
    """The term that weighs most in the direction along which the score rises least."""
    _, axes = jnp.linalg.eigh(slope + slope.T)
    return largest(basis.to_coef(axes[:, 0]))


def largest(coef: Vector) -> Bool[Array, " p"]:
    return jnp.abs(coef) == jnp.abs(coef).max()
