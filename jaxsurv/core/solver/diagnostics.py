"""Tests of a root. Under truncation the score is zero far away, so a small one proves nothing."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.sandwich import sum_of_squares
from jaxsurv.core.equation.score import Equation, equation_stage
from jaxsurv.core.models.centring import Whitening, unidentified
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import epsilon, matmul, namespace
from jaxsurv.core.risk.binned import Axis
from jaxsurv.core.shapes import Flag, Matrix, Scalar, Vector
from jaxsurv.core.solver.root import MOST_ROWS_TO_SORT, Root, many_carry
from jaxsurv.core.solver.status import Diagnosis, Status
from jaxsurv.core.stages import each, stage, when

Suspects = Bool[Array, " p"]

_FLAT_BELOW = 0.1
_WEAK_BELOW = 0.4
_CLEAR_FROM = 0.75  # a sharpness that noise does not reach, so the far probe can be skipped
_RUNAWAY_BELOW = 0.1  # of the comparable pairs at the origin; good fits keep over 0.2
# How many standard errors out the probes go.
_NEAR = 2
_FAR = (4, 6)
_STRAY_ERRORS = 3
_STRAY_SCALES = 0.25
_CLEAR_ERROR = 2.5  # in scales over the root of the number of events


def diagnose(
    equation: Equation, problem: Problem, root: Root, pairs: Scalar, *, also_weak: Suspects | bool
) -> list[Diagnosis]:
    """`pairs` are the comparable pairs of rows at the problem's origin."""
    coef, whitening, xp = root.coef, problem.whitening, namespace(root.coef)
    binned = problem.smooth or problem.outcomes.y.size > MOST_ROWS_TO_SORT
    errors = root.inverse_jacobian, root.sandwich.cov

    def score(at: Vector) -> Vector:
        return equation.score(at, root.newton.axis if binned else None)

    clear, flattest = _inspect(whitening, equation.outcomes, root)
    sharp = when(~clear, lambda: sharpness(score, *errors, coef), xp.ones_like(coef))
    sharp = whitening.if_free(sharp, 1)
    unbounded = when(
        root.chord.converged & (sharp < _CLEAR_FROM).any(),
        lambda: whitening.if_free(_unbounded(equation, root), False),
        xp.zeros(coef.size, bool),
    )
    return [
        Diagnosis(Status.RUNAWAY, ran_away(root.newton.last.pairs, pairs), largest(coef)),
        Diagnosis(Status.NO_ROOT, ~root.chord.converged, largest(flattest)),
        *flatness(sharp, also_weak=unbounded | also_weak),
    ]


@stage
def censored_one_way(problem: Problem) -> Diagnosis:
    """A term that varies only among rows with no lower end has no lower bound."""
    rows, free = problem.outcomes, problem.whitening.free
    bounded = rows.used if rows.left is None else rows.used & ~rows.left
    if rows.lower is not None:
        first = -jnp.inf if rows.entry is None else rows.entry
        bounded |= rows.used & (rows.lower > first)
    return Diagnosis.of(Status.UNIDENTIFIED, unidentified(problem.columns, rows, bounded, free))


def ran_away(pairs: Scalar, pairs_at_origin: Scalar) -> Flag:
    return pairs < _RUNAWAY_BELOW * pairs_at_origin


def flatness(sharpness: Vector, *, also_weak: Bool[Array, "..."]) -> list[Diagnosis]:
    return [
        Diagnosis.of(Status.FLAT, ~(sharpness >= _FLAT_BELOW)),
        Diagnosis.of(Status.WEAK_ROOT, (sharpness < _WEAK_BELOW) | also_weak),
    ]


def sharpness(
    score: Callable[[Vector], Vector], inverse_jacobian: Matrix, cov: Matrix, coef: Vector
) -> Vector:
    """How much of its expected rise the score makes over two standard errors of each coefficient.

    The worse of the two sides counts. A linear score gives 1 and a flat stretch gives 0.
    """
    rises = _probe(lambda at, row: (row * score(at)).sum(), inverse_jacobian, cov, coef, (_NEAR,))
    return rises / (_NEAR * cov.diagonal() ** 0.5)


