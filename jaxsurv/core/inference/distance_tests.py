"""Tests and confidence regions for the slopes, from Yang's `M(β)` (section 3, remark iv)."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsurv.core.batches import check_count
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.estimators.min_distance.estimator import MinDistance, with_distance
from jaxsurv.core.estimators.min_distance.process import Bins, Curves, Process
from jaxsurv.core.inference.distance_null import (
    Stacked,
    before_the_ends,
    null_draws,
    p_value,
    resampled,
)
from jaxsurv.core.inference.score_search import Trial, interval_end
from jaxsurv.core.inference.thinning import thinned
from jaxsurv.core.models.linear import BoundLinear, per_column
from jaxsurv.core.models.problem import standard_problem
from jaxsurv.core.numerics import matmul, nan_unless, safe_divide
from jaxsurv.core.shapes import Scalar, Vector
from jaxsurv.core.tracing import compiled


class DistanceTest(eqx.Module):
    """What `distance_test` returns.

    Attributes:
        statistic: The distance `M` at the tested slopes.
        p_value: Its resampled p-value. A small one rejects those slopes, or else the model.
    """

    statistic: Scalar
    p_value: Scalar


@compiled("replicates", method=with_distance)
def distance_test(
    key: PRNGKeyArray,
    method: MinDistance,
    coef: ArrayLike,
    sample: Sample,
    *,
    replicates: int = 999,
) -> DistanceTest:
    """Tests that the slopes are `coef`, by `method`'s distance there. It needs no fit.

    The slopes that it accepts, with one `key`, form a confidence region.

    Returns:
        The distance and its p-value. NaN if a row is invalid or no rows are at risk together.
    """
    check_count("replicates", replicates)
    method, coef, sample = resampled((method, coef, sample))
    problem = standard_problem(sample)
    curves, coef = method.curves(problem), per_column("coef", coef, problem.x)
    here = curves.as_given(coef)
    p = p_value(*_against_null(key, method, curves, here, replicates))
    valid = method.is_valid(problem) & jnp.isfinite(coef).all() & jnp.isfinite(p)
    return nan_unless(valid, DistanceTest(here.distance(method.integrator()), p))


@compiled("replicates", method=with_distance)
def distance_interval(
    key: PRNGKeyArray,
    method: MinDistance,
    coef: ArrayLike,
    sample: Sample,
    *,
    alpha: float = 0.05,
    replicates: int = 999,
) -> Float[Array, "p 2"]:
    """How far each slope reaches in the region that `distance_test` accepts at level `alpha`.

    The search starts from `coef`, which should be `method`'s fit. As one slope moves, the others
    follow the line along which the distance rises least. The intervals hold for all slopes at once.

    Returns:
        Each slope's two ends, which may be infinite. NaN if the test rejects `coef` itself, as it
        does when the model does not fit.
    """
    check_count("replicates", replicates)
    method, coef, sample, level = resampled((method, coef, sample, alpha))
    problem = standard_problem(sample)
    curves, coef = method.curves(problem), per_column("coef", coef, problem.x)
    # The test rejects if fewer than this many draws reach the statistic.
    rank = jnp.floor(level * (replicates + 1) * (1 + 1e-6)).astype(jnp.int32)

    def bounds(here: Process) -> tuple[Scalar, Scalar]:
        observed, draws = _against_null(key, method, curves, here, replicates)
        return observed, jnp.append(jnp.sort(draws), jnp.inf)[replicates - rank]

    def test(value: Scalar, slopes: Vector) -> Trial:
        return Trial(value, slopes, jnp.sqrt(safe_divide(*bounds(curves.as_given(slopes)))))

    here, whitening = curves.as_given(coef), problem.whitening
    observed, critical = bounds(here)
    bins, standard = here.bins(method.integrator()), coef * whitening.scale
    centred = replace(bins, edges=bins.edges + curves.origin(standard))
    jacobian = jacobian_at(curves, centred, standard)
    inverse = whitening.inverse(matmul(jacobian, jacobian.T))
    inverse /= jnp.outer(whitening.scale, whitening.scale)

    def end(search: tuple[Scalar, Vector, Scalar]) -> Scalar:
        value, trend, stride = search
        start = Trial(value, coef, jnp.sqrt(observed / critical))
        return interval_end(test, start, start, trend, jnp.ones_like(value), stride)

    # Were the distance a quadratic, the ends would be about two such strides out.
    strides = jnp.outer(jnp.sqrt(critical * jnp.diag(inverse)) / 2, jnp.array([-1, 1], coef.dtype))
    trends = inverse / jnp.diag(inverse)[:, None]
    searches = jnp.repeat(coef, 2), jnp.repeat(trends, 2, axis=0), strides.ravel()
    ends = jnp.where(rank > 0, lax.map(end, searches).reshape(-1, 2), strides)
    valid = method.is_valid(problem) & ~whitening.unidentified.any() & (observed <= critical)
    return nan_unless(valid & (critical > 0) & (level > 0) & (level < 1), ends)


def _against_null(
    key: PRNGKeyArray, method: MinDistance, curves: Curves, here: Process, replicates: int
) -> tuple[Scalar, Float[Array, " replicates"]]:
    """The distance and its replicates, on the same bins."""
    bins = here.bins(method.integrator())
    kept = before_the_ends(curves, here, bins)

    def length(stacked: Stacked) -> Scalar:
        return matmul(kept, stacked**2)

    observed = length(bins.stack(here.values[:, bins.middles]))
    return observed, null_draws(key, curves, here, bins, length, replicates)


def jacobian_at(curves: Curves, bins: Bins, coef: Vector) -> Float[Array, "p m"]:
    """`Curves.jacobian`, from a subsample of a large sample."""
    problem, weights = curves.problem, curves.curve_weights
    leverage = weights * problem.outcomes.weights
    few, (x, weights) = thinned(problem.outcomes, leverage, (problem.columns, weights))
    smaller = replace(problem, model=BoundLinear(x, x, None), outcomes=few)
    shrinkage = jnp.sqrt(problem.outcomes.row_count / few.row_count)  # V grows with the rows
    return shrinkage * Curves(smaller, weights, paper=curves.paper).jacobian(bins, coef)
