"""The generalised product-limit curves of Yang (1997), and the distance that he minimises."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.estimators.base import is_estimator
from jaxsurv.core.estimators.min_distance.estimator import MinDistance
from jaxsurv.core.estimators.min_distance.process import process, weighted_table
from jaxsurv.core.models.linear import linear_residuals, per_column
from jaxsurv.core.models.problem import standard_problem
from jaxsurv.core.numerics import Rows, Scalar, nan_unless
from jaxsurv.core.risk.sorted import exit_cells, sorted_cells
from jaxsurv.core.risk.table import survival_after
from jaxsurv.core.tracing import compiled


class WeightedCurves(eqx.Module):
    """Step functions on common times.

    Attributes:
        time: The distinct exit times, rising. Places left over come last, and hold +inf.
        survival: A column for each column of weights.
    """

    time: Rows
    survival: Float[Array, "n k"]


@compiled()
def generalised_product_limit(
    y: ArrayLike, event: ArrayLike, weights: ArrayLike, *, entry: ArrayLike | None = None
) -> WeightedCurves:
    """Equation (3): a product-limit curve for each column of `weights`, `(n, k)`, from one sort.

    Returns:
        The curves on their common times. NaN if a weight is negative or a row is invalid.
    """
    weights = jnp.reshape(weights, (len(jnp.asarray(weights)), -1))
    used = (weights != 0).any(axis=1)
    columns, outcomes = unpack(Sample(weights, y, event, entry=entry, weights=used))
    cells = sorted_cells(outcomes)
    time, kept = exit_cells(cells, outcomes)
    curves = lax.map(lambda d: survival_after(weighted_table(cells, outcomes, d).hazard), columns)
    survival = nan_unless(outcomes.valid & (columns >= 0).all(), curves[:, kept].T)
    return WeightedCurves(jnp.where(kept >= 0, time[kept], jnp.inf), survival)


def _with_distance(method: object) -> object:
    if not (is_estimator(method) and hasattr(method, "curve_weights")):
        raise TypeError(f"method must be a core.MinDistance, not {method!r}.")
    return method


@compiled(method=_with_distance)
def distance(method: MinDistance, coef: ArrayLike, sample: Sample) -> Scalar:
    """Returns criterion (11) or (23) at `coef`, as `method` chooses. NaN if a row is invalid."""
    problem = standard_problem(sample)
    curves, x = method.curves(problem), problem.x
    # From the covariates as given, because centring's rounding would break ties.
    residuals = linear_residuals(per_column("coef", coef, x), x, problem.outcomes)
    found = process(residuals, curves.curve_weights, paper=curves.paper)
    valid = problem.outcomes.valid & ((x >= 0).all() | method.supports.negative_covariates)
    return nan_unless(valid, found.distance(method.measure))
