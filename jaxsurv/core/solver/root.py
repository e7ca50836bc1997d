"""From the binned equation's root to its sandwich, and on to the exact or the smooth root."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.masses import Location
from jaxsurv.core.equation.sandwich import Sandwich
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.models.centring import Whitening
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import Tree, add_at, epsilon, matmul
from jaxsurv.core.risk.binned import Axis, cell_count
from jaxsurv.core.shapes import Columns, Count, Flag, Matrix, Scalar, Vector
from jaxsurv.core.solver.chord import Chord, ChordState, ChordSystem, length, precise_tolerance
from jaxsurv.core.solver.newton import NewtonState
from jaxsurv.core.stages import stage

# Beyond this many rows the two kernels agree so well that a sort is avoided where it can be.
MOST_ROWS_TO_SORT = 4096
_SHORT_STEP = 0.04  # standard errors
FINER = 16  # how many times finer the cells are that stand in for a sort
_CROWDED = 1.5
_MANY_DF = 100


class Root(NamedTuple):
    """Where the search ended, in standardised coefficients."""

    newton: NewtonState
    inverse_jacobian: Matrix
    influence: Columns
    sandwich: Sandwich  # it takes the rows as independent
    precision: Matrix  # the inverse of its covariance
    nearly_linear: Flag  # whether every Newton step shrank the score, and few events tie
    chord: ChordState
    steps: Count

    @property
    def coef(self) -> Vector:
        return self.chord.coef


class Pilot(NamedTuple):
    """Where the search for a method's own root begins."""

    coef: Vector
    # The comparable pairs at the problem's origin, unless that is where it begins.
    pairs: Scalar | None = None
    scale: Scalar | None = None  # the residuals' scale, if `coef` is Gehan's root
    steps: Count | int = 0


class Solution(NamedTuple):
    """A solved equation. `learnt_at` is where its score function was last fitted to residuals."""

    pilot: Pilot
    equation: Equation
    root: Root
    learnt_at: Vector
    location: Location | None

    @property
    def pairs_at_origin(self) -> Scalar:
        return self.root.newton.first_pairs if self.pilot.pairs is None else self.pilot.pairs


def polish(equation: Equation, problem: Problem, newton: NewtonState, *, precise: bool) -> Root:
    """`precise` is for a score that is continuous between its jumps."""
    start, axis, outcomes, whitening = newton.coef, newton.axis, problem.outcomes, problem.whitening
    inverse_jacobian, rising = _inverse(whitening, newton.jacobian)
    influence, sandwich = equation.influence(start, axis, inverse_jacobian)
    precision, finite = _precision(whitening, sandwich.cov)
    found, nearly_linear = newton.converged & rising & finite, newton.secants
    if not problem.smooth:
        nearly_linear = nearly_linear & ~_heavily_tied(equation.residuals(start), axis)
    short_step = _SHORT_STEP * nearly_linear
    if precise:
        solver = Chord(tolerance=precise_tolerance(outcomes))
    else:
        solver = Chord(short_step=short_step)

    def score(coef: Vector) -> Vector:
        return equation.score(coef, axis if problem.smooth else None)

    system = ChordSystem(score, inverse_jacobian, precision, found, whitening.free_count)
    if equation.refines and outcomes.y.size > MOST_ROWS_TO_SORT and not outcomes.frequency:
        # If much finer cells leave the root where it is, so would a sort. No cells resolve the far
        # tails, but that matters only if a few rows there carry a slope.
        step = -matmul(inverse_jacobian, equation.score(start, axis.finer(FINER)))
        settled = found & (length(precision, step) < short_step) & many_carry(whitening, sandwich)
        start += jnp.where(settled, step, 0)
        end = solver.solve(system._replace(wanted=found & ~settled), start)
        end = end._replace(distance=jnp.where(settled, 0, end.distance))
    else:
        end = solver.solve(system, start)
    steps = newton.steps + end.steps
    return Root(newton, inverse_jacobian, influence, sandwich, precision, nearly_linear, end, steps)


def many_carry(whitening: Whitening, sandwich: Sandwich) -> Flag:
    """Whether many rows carry each coefficient."""
    return whitening.if_free(sandwich.df, jnp.inf).min() > _MANY_DF


@stage
def _inverse(whitening: Whitening, jacobian: Matrix) -> tuple[Matrix, Flag]:
    return whitening.inverse(jacobian), whitening.rises(jacobian)


@stage
def _precision(whitening: Whitening, cov: Matrix) -> tuple[Matrix, Flag]:
    return jnp.linalg.inv(whitening.completed(cov)), jnp.isfinite(cov).all()


@stage
def _heavily_tied(residuals: Outcomes, axis: Axis) -> Flag:
    """Whether events share much finer cells more often than their share of coarse cells explains.

    The exact score then has long level stretches, on which a small value is no sign of a root.
    """
    copies = jnp.where(residuals.event, residuals.copies, 0)
    size = FINER * cell_count(residuals, axis)
    counts = add_at(size, axis.finer(FINER).position(residuals.y).cell, copies)
    fine, coarse = ((c * (c - 1)).sum() for c in (counts, counts.reshape(-1, FINER).sum(axis=1)))
    return FINER * fine > _CROWDED * coarse


def implicit_root(score: Callable[[Vector], Vector], near: Root) -> tuple[Vector, Flag]:
    """The root of a smooth `score`, differentiable in all it closes over, and a success flag."""

    def solve(score: Any, start: Vector) -> tuple[Vector, Scalar]:
        system = ChordSystem(score, near.inverse_jacobian, near.precision, near.chord.converged)
        end = Chord(tolerance=epsilon(start) ** 0.6).solve(system, start)
        return end.coef, end.converged.astype(start.dtype)  # `grad` takes only floats here

    def solve_tangent(linear: Any, change: Vector) -> Any:
        units = jnp.eye(change.size, dtype=change.dtype)
        return jnp.linalg.solve(lax.map(linear, units).T, change)

    # Under `jit`, the score is traced once for the search and its derivative.
    coef, found = lax.custom_root(jax.jit(score), near.coef, solve, solve_tangent, has_aux=True)
    return coef, found > 0


def with_unknown_derivative(values: Tree, coef: Vector) -> Tree:
    """`values`, with NaN for a derivative wherever `coef` has one. A zero would be wrong."""
    result: Tree = jax.tree.map(lambda leaf: leaf + _unknown(coef.sum()), values)
    return result


@jax.custom_jvp
def _unknown(value: Scalar) -> Scalar:
    return 0 * jnp.nan_to_num(value)  # under `vmap`, it must have the axes of its derivative


_unknown.defjvps(lambda tangent, _, __: tangent * jnp.nan)
