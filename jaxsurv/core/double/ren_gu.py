"""Solves equation (4.4) of Ren & Gu (1997) for an intercept and a slope."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.core.double.bivariate import joint_masses
from jaxsurv.core.double.conditional import censored_one_way
from jaxsurv.core.double.law import double_law
from jaxsurv.core.double.support import ranked
from jaxsurv.core.estimators.ren_gu import RenGu
from jaxsurv.core.law.location import Location
from jaxsurv.core.law.masses import Law
from jaxsurv.core.numerics import Matrix, Rows, Scalar, Vector, epsilon, product
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.solver.estimate import Estimate
from jaxsurv.core.solver.problem import Problem
from jaxsurv.core.solver.status import Status

_MOST_STEPS = 200
_ROWS_AT_ONCE = 64


def by_signed_masses(method: RenGu, problem: Problem) -> Estimate:
    outcomes, everything = problem.outcomes, jnp.ones(1, bool)
    joint = joint_masses(problem.columns, outcomes)
    x, y = (jnp.where(jnp.isfinite(values), values, 0) for values in (joint.x, joint.y))
    design = jnp.stack([jnp.ones_like(x), x])

    def equation(psi: Callable[[Array], Array], line: Vector) -> tuple[Vector, Matrix]:
        """The left side of (4.4), and minus its derivative."""

        def sums(row: tuple[Rows, Scalar]) -> Array:
            mass, fitted = row
            return (jnp.stack(jax.jvp(psi, (y - fitted,), (jnp.ones_like(y),))) * mass).sum(axis=1)

        rows = (joint.mass, product(line, design))
        value, slope = lax.map(sums, rows, batch_size=_ROWS_AT_ONCE).T
        return product(design, value), product(design * slope, design.T)

    moments = product(design * joint.mass.sum(axis=1), design.T)
    start = jnp.linalg.solve(moments, product(design, product(joint.mass, y)))
    residuals = outcomes.shifted(product(start[1:], problem.columns))
    law = _law(residuals)
    found = method.score.location_of(law)
    psi = method.score.psi_about(replace(found, centre=jnp.zeros_like(found.centre)))
    exact = ~(law.mean(jnp.abs(law.values - law.average())) > 1e3 * epsilon(y) * jnp.abs(y).max())
    size = jnp.where(exact, 1, law.mean(jnp.abs(law.values - law.average())))
    line, settled, steps = _root(lambda line: equation(psi, line), start, moments, size)

    # The fit is biased if the tails of y itself are unseen, whatever those of the residuals.
    location = Location(line[0], found.scale, _law(outcomes).unseen, found.collapsed)
    findings = [censored_one_way(problem), (~settled, Status.NO_ROOT, everything)]
    return Estimate(line[1:], line[1:], None, location, findings, steps)


def _law(outcomes: Outcomes) -> Law:
    rank, times = ranked(outcomes.y, outcomes.used)
    return double_law(rank, outcomes).on(times)


def _root(
    equation: Callable[[Vector], tuple[Vector, Matrix]],
    start: Float[Array, " 2"],
    moments: Matrix,
    size: Scalar,
) -> tuple[Vector, Bool[Array, ""], Int[Array, ""]]:
    """Newton steps. Negative masses can bend the equation, and least squares' slope then serves."""
    State = tuple[Vector, Vector, Scalar, Int[Array, ""]]
    tolerance = epsilon(start) ** 0.6 * (size + jnp.abs(start).max())

    def advance(state: State) -> State:
        line, last, damping, steps = state
        value, slope = equation(line)
        newton = jnp.linalg.solve(slope, value)
        sound = jnp.isfinite(jnp.linalg.cholesky(slope)).all() & (jnp.linalg.norm(newton) < size)
        step = jnp.where(sound, newton, jnp.linalg.solve(moments, value))
        overshot = product(step, last) < -0.5 * product(last, last)
        damping = jnp.where(overshot, damping / 2, jnp.minimum(1, 1.5 * damping))
        return line + damping * step, step, damping, steps + 1

    def moving(state: State) -> Bool[Array, ""]:
        _, last, _, steps = state
        return (steps == 0) | (
            jnp.greater(jnp.linalg.norm(last), tolerance) & (steps < _MOST_STEPS)
        )

    first = (start, jnp.zeros_like(start), jnp.ones_like(size), jnp.int32(0))
    line, last, _, steps = lax.while_loop(moving, advance, first)
    return line, jnp.linalg.norm(last) <= tolerance, steps
