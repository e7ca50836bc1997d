"""The estimating function, its variance, and the score regions (5.2) of Lai & Ying (1994)."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsurv.core.batches import batchable
from jaxsurv.core.data.outcomes import Outcomes, cluster_numbers, random_order
from jaxsurv.core.data.sample import Sample, is_structured, unpack, values_in
from jaxsurv.core.equation.crossfit import Pilots, pilot_residuals
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.equation.weighting import Weighting
from jaxsurv.core.estimators.base import Estimator, Needs
from jaxsurv.core.estimators.estimating_equation import with_score
from jaxsurv.core.estimators.registry import check_support
from jaxsurv.core.inference.score_search import Trial, first_trend, interval_end, trial
from jaxsurv.core.inference.score_tests import (
    ScoreTester,
    chi_squared,
    martingale_variance,
    robust_variance,
)
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.linear import BoundLinear, per_column
from jaxsurv.core.models.problem import standard_problem
from jaxsurv.core.models.stratified import within_strata
from jaxsurv.core.numerics import cast_floats, matmul, nan_unless
from jaxsurv.core.result import Fit
from jaxsurv.core.risk.binned import anchored_axis, fitted_axis
from jaxsurv.core.risk.derivatives import by_equal_weights
from jaxsurv.core.shapes import Columns, Free, Indices, Matrix, Rows, Scalar, Vector
from jaxsurv.core.tracing import compiled, refuse_derivative

_learnt = refuse_derivative(
    "What this method learns for its exact score rests on quantiles, which are step functions. "
    "Differentiate core.score(..., smooth=True) instead."
)
_searched = refuse_derivative(
    "A score interval ends at a step of the exact score, and has no useful derivative. "
    "Differentiate the coef of core.fit(..., smooth=True) instead."
)


@compiled("smooth", method=with_score)
def score(
    method: Estimator,
    coef: ArrayLike,
    sample: Sample,
    *,
    smooth: bool = False,
    pilot: ArrayLike | None = None,
    key: PRNGKeyArray | None = None,
) -> Vector:
    """The estimating function `S(coef)`: (1.5) of Lai & Ying (1991), or minus their (2.26) of 1994.

    Args:
        method: An estimator, such as `Gehan()`.
        coef: The slopes, one for each column of `sample.x`.
        sample: The rows.
        smooth: Use the binned kernel, whose score is continuous and can be differentiated.
        pilot: The slopes at which a method learns its scale or score, as `Fit.pilot` gives them.
            By default, `coef`.
        key: As for `fit`.

    Returns:
        One sum over events for each covariate, not divided by `n`. NaN if a row is invalid.

    Examples:
        >>> from jaxsurv import core
        >>> sample = core.Sample([0, 0, 1, 1], [1.0, 2.0, 3.0, 4.0], [1, 1, 1, 1])
        >>> core.score(core.Gehan(), 0.0, sample).tolist()
        [-4.0]
    """
    equation, coef = _equation(method, coef, sample, pilot, key, binned=smooth)
    value = equation.score(coef, anchored_axis(equation.residuals(coef)) if smooth else None)
    valid = equation.outcomes.valid & jnp.isfinite(coef).all()
    return nan_unless(valid, value, inputs=(method, coef, sample, pilot))


def score_variance(
    method: Estimator,
    coef: ArrayLike,
    sample: Sample,
    *,
    pilot: ArrayLike | None = None,
    key: PRNGKeyArray | None = None,
) -> Matrix:
    """Returns the variance of `score` if `coef` is true: `n` times (5.1) of Lai & Ying (1994).

    With clusters or unequal sampling weights it is the sum of the units' squared contributions.
    """
    return _moments(method, coef, sample, pilot, key)[0]


def score_statistic(
    method: Estimator,
    coef: ArrayLike,
    sample: Sample,
    *,
    pilot: ArrayLike | None = None,
    key: PRNGKeyArray | None = None,
) -> Scalar:
    """Returns `SᵀV⁻¹S` at `coef`. The region (5.2) is where it is below a chi-squared quantile."""
    return _moments(method, coef, sample, pilot, key)[1]


@compiled(method=with_score)
def score_interval(
    method: Estimator,
    fit: Fit,
    sample: Sample,
    *,
    alpha: float = 0.05,
    key: PRNGKeyArray | None = None,
) -> Float[Array, "p 2"]:
    """For each slope, the values around `fit.coef` that the score test accepts at level `alpha`.

    The other slopes are refitted at each. `method`, `sample` and `key` must be the fit's.

    Returns:
        Each slope's two ends. One is infinite if the test still accepts 1,000 standard errors out.
    """
    method, fit, sample, alpha = _searched((method, fit, sample, alpha))
    if fit.cov is None or not fit.linear:
        raise ValueError("Score intervals need a fit of the linear model, with variance=True.")
    return batchable(lambda: _intervals(method, fit, sample, alpha, key), values=values_in(sample))


def _intervals(
    method: Estimator, fit: Fit, sample: Sample, alpha: float, key: PRNGKeyArray | None
) -> Float[Array, "p 2"]:
    assert fit.cov is not None
    tester = tester_of(method, fit, sample, key)
    critical = -ndtri(jnp.asarray(alpha, tester.scale.dtype) / 2)

    def interval(slope: tuple[Free, Scalar, Scalar]) -> Array:
        tested, value, error = slope
        test, trend = partial(trial, tester, tested, refit=True), first_trend(tester, tested)
        estimate = Trial(value, tester.estimate, 0 * value)
        zero = test(0 * value, tester.estimate - value * trend)
        end = partial(interval_end, test, estimate, zero, trend, critical)
        ends: Array = lax.map(end, jnp.stack([-error, error]))
        return ends

    slopes = cast_floats((jnp.eye(fit.coef.size, dtype=bool), fit.coef, fit.se), critical.dtype)
    valid = jnp.isfinite(fit.cov).all() & (alpha > 0) & (alpha < 1)
    return nan_unless(valid, jnp.asarray(lax.map(interval, slopes)))


def tester_of(method: Estimator, fit: Fit, sample: Sample, key: PRNGKeyArray | None) -> ScoreTester:
    """A `Fit` does not keep its equation, so this makes it again."""
    problem = standard_problem(sample, method.centring, key=key, structured=True)
    whitening, scale = problem.whitening, problem.whitening.scale
    coef = per_column("coef", fit.coef, problem.x) * scale
    pilot = _pilots(fit.pilot, problem.x) * scale
    equation = cast_floats(with_score(method), coef.dtype).equation_at(problem, pilot)
    axis = fitted_axis(equation.residuals(coef))
    jacobian = whitening.along(equation.linearise(coef, axis).jacobian(whitening.directions))
    precision = jnp.linalg.inv(jnp.asarray(fit.cov, coef.dtype) * jnp.outer(scale, scale))
    return ScoreTester.of(equation, problem, axis, coef, whitening.inverse(jacobian), precision)


@compiled(method=with_score)
def _moments(
    method: Estimator,
    coef: ArrayLike,
    sample: Sample,
    pilot: ArrayLike | None,
    key: PRNGKeyArray | None,
) -> tuple[Matrix, Scalar]:
    outcomes, weights = unpack(sample, structured=True)[1], sample.weights
    rest = method, coef, replace(sample, weights=None), pilot, key
    if sample.cluster is not None:
        return _both_moments(weights, rest)[1]
    if outcomes.frequency or weights is None:
        return _both_moments(weights, rest, robust=False)[0]
    found: tuple[Matrix, Scalar] = by_equal_weights(
        _both_moments, outcomes.equally_weighted, weights, rest
    )
    return found


def _both_moments(
    weights: Rows | None, rest: Any, *, robust: bool = True
) -> tuple[tuple[Matrix, Scalar], ...]:
    """The variance and the statistic: by the martingale's formula, and then by the robust one."""
    method, coef, sample, pilot, key = rest
    equation, coef = _equation(method, coef, replace(sample, weights=weights), pilot, key)
    outcomes, columns = equation.outcomes, equation.model.columns(coef)
    parts, cluster = equation.components(coef, None), cluster_numbers(sample.cluster, outcomes)
    value = matmul(columns, equation.total([part.row_scores() for part in parts]))
    variances = [martingale_variance(parts, columns)]
    if robust:
        comparable = (jnp.diag(variances[0]) > 0).all()
        variances.append(robust_variance(parts, columns, outcomes, cluster) * comparable)
    valid = outcomes.valid & jnp.isfinite(coef).all()
    moments = tuple((one, chi_squared(value, one)) for one in variances)
    return nan_unless(valid, moments, inputs=(method, weights))


