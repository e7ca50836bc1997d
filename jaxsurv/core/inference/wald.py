"""Joint tests of several slopes, and the errors of the differences between two fits' slopes."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.core.data.outcomes import cluster_numbers
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.equation.sandwich import Sandwich, by_unit
from jaxsurv.core.numerics import matmul, namespace, safe_divide
from jaxsurv.core.shapes import Matrix, Vector

# The root of a step function is only fixed to about this share of a standard error. With no
# such floor, two methods that are all but the same would seem to differ.
_ROUGHNESS = 0.1


def wald_statistic(estimate: Vector, cov: Matrix) -> Any:
    """`estimateᵀ cov⁻¹ estimate`, or NaN if `cov` is singular."""
    xp = namespace(cov)
    se = xp.sqrt(xp.diag(cov))
    positive, se = (se > 0).all(), xp.where(se > 0, se, 1)
    variances, axes = xp.linalg.eigh(xp.where(positive, cov / xp.outer(se, se), 0))
    statistic = (((estimate / se) @ axes) ** 2 / xp.maximum(variances, 1e-12)).sum()
    return xp.where(variances[0] < 1e-12, xp.nan, statistic)


def difference_sandwich(
    first: Float[Array, "n p"], second: Float[Array, "n p"], sample: Sample
) -> Sandwich:
    """That of the second fit's slopes less the first's, from the rows' influences on each."""
    _, outcomes = unpack(sample, structured=True)
    cluster = cluster_numbers(sample.cluster, outcomes)
    own, copies = by_unit(first.T, outcomes, cluster)
    change, _ = by_unit((second - first).T, outcomes, cluster)
    own, change = (safe_divide(part, jnp.sqrt(copies), copies > 0) for part in (own, change))
    units = copies.sum()
    cov = matmul(change, change.T) * units / (units - 1)
    cov = _at_least(cov, _ROUGHNESS**2 * matmul(own, own.T))
    # About the number of units if their influences are normal, and far fewer if a few dominate.
    kurtosis = safe_divide((change**2 / jnp.diag(cov)[:, None]) ** 2, copies).sum(axis=1)
    return Sandwich(cov, 1 / jnp.maximum(kurtosis / 3, 1 / (units - 1)), units)


def _at_least(cov: Matrix, floor: Matrix) -> Matrix:
    """Raises a covariance to `floor` in any direction in which it is below."""
    factor = jnp.linalg.cholesky(floor)
    solve = partial(jax.scipy.linalg.solve_triangular, factor, lower=True)
    ratios, axes = jnp.linalg.eigh(solve(solve(cov).T))
    back = matmul(factor, axes)
    return matmul(back * jnp.maximum(ratios, 1), back.T)
