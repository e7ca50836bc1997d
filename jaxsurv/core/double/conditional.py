"""M-estimation under double censoring: a censored row scores its conditional mean of `ψ`."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.core.double.law import conditional_means, double_law
from jaxsurv.core.double.support import ranked
from jaxsurv.core.estimators.m import FixedShape
from jaxsurv.core.inference.sandwich import row_sandwich
from jaxsurv.core.law.location import Location
from jaxsurv.core.numerics import Matrix, Rows, Scalar, Vector, product
from jaxsurv.core.solver import checks
from jaxsurv.core.solver.basis import standardised
from jaxsurv.core.solver.chord import chord, tolerance
from jaxsurv.core.solver.estimate import Estimate
from jaxsurv.core.solver.problem import Problem
from jaxsurv.core.solver.status import Status
from jaxsurv.core.solver.verdict import Finding, flatness

_MOST_ROUNDS = 8
_SECANT = 2.0  # the slope's half-step, in rough standard errors: the score has small jumps
_NEAR = 0.5  # standard errors from the root at which its slope may be taken


class _Round(eqx.Module):
    """A slope matrix and the errors at one point, and the search from there with them."""

    coef: Vector
    inverse_slope: Matrix
    influence: Float[Array, "p n"]
    cov: Matrix
    sound: Bool[Array, ""]
    settled: Bool[Array, ""]
    steps: Int[Array, ""]


class _Equation(eqx.Module):
    method: FixedShape
    problem: Problem

    def score(self, coef: Vector, weights: Rows | None = None) -> tuple[Vector, Location]:
        """It rises through its root. Given `weights`, the rows' own, it has their derivative."""
        columns = self.problem.columns
        residuals = self.problem.outcomes.shifted(product(coef, self.problem.predictors))
        rank, times = ranked(residuals.y, residuals.used)
        fitted = double_law(rank, residuals)
        law = fitted.on(times)
        location = self.method.location_of(law)
        psi = self.method.psi_about(location)(law.values)
        mass = fitted.mass if weights is None else fitted.linearised(weights)
        rows = conditional_means(fitted.support, mass, psi - law.mean(psi))
        return -product(
            columns, rows * (residuals.weights if weights is None else weights)
        ), location

    def round(self, start: Vector, reach: Scalar, steps: Int[Array, ""]) -> _Round:
        basis, outcomes = self.problem.basis, self.problem.outcomes
        moves = reach * jnp.concatenate([basis.directions, -basis.directions])
        up, down = jnp.split(lax.map(lambda move: self.score(start + move)[0], moves), 2)
        slope = basis.along((up - down).T) / (2 * reach)
        rising = jnp.isfinite(jnp.linalg.cholesky(slope + slope.T)).all()
        # Least squares' slope is the steepest that there can be, so its steps are safe.
        slope = jnp.where(
            rising, slope, outcomes.weights.sum() * jnp.eye(start.size, dtype=start.dtype)
        )
        inverse = basis.to_coef(jnp.linalg.solve(slope, basis.directions))

        _, pull_back = jax.vjp(lambda weights: self.score(start, weights)[0], outcomes.weights)
        with jax.enable_x64(True):  # the curve is in 64 bits, and so is its transpose
            influence = lax.map(lambda row: -outcomes.weights * pull_back(row)[0], inverse)
        cov = row_sandwich(influence, outcomes).cov
        finest = tolerance(outcomes.row_count, precise=True)
        wanted = jnp.isfinite(cov).all()
        end = chord(lambda coef: self.score(coef)[0], inverse, cov, start, wanted, finest)
        near = jnp.all(jnp.abs(end.coef - start) <= _NEAR * jnp.sqrt(jnp.diag(cov)))
        return _Round(
            end.coef, inverse, influence, cov, rising & end.converged, near, steps + end.steps
        )


def by_conditional_means(method: FixedShape, problem: Problem, start: Vector | None) -> Estimate:
    columns, outcomes = problem.columns, problem.outcomes
    weights = outcomes.weights / outcomes.weights.sum()
    centred = outcomes.y - product(weights, outcomes.y)
    least_squares = jnp.linalg.solve(
        product(columns * weights, columns.T), product(columns * weights, centred)
    )
    start = least_squares if start is None else start
    spread = product(weights, jnp.abs(centred - product(least_squares, columns)))
    reach = _SECANT * spread / jnp.sqrt(outcomes.row_count)
    equation = _Equation(method, problem)
    one_round = jax.jit(_Equation.round)  # so that finding its shapes does not trace it again

    def advance(state: tuple[_Round, Int[Array, ""]]) -> tuple[_Round, Int[Array, ""]]:
        last, rounds = state
        return one_round(equation, last.coef, reach, last.steps), rounds + 1

    def unsettled(state: tuple[_Round, Int[Array, ""]]) -> Bool[Array, ""]:
        last, rounds = state
        alive = ~problem.basis.unidentified.any() & jnp.isfinite(last.coef).all()
        return alive & ~(last.settled & last.sound) & (rounds < _MOST_ROUNDS)

    none = jnp.int32(0)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(one_round, equation, start, reach, none))
    found, _ = lax.while_loop(unsettled, advance, (replace(blank, coef=start), none))

    def score(coef: Vector) -> Vector:
        return equation.score(coef)[0]

    sharpness = checks.sharpness(score, found.inverse_slope, found.cov, found.coef)
    findings = [
        censored_one_way(problem),
        (~found.sound, Status.NO_ROOT, checks.largest(found.coef)),
        *flatness(sharpness, also_weak=~found.settled),
    ]
    location = equation.score(found.coef)[1]
    return Estimate(found.coef, found.coef, found.influence, location, findings, found.steps)


def censored_one_way(problem: Problem) -> Finding:
    """A term that varies only among left-censored rows has no lower bound."""
    outcomes = problem.outcomes
    reached = outcomes.used if outcomes.left is None else outcomes.used & ~outcomes.left
    lost = standardised(problem.columns, replace(outcomes, event=reached))[1].unidentified
    return lost.any(), Status.UNIDENTIFIED, lost