def _equation(
    method: Estimator,
    coef: ArrayLike,
    sample: Sample,
    pilot: ArrayLike | None,
    key: PRNGKeyArray | None,
    *,
    binned: bool = False,
) -> tuple[Equation, Vector]:
    x, outcomes = unpack(sample, weightless=binned, structured=True)
    if is_structured(sample):
        check_support(method, Needs.of_rows(outcomes, len(x)))
    if outcomes.strata is not None and with_score(method).learns:
        x, outcomes = within_strata(x, outcomes)
    method, coef = cast_floats(with_score(method), x.dtype), per_column("coef", coef, x)
    pilot = coef if pilot is None else _pilots(pilot, x)
    # An exact score that learns nothing ignores the centre, whose rounding would break its ties.
    centring = method.centring if binned or method.learns else Centring.COLUMNS_ONLY
    model = BoundLinear.of(x, outcomes, centring)
    order = random_order(key, outcomes, cluster_numbers(sample.cluster, outcomes))
    residuals = pilot_residuals(model, outcomes, pilot, order)
    weighting = weighting_at(method, residuals, order, smooth=binned)
    return Equation(weighting, model, outcomes), coef


def _pilots(pilot: ArrayLike, x: Columns) -> Pilots:
    """A split fit has one for each half."""
    pilots = jnp.asarray(pilot, x.dtype)
    return pilots if pilots.shape == (2, len(x)) else per_column("pilot", pilot, x)


def weighting_at(
    method: Estimator, residuals: Outcomes, order: Indices, *, smooth: bool
) -> Weighting:
    """The score function that suits these residuals. No derivative finds it frozen."""
    scored = with_score(method)
    if not scored.learns:
        return scored.weighting(lax.stop_gradient(residuals), order)
    if smooth:
        return scored.smooth_weighting(residuals, order)
    scored, residuals = _learnt((scored, residuals))
    return scored.weighting(residuals, order)
