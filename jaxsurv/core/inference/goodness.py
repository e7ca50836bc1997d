"""Tests whether one shift of the residuals' distribution fits every value of the covariates."""

from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsurv.core.batches import check_count
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.estimators.min_distance.estimator import MinDistance, with_distance
from jaxsurv.core.estimators.min_distance.measure import Integrator
from jaxsurv.core.estimators.min_distance.process import Curves, whitened
from jaxsurv.core.inference.distance_null import (
    Stacked,
    before_the_ends,
    null_draws,
    p_value,
    resampled,
)
from jaxsurv.core.inference.distance_tests import DistanceTest, jacobian_at
from jaxsurv.core.models.base import Model
from jaxsurv.core.models.linear import per_column
from jaxsurv.core.models.problem import Problem, standard_problem
from jaxsurv.core.numerics import matmul, nan_unless, normalised
from jaxsurv.core.shapes import Scalar
from jaxsurv.core.tracing import compiled


class FitTest(eqx.Module):
    """What `goodness_of_fit` returns. A small p-value means that the model does not fit.

    Attributes:
        statistic: The distance (23) that the slopes cannot remove, with curves weighted by the
            covariates and by their squares.
        p_value: Its resampled p-value.
        paper_statistic: Yang's own: the distance (11) at the fit, with the covariates as weights.
        paper_p_value: Its resampled p-value.
    """

    statistic: Scalar
    p_value: Scalar
    paper_statistic: Scalar
    paper_p_value: Scalar


@compiled("replicates", method=lambda method: None if method is None else with_distance(method))
def goodness_of_fit(
    key: PRNGKeyArray,
    coef: ArrayLike,
    sample: Sample,
    *,
    method: MinDistance | None = None,
    replicates: int = 999,
) -> FitTest:
    """Yang's (1997) test of the model, and one of ours, after any method's fit. It needs no refit.

    Each replicate gives every row's or cluster's part of the process a random sign. Beyond
    1,024 of them, several share a part, so that more rows make a replicate no dearer.

    Args:
        key: Seeds the signs.
        coef: The fitted slopes.
        sample: The rows.
        method: The criterion of `paper_statistic`, by default `MinDistance(curve_weights="paper")`.
            A column of `D` that goes below 0 is shifted to start there.
        replicates: How many draws the p-values rest on.

    Returns:
        Two statistics and their p-values. NaN if a row is invalid or the covariates are collinear.
    """
    ours = with_squares(key, coef, sample, replicates=replicates)
    yangs = yangs_own(key, coef, sample, method, replicates=replicates)
    return FitTest(ours.statistic, ours.p_value, yangs.statistic, yangs.p_value)


def with_squares(
    key: PRNGKeyArray,
    coef: ArrayLike,
    sample: Sample,
    model: Model | None = None,
    *,
    replicates: int,
) -> DistanceTest:
    """It takes subjects, and a `model` with a coefficient for each column, but no strata."""
    check_count("replicates", replicates)
    coef, sample = resampled((coef, sample))
    start, pooled = None if model is None else coef, sample.stratum is None
    problem = standard_problem(sample, model=model, start=start, structured=pooled)
    coef = per_column("coef", coef, problem.columns) * problem.whitening.scale
    curves = Curves(problem, _and_squares(problem))
    here = curves.at(coef)
    bins = here.bins(Integrator("estimated"))
    if model is None and sample.subject is None:
        remainder = _remainder(jacobian_at(curves, bins, coef))
    else:  # a subsample of the rows would not do
        remainder = _remainder(curves.jacobian(bins, coef))
    found = remainder(bins.stack(here.means(bins)))
    p = p_value(found, null_draws(key, curves, here, bins, remainder, replicates))
    valid = problem.outcomes.valid & ~problem.whitening.unidentified.any() & jnp.isfinite(p)
    return nan_unless(valid, DistanceTest(found, p))


def yangs_own(
    key: PRNGKeyArray,
    coef: ArrayLike,
    sample: Sample,
    method: MinDistance | None,
    *,
    replicates: int,
) -> DistanceTest:
    """The p-value takes as given the part of `M(coef)` that a change of slopes would remove.

    That part depends on which method gave `coef`, and is about zero at the minimum of `M`.
    """
    check_count("replicates", replicates)
    method, coef, sample = resampled((method or MinDistance(curve_weights="paper"), coef, sample))
    problem = standard_problem(sample)
    d = method.matrix(problem)
    d = -d if sample.reversed_time and method.curve_matrix is None else d
    d -= d.min(axis=1, keepdims=True, initial=0)
    method, slopes = replace(method, curve_matrix=d.T), per_column("coef", coef, problem.x)

    curves, coef = method.curves(problem), slopes * problem.whitening.scale
    here = curves.as_given(slopes)
    bins = here.bins(method.integrator())
    kept = before_the_ends(curves, here, bins)
    centred = replace(bins, edges=bins.edges + curves.origin(coef))
    remainder = _remainder(kept * jacobian_at(curves, centred, coef))
    draws = null_draws(key, curves, here, bins, lambda v: remainder(kept * v), replicates)
    p = p_value(remainder(kept * bins.stack(here.values[:, bins.middles])), draws)
    valid = method.is_valid(problem) & ~problem.whitening.unidentified.any() & jnp.isfinite(p)
    return nan_unless(valid, DistanceTest(here.distance(method.integrator()), p))


def _remainder(jacobian: Float[Array, "p m"]) -> Callable[[Stacked], Scalar]:
    """The squared length of the part of `V` that no change of slopes can remove."""
    span = jnp.linalg.qr(jacobian.T)[0]
    return lambda v: ((v - matmul(span, matmul(v, span))) ** 2).sum()


def _and_squares(problem: Problem) -> Float[Array, "q n"]:
    """The whitened covariates, then what their squares add: nothing, for a binary one."""
    weights = normalised(problem.outcomes.weights)
    plain, squares = whitened(problem.columns, problem.outcomes), problem.columns**2
    squares /= jnp.sqrt(matmul(squares**2, weights))[:, None]
    rest = squares - matmul(matmul(squares * weights, plain.T), plain)
    return jnp.concatenate([plain, whitened(rest, problem.outcomes)])
