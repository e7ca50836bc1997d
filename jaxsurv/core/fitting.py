"""From a sample to slopes, standard errors and a verdict."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, PRNGKeyArray

from jaxsurv.core.double.conditional import by_conditional_means
from jaxsurv.core.double.ren_gu import by_signed_masses
from jaxsurv.core.estimators.base import EquationEstimator, Estimator
from jaxsurv.core.estimators.m import FixedShape
from jaxsurv.core.estimators.min_distance import MinDistance
from jaxsurv.core.estimators.ren_gu import RenGu
from jaxsurv.core.estimators.weighted_least_squares import WeightedLeastSquares
from jaxsurv.core.inference.sandwich import (
    cluster_sandwich,
    fewest_df,
    row_sandwich,
    small_sample_factor,
)
from jaxsurv.core.numerics import Vector, cast_floats, nan_unless, product, refuse_derivative
from jaxsurv.core.result import Fit
from jaxsurv.core.sample import Sample, as_leaf, per_column
from jaxsurv.core.smooth import smooth_root, without_derivative
from jaxsurv.core.solver.checks import fits_exactly
from jaxsurv.core.solver.estimate import Estimate, by_search, in_closed_form
from jaxsurv.core.solver.problem import Problem, posed, with_left_events
from jaxsurv.core.solver.status import Status
from jaxsurv.core.solver.verdict import verdict
from jaxsurv.core.yang.search import by_distance

_iterated = refuse_derivative(
    "An exact fit is the root of a step function, and has no useful derivative. Differentiate "
    "core.fit(..., smooth=True), with a rank or M-estimator."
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
    """Finds the slopes at which `score` crosses zero, or `distance` is least, and tests them.

    Args:
        method: An estimator, such as `Gehan()`.
        sample: The rows.
        smooth: Solve the binned equation, so that `coef` and `intercept` can be differentiated.
        start: Slopes to start from. By default Gehan starts at zero, and the others at its root.
        variance: Whether to report `cov` and `df`. `RenGu` has none: use `bootstrap`.
        influence: Whether to report `influence`.
        key: Seeds an adaptive method's split or folds. By default, `jax.random.key(0)`.
    """
    check_method(method)
    result: Fit = _fit(method, sample, as_leaf(start), key, smooth, variance, influence)
    return result


def check_method(method: object) -> None:
    if not isinstance(method, Estimator):
        raise TypeError(f"method must be an estimator such as core.Gehan(), not {method!r}.")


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
    live = method, sample
    method, sample = lax.stop_gradient(live) if smooth else _iterated(live)
    problem = posed(method, sample)
    basis, outcomes = problem.basis, with_left_events(problem.outcomes)
    if start is not None:
        start = per_column("start", lax.stop_gradient(start), problem.columns) * basis.spread
    found = _estimate(cast_floats(method, outcomes.y.dtype), problem, start, key, smooth)
    status, suspect = verdict(outcomes, basis, found.findings)

    def unless(fault: Bool[Array, ""], failure: Status) -> Array:
        return jnp.where((status <= Status.WEAK_ROOT) & fault, failure.value, status)

    cov = df = moves = None
    if found.influence is not None:
        sandwich = (
            found.search.sandwich if found.search else row_sandwich(found.influence, outcomes)
        )
        status = unless(fits_exactly(found.coef, sandwich.cov, outcomes), Status.NO_SPREAD)
        if variance and problem.cluster is not None:
            sandwich = cluster_sandwich(found.influence, outcomes, problem.cluster)
            status = unless(sandwich.units <= found.coef.size, Status.TOO_FEW_CLUSTERS)
        else:
            fewest = fewest_df(problem.columns, basis.to_coef(basis.directions), outcomes)
            sandwich = replace(sandwich, df=jnp.maximum(sandwich.df, fewest))
        if variance:
            factor = small_sample_factor(outcomes, found.coef.size) * found.inflation
            cov, df = sandwich.cov * factor / jnp.outer(basis.spread, basis.spread), sandwich.df
            in_range = jnp.isfinite(cov).all() & (jnp.diag(cov) > 0).all()
            status = unless(~in_range, Status.INVALID_INPUT)
        moves = found.influence.T / basis.spread if influence else None

    location, intercept = found.location, None
    if location is not None:
        intercept = location.centre - (0 if problem.anchored else product(found.coef, basis.mean))
    coef = found.coef / basis.spread
    if smooth:
        assert found.search is not None
        live_method: Any = cast_floats(live[0], coef.dtype)
        coef, intercept, reached = smooth_root(live_method, live[1], problem, found.search)
        status = unless(~reached, Status.NO_ROOT)
        cov, df, moves = without_derivative((cov, df, moves), coef)
    result = Fit(
        coef=coef,
        intercept=-intercept if sample.reversed_time and intercept is not None else intercept,
        unseen_tail=None if location is None else location.unseen,
        early_collapse=None if location is None else location.collapsed,
        cov=cov,
        df=df,
        status=status,
        suspect=suspect,
        steps=found.steps,
        fallback=jnp.asarray(found.fallback),
        pilot=found.pilot / basis.spread,
        influence=moves,
    )
    return nan_unless(result.converged, result)


def _estimate(
    method: Estimator,
    problem: Problem,
    start: Vector | None,
    key: PRNGKeyArray | None,
    smooth: bool,
) -> Estimate:
    doubly = problem.outcomes.left is not None
    if isinstance(method, EquationEstimator) and not doubly:
        return by_search(method, problem, start, key, smooth)
    if smooth:
        raise ValueError("smooth=True is for the rank and M-estimators, with no left censoring.")
    if isinstance(method, RenGu):
        return by_signed_masses(method, problem)
    if doubly:
        if not takes_left_censoring(method):
            raise ValueError(
                f"{method!r} does not take left censoring. BuckleyJames, Huber and CustomM do, "
                "with no taper, and so does RenGu."
            )
        assert isinstance(method, FixedShape)
        return by_conditional_means(method, problem, start)
    if isinstance(method, MinDistance):
        return by_distance(method, problem, start)
    assert isinstance(method, WeightedLeastSquares)
    return in_closed_form(method, problem)


def takes_left_censoring(method: Estimator) -> bool:
    return isinstance(method, RenGu) or (isinstance(method, FixedShape) and method.taper is None)