@stage
def strayed(
    whitening: Whitening, pilot: Vector, scale: Scalar, cov: Matrix, coef: Vector
) -> Suspects:
    """The coefficients that ended far from the pilot's, in errors and on the residuals' scale.

    A score that was fitted to the residuals can find a sharp false root, where it suits one hump.
    """
    moved = coef - pilot
    directions = whitening.completed(whitening.directions)
    distance: Scalar = jnp.linalg.norm(jnp.linalg.solve(directions.T, moved))
    far = distance > _STRAY_SCALES * scale
    return far & (jnp.abs(moved) > _STRAY_ERRORS * jnp.sqrt(jnp.diag(cov)))


def largest(coef: Vector) -> Suspects:
    return abs(coef) == abs(coef).max()


def fits_exactly(coef: Vector, variances: Vector, outcomes: Outcomes) -> Flag:
    """Whether a standard error is mere rounding error, beside the coefficients or the times.

    If all events share one time, the binned kernel makes up a scale, and with it an error.
    """
    last_event = outcomes.y.max(where=outcomes.seen_events, initial=-jnp.inf)
    all_tied = jnp.all(outcomes.y == last_event, where=outcomes.seen_events)
    eps = epsilon(coef)
    size = (jnp.abs(outcomes.y) * outcomes.weights).sum() / outcomes.weights.sum()
    least = jnp.maximum(eps**0.4 * jnp.abs(coef), 1000 * eps * size)
    return all_tied | ~jnp.all(jnp.sqrt(variances * outcomes.row_count) > least)


@stage
def _inspect(whitening: Whitening, outcomes: Outcomes, root: Root) -> tuple[Flag, Vector]:
    """Whether the root is clear, and the direction in which the score rises least."""
    jacobian = whitening.completed(root.newton.jacobian)
    flattest = jnp.linalg.eigh(jacobian + jacobian.T)[1][:, 0]
    return _is_clear(whitening, outcomes, root), whitening.to_coef(flattest)


def _is_clear(whitening: Whitening, outcomes: Outcomes, root: Root) -> Flag:
    """Whether the root needs no probe, which would cost two scores for each coefficient.

    Every step shrank the score, none met a jump, many rows carry each coefficient, and no
    combination of them is much less precise than so many events usually make it.
    """
    whiten = jnp.linalg.inv(whitening.completed(whitening.directions))
    worst = jnp.linalg.eigvalsh(matmul(whiten.T, matmul(root.sandwich.cov, whiten)))[-1]
    precise = worst * outcomes.event_count < (_CLEAR_ERROR * root.newton.axis.scale) ** 2
    direct = root.nearly_linear & (root.chord.steps <= 2)
    return jnp.logical_and(precise, direct & many_carry(whitening, root.sandwich))


def _unbounded(equation: Equation, root: Root) -> Suspects:
    """The coefficients for which a 5% score test accepts values far out on one side.

    When nothing is identified the score is noise, which can look like a sharp root close up.
    """

    def statistic(at: Vector, row: Vector) -> Scalar:
        return _statistic(equation, at, row, root.newton.axis)

    return ~(_probe(statistic, root.inverse_jacobian, root.sandwich.cov, root.coef, _FAR) > 1.96)


@equation_stage
def _statistic(equation: Equation, coef: Vector, combination: Vector, axis: Axis) -> Scalar:
    rows = equation.contributions(coef, axis, combination)
    return rows.sum() / jnp.sqrt(sum_of_squares(rows[None], equation.outcomes, None)[0, 0])


def _probe(
    measure: Callable[[Vector, Vector], Scalar],
    inverse_jacobian: Matrix,
    cov: Matrix,
    coef: Vector,
    distances: tuple[int, ...],
) -> Vector:
    """For each coefficient, the most that `measure` rises outwards, on its lesser side."""
    # Along a row of the covariance, the other coefficients follow as they best can.
    xp, variances = namespace(cov), cov.diagonal()
    one_error = cov / xp.sqrt(variances)[:, None]
    steps = xp.concatenate([side * far * one_error for far in distances for side in (1, -1)])
    rows = xp.concatenate([inverse_jacobian, -inverse_jacobian] * len(distances))
    wanted = xp.tile(variances > 0, 2 * len(distances))
    rises: Array = each(measure, coef + steps, rows, wanted=wanted)
    return rises.reshape(len(distances), 2, -1).max(axis=0).min(axis=0)
