"""The generalised product-limit curves of Yang (1997), and the distance that he minimises."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.estimators.min_distance import MinDistance
from jaxsurv.core.kernels.sorted import exit_cells, sorted_cells
from jaxsurv.core.kernels.table import survival_after
from jaxsurv.core.numerics import Rows, Scalar, nan_unless, product
from jaxsurv.core.sample import Sample, as_leaf, per_column, unpack
from jaxsurv.core.solver.problem import posed
from jaxsurv.core.yang.process import process, weighted_table
from jaxsurv.core.yang.search import curves_of


class WeightedCurves(eqx.Module):
    """Step functions on common times.

    Attributes:
        time: The distinct exit times, rising. Places left over come last, and hold +inf.
        survival: A column for each column of weights.
    """

    time: Rows
    survival: Float[Array, "n k"]


def generalised_product_limit(
    y: ArrayLike, event: ArrayLike, weights: ArrayLike, *, entry: ArrayLike | None = None
) -> WeightedCurves:
    """Equation (3): a product-limit curve for each column of `weights`, `(n, k)`, from one sort.

    If a weight is negative or a row is invalid, they are NaN.
    """
    curves: WeightedCurves = _weighted_curves(Sample(weights, y, event, entry=entry))
    return curves


@jax.jit
def _weighted_curves(sample: Sample) -> WeightedCurves:
    weights = jnp.reshape(sample.x, (len(sample.x), -1))
    used = (weights != 0).any(axis=1)
    columns, outcomes = unpack(
        Sample(weights, sample.y, sample.event, entry=sample.entry, weights=used)
    )
    cells = sorted_cells(outcomes)
    time, kept = exit_cells(cells, outcomes)
    curves = lax.map(lambda d: survival_after(weighted_table(cells, outcomes, d).hazard), columns)
    survival = nan_unless(outcomes.valid & (columns >= 0).all(), curves[:, kept].T)
    return WeightedCurves(jnp.where(kept >= 0, time[kept], jnp.inf), survival)


def distance(method: MinDistance, coef: ArrayLike, sample: Sample) -> Scalar:
    """Criterion (11) or (23) at `coef`, as `method` chooses. NaN if a row is invalid."""
    if not isinstance(method, MinDistance):
        raise TypeError(f"method must be a core.MinDistance, not {method!r}.")
    result: Scalar = _distance(method, as_leaf(coef), sample)
    return result


@jax.jit
def _distance(method: MinDistance, coef: ArrayLike, sample: Sample) -> Scalar:
    problem = posed(method, sample)
    curves = curves_of(method, problem)
    # From the covariates as given, because centring's rounding would break ties.
    fitted = product(per_column("coef", coef, problem.given), problem.given)
    found = process(problem.outcomes.shifted(fitted), curves.curve_weights, paper=curves.paper)
    sound = problem.outcomes.valid & ((problem.given >= 0).all() | (not curves.paper))
    return nan_unless(sound, found.distance(method.measure))
