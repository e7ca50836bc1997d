"""The search for the least distance near Gehan's fit. Far minima can be lower, and false."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.batches import in_batches
from jaxsurv.core.estimators.gehan import Gehan
from jaxsurv.core.estimators.min_distance import MinDistance
from jaxsurv.core.inference.sandwich import row_sandwich
from jaxsurv.core.numerics import Matrix, Rows, Scalar, Vector, product
from jaxsurv.core.solver import checks
from jaxsurv.core.solver.estimate import Estimate, by_search
from jaxsurv.core.solver.problem import Problem
from jaxsurv.core.solver.status import Status
from jaxsurv.core.solver.verdict import flatness
from jaxsurv.core.yang.linear import Curves
from jaxsurv.core.yang.process import whitened

_STEPS = 4
_TRIALS = 32
_RADII = (0.5, 0.5, 0.25, 0.125)  # of each batch of trials, in standard errors
_MOST_APART = 1.0  # standard errors
_MOST_ROWS_TO_POLISH = 4096  # beyond, the criterion's jumps are too small to matter


def curves_of(method: MinDistance, problem: Problem) -> Curves:
    if method.curve_weights == "paper":
        return Curves(problem, problem.given / problem.basis.spread[:, None], paper=True)
    return Curves(problem, whitened(problem.columns, problem.outcomes))


def by_distance(method: MinDistance, problem: Problem, start: Vector | None) -> Estimate:
    outcomes, basis, findings = problem.outcomes, problem.basis, []
    if method.curve_weights == "paper":
        negative = (problem.given < 0).any(axis=1)
        findings.append((negative.any(), Status.INVALID_INPUT, negative))
    if start is None:
        pilot = by_search(Gehan(), problem, None, None, smooth=True)
        start = pilot.coef
        findings += pilot.findings

    curves = curves_of(method, problem)
    bins, slopes = curves.linearised(start, method.measure)
    gain = basis.to_coef(jnp.linalg.solve(product(slopes, slopes.T), slopes))

    def excess(coef: Vector, weights: Rows | None = None) -> Vector:
        """How far `coef` is from the minimum, were `V` linear in it."""
        return product(gain, curves.stacked(bins, coef, weights))

    near, path = lax.scan(lambda coef, _: (coef - excess(coef), coef), start, length=_STEPS)
    units = jnp.eye(start.size, dtype=start.dtype)
    _, pull_back = jax.vjp(partial(excess, near), outcomes.weights)
    with jax.enable_x64(True):  # part of `excess` is in 64 bits, and so is its transpose
        influence = lax.map(lambda unit: -outcomes.weights * pull_back(unit)[0], units)
    cov = row_sandwich(influence, outcomes).cov

    polish = partial(_polished, curves, method, cov, path)
    coef = lax.cond(outcomes.used.sum() <= _MOST_ROWS_TO_POLISH, polish, lambda coef: coef, near)
    strayed = checks.strayed(basis, start, bins.scale, cov, coef)
    # The errors were taken at `near`, and say little of a minimum that lies elsewhere.
    apart = jnp.abs(coef - near) > _MOST_APART * jnp.sqrt(jnp.diag(cov))
    findings += flatness(checks.sharpness(excess, units, cov, near), also_weak=strayed | apart)
    return Estimate(coef, start, influence, None, findings, jnp.int32(_STEPS))


def _polished(
    curves: Curves, method: MinDistance, cov: Matrix, path: Float[Array, "steps p"], start: Vector
) -> Vector:
    """The best of fixed trial points, in ever smaller batches around the best so far.

    Steps on a rough criterion can climb towards a false minimum, so their whole `path` competes.
    """
    # The signs make the trials turn with a covariate that is negated.
    axes = jnp.linalg.cholesky(cov) * jnp.where(start < 0, -1, 1)

    def distance(coef: Vector) -> Scalar:
        return curves.at(coef).distance(method.measure)

    def lowest(trials: Float[Array, "trials p"]) -> Vector:
        return trials[jnp.argmin(in_batches(distance, trials, rows=curves.curve_weights.size))]

    def improve(best: Vector, offsets: Float[Array, "trials p"]) -> tuple[Vector, None]:
        return lowest(best + product(offsets, axes.T)), None

    first = lowest(jnp.concatenate([start[None], path]))
    return lax.scan(improve, first, jnp.asarray(_offsets(start.size), start.dtype))[0]


def _offsets(slopes: int) -> np.ndarray:
    """Each batch holds its own centre, and pairs of opposite points."""
    # The legacy generator, because its stream is the same in every version of NumPy.
    half = np.random.RandomState(0).standard_normal((len(_RADII), _TRIALS // 2, slopes))
    whole = np.concatenate([np.zeros_like(half[:, :1]), half, -half], axis=1)
    return np.asarray(whole * np.reshape(_RADII, (-1, 1, 1)) / np.sqrt(slopes))
