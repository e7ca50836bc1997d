"""Tests of a root. Under truncation the score is zero far away, so a small one proves nothing."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxsurv.core.equation import Equation
from jaxsurv.core.kernels.binned import Axis, cell_count
from jaxsurv.core.numerics import Matrix, Scalar, Vector, add_at, epsilon, product, ratio
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.solver.basis import Basis

FINER = 16
_CROWDED = 1.5
FLAT_BELOW = 0.1
WEAK_BELOW = 0.4
CLEAR_FROM = 0.75  # sharpness that noise does not reach, so the far probe can be spared
RUNAWAY_BELOW = 0.1  # comparable pairs, as a share of those at zero; sound fits keep over 0.2
# How many standard errors out the probes go.
_NEAR = 2
_FAR = (4, 6)
_STRAY_ERRORS = 3
_STRAY_SCALES = 0.25


def tied(residuals: Outcomes, axis: Axis) -> Bool[Array, ""]:
    """Whether events share much finer cells more often than their share of coarse cells explains.

    The exact score then has long level stretches, on which a small value is no sign of a root.
    """
    fine = axis.finer(FINER)
    copies = jnp.where(residuals.event, residuals.copies, 0)
    size = FINER * cell_count(residuals, axis)
    counts = add_at(size, fine.position(residuals.y).cell, copies)
    close, near = ((c * (c - 1)).sum() for c in (counts, counts.reshape(-1, FINER).sum(axis=1)))
    return FINER * close > _CROWDED * near


def sharpness(
    score: Callable[[Vector], Vector], inverse_slope: Matrix, cov: Matrix, coef: Vector
) -> Vector:
    """How much of its expected rise the score makes over two standard errors of each slope.

    The worse of the two sides counts. A straight score gives 1 and a flat stretch gives 0.
    """
    rises = _probe(lambda at, row: product(row, score(at)), inverse_slope, cov, coef, (_NEAR,))
    return rises / (_NEAR * jnp.sqrt(jnp.diag(cov)))


def unbounded(
    equation: Equation, axis: Axis, inverse_slope: Matrix, cov: Matrix, coef: Vector
) -> Bool[Array, " p"]:
    """The slopes for which a 5% score test accepts values four and six standard errors to one side.

    When nothing is identified the score is noise, which can pass for a sharp root close up.
    """

    def statistic(at: Vector, row: Vector) -> Scalar:
        covariate = product(row, equation.columns)
        parts = equation.added([part.contributions(covariate) for part in equation.terms(at, axis)])
        copies = equation.outcomes.copies
        return parts.sum() / jnp.sqrt(ratio(parts**2, copies, copies > 0).sum())

    return ~(_probe(statistic, inverse_slope, cov, coef, _FAR) > 1.96)


def _probe(
    measure: Callable[[Vector, Vector], Scalar],
    inverse_slope: Matrix,
    cov: Matrix,
    coef: Vector,
    distances: tuple[int, ...],
) -> Vector:
    """For each slope, the most that `measure` rises outwards, on the side where it rises less."""
    # Moving along a row of the covariance lets the other slopes follow as they best can.
    one_error = cov / jnp.sqrt(jnp.diag(cov))[:, None]
    moves = jnp.concatenate([side * far * one_error for far in distances for side in (1, -1)])
    rows = jnp.concatenate([inverse_slope, -inverse_slope] * len(distances))
    rises: Array = lax.map(lambda pair: measure(*pair), (coef + moves, rows))
    return rises.reshape(len(distances), 2, -1).max(axis=0).min(axis=0)


def strayed(
    basis: Basis, pilot: Vector, scale: Scalar, cov: Matrix, coef: Vector
) -> Bool[Array, " p"]:
    """The slopes that ended far from the pilot's, both in errors and on the residuals' scale.

    A score that was fitted to the residuals can find a sharp false root, where it suits one hump.
    """
    moved = coef - pilot
    distance: Scalar = jnp.linalg.norm(jnp.linalg.solve(basis.directions.T, moved))
    far = distance > _STRAY_SCALES * scale
    return far & (jnp.abs(moved) > _STRAY_ERRORS * jnp.sqrt(jnp.diag(cov)))


def flattest_term(slope: Matrix, basis: Basis) -> Bool[Array, " p"]:
    """The term that weighs most in the direction along which the score rises least."""
    _, axes = jnp.linalg.eigh(slope + slope.T)
    return largest(basis.to_coef(axes[:, 0]))


def largest(coef: Vector) -> Bool[Array, " p"]:
    return jnp.abs(coef) == jnp.abs(coef).max()


def fits_exactly(coef: Vector, cov: Matrix, outcomes: Outcomes) -> Bool[Array, ""]:
    """Whether a standard error is mere rounding error, beside the slopes or beside the times."""
    eps = epsilon(coef)
    size = (jnp.abs(outcomes.y) * outcomes.weights).sum() / outcomes.weights.sum()
    least = jnp.maximum(eps**0.4 * jnp.abs(coef), 1000 * eps * size)
    return ~jnp.all(jnp.sqrt(jnp.diag(cov) * outcomes.row_count) > least)
