"""From a sample to slopes, standard errors and a verdict."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, PRNGKeyArray

from jaxsurv.core.estimators.base import EquationEstimator, Estimator
from jaxsurv.core.estimators.rank import RankEstimator
from jaxsurv.core.estimators.weighted_least_squares import WeightedLeastSquares
from jaxsurv.core.inference.sandwich import (
    cluster_sandwich,
    fewest_df,
    row_sandwich,
    small_sample_factor,
)
from jaxsurv.core.numerics import (
    cast_floats,
    nan_unless,
    product,
    refuse_derivative,
)
from jaxsurv.core.outcomes import cluster_numbers, random_order
from jaxsurv.core.result import Fit
from jaxsurv.core.sample import Sample, as_leaf, per_column, unpack
from jaxsurv.core.solver.basis import standardised
from jaxsurv.core.solver.checks import fits_exactly
from jaxsurv.core.solver.estimate import by_search, in_closed_form
from jaxsurv.core.solver.status import Status
from jaxsurv.core.solver.verdict import verdict

_iterated = refuse_derivative(
    "core.fit cannot be differentiated. core.score(..., smooth=True) can be."
)


def fit(
    method: Estimator,
    sample: Sample,
    *,
    smooth: bool = False,
    start: ArrayLike | None = None,
    variance: bool = True,
    influence: bool = False,
    key: PRNGKeyArray | None = None,
) -> Fit:
    """Finds the slopes at which `score` crosses zero, and tests that they are a true root.

    Args:
        method: An estimator, such as `Gehan()`.
        sample: The rows.
        smooth: Solve the binned equation in place of the exact one.
        start: Slopes to start from. By default Gehan starts at zero, and the others at its root.
        variance: Whether to report `cov` and `df`.
        influence: Whether to report `influence`.
        key: Seeds an adaptive method's split or folds. By default, `jax.random.key(0)`.
    """
    if not isinstance(method, Estimator):
        raise TypeError(f"method must be an estimator such as core.Gehan(), not {method!r}.")
    result: Fit = _fit(method, sample, as_leaf(start), key, smooth, variance, influence)
    return result


@partial(jax.jit, static_argnames=("smooth", "variance", "influence"))
def _fit(
    method: Estimator,
    sample: Sample,
    start: ArrayLike | None,
    key: PRNGKeyArray | None,
    smooth: bool,
    variance: bool,
    influence: bool,
) -> Fit:
    method, sample = _iterated((method, sample))
    columns, outcomes = unpack(sample)
    if not outcomes.frequency:
        largest = outcomes.weights.max()
        outcomes = outcomes.reweighted(outcomes.weights / jnp.where(largest > 0, largest, 1))
    columns, basis = standardised(columns, outcomes, on_events=isinstance(method, RankEstimator))
    if start is not None:
        start = per_column("start", lax.stop_gradient(start), columns) * basis.spread
    if isinstance(method, WeightedLeastSquares):
        found = in_closed_form(method, columns, outcomes)
    else:
        assert isinstance(method, EquationEstimator)
        order = random_order(key, outcomes, sample.cluster)
        found = by_search(
            cast_floats(method, columns.dtype), columns, outcomes, basis, start, order, smooth
        )

    status, suspect = verdict(outcomes, basis, found.findings)

    def unless(fault: Bool[Array, ""], failure: Status) -> Array:
        return jnp.where((status <= Status.WEAK_ROOT) & fault, failure.value, status)

    sandwich = row_sandwich(found.influence, outcomes)
    status = unless(fits_exactly(found.coef, sandwich.cov, outcomes), Status.NO_SPREAD)
    if variance and sample.cluster is not None:
        cluster = cluster_numbers(sample.cluster, outcomes)
        sandwich = cluster_sandwich(found.influence, outcomes, cluster)
        status = unless(sandwich.units <= len(columns), Status.TOO_FEW_CLUSTERS)
    else:
        fewest = fewest_df(columns, basis.to_coef(basis.directions), outcomes)
        sandwich = replace(sandwich, df=jnp.maximum(sandwich.df, fewest))
    cov = sandwich.cov * small_sample_factor(outcomes, len(columns)) * found.inflation

    location, intercept = found.location, None
    if location is not None:
        intercept = location.centre - (product(found.coef, basis.mean) if found.centred else 0)
        intercept = -intercept if sample.reversed_time else intercept
    result = Fit(
        coef=found.coef / basis.spread,
        intercept=intercept,
        unseen_tail=None if location is None else location.unseen,
        early_collapse=None if location is None else location.collapsed,
        cov=cov / jnp.outer(basis.spread, basis.spread) if variance else None,
        df=sandwich.df if variance else None,
        status=status,
        suspect=suspect,
        steps=found.steps,
        fallback=found.fallback,
        pilot=found.pilot / basis.spread,
        influence=found.influence.T / basis.spread if influence else None,
    )
    return nan_unless(result.converged, result)
