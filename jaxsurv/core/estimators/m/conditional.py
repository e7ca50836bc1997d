"""M-estimation under double censoring: a censored row scores its conditional mean of `ψ`."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxsurv.core.distributions.masses import Location
from jaxsurv.core.distributions.npmle.masses import npmle
from jaxsurv.core.distributions.smooth_location import Blurred
from jaxsurv.core.equation.sandwich import influence_on_root, row_sandwich
from jaxsurv.core.estimators.base import Estimate
from jaxsurv.core.estimators.m.intercept import Locator
from jaxsurv.core.models.centring import Centring, centred
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import differences, is_positive_definite, matmul
from jaxsurv.core.shapes import Columns, Count, Flag, Matrix, Rows, Scalar, Vector
from jaxsurv.core.solver.chord import Chord, ChordSystem, precise_tolerance
from jaxsurv.core.solver.diagnostics import censored_one_way, flatness, largest, sharpness
from jaxsurv.core.solver.loop import in_rounds
from jaxsurv.core.solver.status import Diagnosis, Status

_MOST_ROUNDS = 8
_HALF_STEP = 2.0  # of the Jacobian's differences, in rough standard errors: the score has jumps
_NEAR = 0.5  # standard errors from the root at which the Jacobian may be taken


class _Round(NamedTuple):
    """Where a round's chord steps ended. It is `settled` if that is near where they began."""

    coef: Vector
    converged: Flag
    settled: Flag
    steps: Count


def by_conditional_means(
    problem: Problem, locator: Locator, psi_about: Callable[[Location], Callable[[Array], Array]]
) -> Estimate:
    outcomes, whitening = problem.outcomes, problem.whitening

    def evaluate(coef: Vector, weights: Rows | None = None) -> tuple[Vector, Location]:
        """The score, which rises through its root, and then the intercept.

        Given the rows' `weights`, both have their gradient.
        """
        residuals = problem.residuals(coef)
        fitted = npmle(residuals)
        errors = fitted.distribution()
        location = locator.location_of(errors)
        psi = psi_about(location)(errors.values)
        mass = fitted.mass if weights is None else fitted.linearised(weights)
        rows = fitted.conditional_means(mass, psi - errors.mean(psi))
        rows *= outcomes.weights if weights is None else weights

        if locator.window is not None:
            location = locator.location_of(locator.in_window(errors, problem, coef))
        if weights is not None:
            moving = Blurred(errors.values, mass, errors.blur_for(outcomes.row_count), at_root=True)
            location = locator.smooth_location_of(
                locator.in_window(moving, problem, coef), location
            )
        intercept = location.centre - problem.model.level(coef, outcomes)
        return jnp.append(-matmul(problem.model.columns(coef), rows), intercept), location

    def score(coef: Vector) -> Vector:
        return evaluate(coef)[0][:-1]

    least_squares, spread = _least_squares(problem)
    half_step = _HALF_STEP * spread / jnp.sqrt(outcomes.row_count)

    def one_round(last: _Round) -> tuple[_Round, tuple[Matrix, Columns, Matrix]]:
        start = last.coef
        changes = differences(lambda at: evaluate(at)[0], start, half_step, whitening.directions)
        jacobian = whitening.along(changes[:, :-1].T)
        rising = is_positive_definite(jacobian)
        # Least squares' Jacobian is the steepest that there can be, so its steps are safe.
        steepest = outcomes.weights.sum() * jnp.eye(start.size, dtype=start.dtype)
        jacobian = jnp.where(rising, jacobian, steepest)
        inverse = whitening.inverse(jacobian)
        through_slopes = matmul(changes[:, -1], jnp.linalg.solve(jacobian, whitening.directions))
        # The last equation is that the intercept less the errors' centre is zero.
        both = jnp.vstack([jnp.pad(inverse, ((0, 0), (0, 1))), jnp.append(through_slopes, -1)])
        influence = influence_on_root(lambda w: evaluate(start, w)[0], outcomes.weights, both)
        cov = row_sandwich(influence[:-1], outcomes).cov
        system = ChordSystem(score, inverse, jnp.linalg.inv(cov), jnp.isfinite(cov).all())
        end = Chord(tolerance=precise_tolerance(outcomes)).solve(system, start)
        near = jnp.all(jnp.abs(end.coef - start) <= _NEAR * jnp.sqrt(jnp.diag(cov)))
        state = _Round(end.coef, rising & end.converged, near, last.steps + end.steps)
        return state, (inverse, influence, cov)

    def unsettled(state: _Round, rounds: Count) -> Flag:
        hopeful = ~whitening.unidentified.any() & jnp.isfinite(state.coef).all()
        return hopeful & ~(state.settled & state.converged) & (rounds < _MOST_ROUNDS)

    start = least_squares if problem.start is None else problem.start
    first = _Round(start, jnp.bool(False), jnp.bool(False), jnp.int32(0))
    end, (inverse, influence, cov) = in_rounds(one_round, first, unsettled)
    diagnoses = [
        censored_one_way(problem),
        Diagnosis(Status.NO_ROOT, ~end.converged, largest(end.coef)),
        *flatness(sharpness(score, inverse, cov, end.coef), also_weak=~end.settled),
    ]
    location = evaluate(end.coef)[1]
    return Estimate(
        end.coef,
        influence=influence[:-1],
        intercept_influence=influence[-1],
        diagnoses=diagnoses,
        location=location,
        steps=end.steps,
    )


def _least_squares(problem: Problem) -> tuple[Vector, Scalar]:
    """One Gauss-Newton step that ignores the censoring, and its mean absolute residual."""
    columns, shares = problem.columns, Centring.ROWS.shares(problem.outcomes)
    y, _ = centred(problem.residuals(problem.origin).y, shares)
    step = jnp.linalg.solve(matmul(columns * shares, columns.T), matmul(columns * shares, y))
    return problem.origin + step, matmul(shares, jnp.abs(y - matmul(step, columns)))
