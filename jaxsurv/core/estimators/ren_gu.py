"""The M-estimator of Ren & Gu (1997): signed masses (4.3), and the root of (4.4) under them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.distributions.masses import Distribution, Location
from jaxsurv.core.distributions.npmle.curve import not_differentiable
from jaxsurv.core.distributions.npmle.masses import npmle, ranked
from jaxsurv.core.estimators.base import Capabilities, Estimate, Estimator, Needs
from jaxsurv.core.estimators.huber import Huber
from jaxsurv.core.estimators.m.base import FixedShape
from jaxsurv.core.estimators.m.conditional import censored_one_way
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import add_at, epsilon, is_positive_definite, matmul
from jaxsurv.core.result import Fit
from jaxsurv.core.shapes import Columns, Count, Flag, Matrix, Rows, Scalar, Vector
from jaxsurv.core.solver.status import Diagnosis, Status
from jaxsurv.core.tracing import compiled

_MOST_STEPS = 200
_ROWS_AT_ONCE = 64
_UNSEEN_TAILS = 0.05
SUPPORTS = Capabilities(left_censoring=True, several_slopes=False, most_rows=4096)


class RenGu(Estimator):
    """Solves the M-equation (4.4) under the signed masses of `signed_masses`.

    It is biased if the censoring limits depend on the covariate, or the tails of `y` are never seen
    exactly. It has no sandwich: `bootstrap` gives its errors.

    Attributes:
        score: The estimator whose `ψ` and scale to use: `Huber`, `BuckleyJames` or `CustomM`.
    """

    name = "ren-gu"
    title = "Ren-Gu regression"
    supports = SUPPORTS
    score: FixedShape = eqx.field(default=Huber())

    def __check_init__(self) -> None:
        score = self.score
        if not hasattr(score, "psi_about") or score.taper or score.centring is not Centring.ROWS:
            raise ValueError(
                "score must be a Huber, a BuckleyJames or a CustomM, with no taper or location, "
                f"not {score!r}."
            )

    @property
    def intercept_is(self) -> str:  # type: ignore[override]
        return self.score.intercept_is

    def estimate(self, problem: Problem) -> Estimate:
        return _by_signed_masses(self.score, problem)

    def caveats(self, fit: Fit, *, events: int, complete: bool) -> Iterator[str]:
        if (unseen := float(fit.unseen_tail or 0)) > _UNSEEN_TAILS:
            yield (
                f"The tails of the times are never seen exactly: {unseen:.0%} of their "
                "distribution lies outside the range of the exact times. The Ren-Gu slope is then "
                'biased, however many rows there are. Use the method "huber" or "buckley-james".'
            )


def _by_signed_masses(score: FixedShape, problem: Problem) -> Estimate:
    outcomes = problem.outcomes
    joint = joint_masses(problem.columns, outcomes)
    x, y = (jnp.where(jnp.isfinite(values), values, 0) for values in (joint.x, joint.y))
    design = jnp.stack([jnp.ones_like(x), x])

    def equation(psi: Callable[[Array], Array], line: Vector) -> tuple[Vector, Matrix]:
        """The left side of (4.4), and minus its derivative."""

        def sums(row: tuple[Rows, Scalar]) -> Array:
            mass, fitted = row
            return (jnp.stack(jax.jvp(psi, (y - fitted,), (jnp.ones_like(y),))) * mass).sum(axis=1)

        rows = (joint.mass, matmul(line, design))
        value, derivative = lax.map(sums, rows, batch_size=_ROWS_AT_ONCE).T
        return matmul(design, value), matmul(design * derivative, design.T)

    moments = matmul(design * joint.mass.sum(axis=1), design.T)
    start = jnp.linalg.solve(moments, matmul(design, matmul(joint.mass, y)))
    errors = _distribution(problem.residuals(start[1:]))
    found = score.location_of(errors)
    psi = score.psi_about(replace(found, centre=jnp.zeros_like(found.centre)))
    spread = errors.mean(jnp.abs(errors.values - errors.average()))
    size = jnp.where(spread > 1e3 * epsilon(y) * jnp.abs(y).max(), spread, 1)
    line, converged, steps = _root(partial(equation, psi), start, moments, size)

    # The fit is biased if the tails of y itself are unseen, whatever those of the residuals.
    location = Location(line[0], found.scale, _distribution(outcomes).unseen, found.collapsed)
    diagnoses = [censored_one_way(problem), Diagnosis.of(Status.NO_ROOT, ~converged[None])]
    return Estimate(line[1:], diagnoses=diagnoses, location=location, steps=steps)


def _distribution(outcomes: Outcomes) -> Distribution:
    rank, times = ranked(outcomes.y, outcomes.used)
    return npmle(rank, outcomes).on(times)


def _root(
    equation: Callable[[Vector], tuple[Vector, Matrix]],
    start: Float[Array, " 2"],
    moments: Matrix,
    size: Scalar,
) -> tuple[Vector, Flag, Count]:
    """Where negative masses spoil the Jacobian, that of least squares, `moments`, stands in."""
    State = tuple[Vector, Vector, Scalar, Count]
    tolerance = epsilon(start) ** 0.6 * (size + jnp.abs(start).max())

    def advance(state: State) -> State:
        line, last, damping, steps = state
        value, jacobian = equation(line)
        newton = jnp.linalg.solve(jacobian, value)
        valid = is_positive_definite(jacobian) & (jnp.linalg.norm(newton) < size)
        step = jnp.where(valid, newton, jnp.linalg.solve(moments, value))
        overshot = matmul(step, last) < -0.5 * matmul(last, last)
        damping = jnp.where(overshot, damping / 2, jnp.minimum(1, 1.5 * damping))
        return line + damping * step, step, damping, steps + 1

    def moving(state: State) -> Flag:
        _, last, _, steps = state
        return (steps == 0) | (
            jnp.greater(jnp.linalg.norm(last), tolerance) & (steps < _MOST_STEPS)
        )

    first = (start, jnp.zeros_like(start), jnp.ones_like(size), jnp.int32(0))
    line, last, _, steps = lax.while_loop(moving, advance, first)
    return line, jnp.linalg.norm(last) <= tolerance, steps


class SignedMasses(eqx.Module):
    """`mass[k, i]` lies at `(x[k], y[i])`. The masses sum to 1, and some are negative.

    Attributes:
        x: The distinct covariate values, rising. Places left over hold +inf, and no mass.
        y: The same for the times.
    """

    x: Rows
    y: Rows
    mass: Float[Array, "n n"]


@compiled()
def signed_masses(sample: Sample) -> SignedMasses:
    """The masses `b` of (4.3): the change in the weighted curve as each covariate value joins.

    What a curve leaves beyond its last time is put on that time.

    Returns:
        The masses, on the grid of the covariate and the times. NaN if a row is invalid.
    """
    columns, outcomes = unpack(not_differentiable(sample))
    if refusal := SUPPORTS.refusal(Needs(sample.entry is not None, True, False, *columns.shape)):
        raise ValueError(
            f"Ren and Gu's estimate {refusal}. BuckleyJames and Huber have no such limit."
        )
    return joint_masses(columns, outcomes)


def joint_masses(columns: Columns, outcomes: Outcomes) -> SignedMasses:
    rank, y = ranked(outcomes.y, outcomes.used)
    group, x = ranked(columns[0], outcomes.used)

    def weighted_curve(last: Count) -> Rows:
        rows = outcomes.only(group <= last)
        fitted = npmle(rank, rows)
        share = rows.weights.sum() / outcomes.weights.sum()
        return share * add_at(y.size, fitted.support.home, fitted.mass)

    def join(earlier: Rows, last: Count) -> tuple[Rows, Rows]:
        curve = lax.cond(jnp.isfinite(x[last]), weighted_curve, lambda _: earlier, last)
        return curve, curve - earlier

    nothing = jnp.where(outcomes.used.any(), jnp.zeros_like(y), jnp.nan)
    return SignedMasses(x, y, lax.scan(join, nothing, lax.iota(jnp.int32, x.size))[1])
