"""The public estimating function, its variance, and the confidence region that they give."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsurv.core.data.outcomes import cluster_numbers, random_order
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.estimators.estimating_equation import with_score
from jaxsurv.core.inference import regions
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.linear import BoundLinear, per_column
from jaxsurv.core.numerics import Matrix, Scalar, Vector, cast_floats, nan_unless
from jaxsurv.core.result import Fit
from jaxsurv.core.risk.binned import anchored_axis
from jaxsurv.core.tracing import compiled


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
    return nan_unless(equation.outcomes.valid & jnp.isfinite(coef).all(), value)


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

    The other slopes follow as the covariance says. `method`, `sample` and `key` must be the fit's.

    Returns:
        Each slope's lower and upper end. One is infinite if the test accepts 12 standard errors out.
    """
    if fit.cov is None or not fit.linear:
        raise ValueError("Score intervals need a fit of the linear model, with variance=True.")
    equation, coef = _equation(method, fit.coef, sample, fit.pilot, key, binned=True)
    ends = regions.intervals(regions.ScoreTester.of(equation, sample), coef, fit.cov, alpha)
    return nan_unless(jnp.isfinite(fit.cov).all() & (alpha > 0) & (alpha < 1), ends)


@compiled(method=with_score)
def score_profile(
    method: Estimator, fit: Fit, sample: Sample, slope: int, errors: Any, key: PRNGKeyArray
) -> tuple[Array, Array]:
    """The values of one slope at so many standard `errors` from the fit, and their statistics."""
    assert fit.cov is not None
    equation, coef = _equation(method, fit.coef, sample, fit.pilot, key)
    path = coef + jnp.outer(errors, fit.cov[slope] / jnp.sqrt(fit.cov[slope, slope]))
    return path[:, slope], regions.profile(regions.ScoreTester.of(equation, sample), path, errors)


@compiled(method=with_score)
def _moments(
    method: Estimator,
    coef: ArrayLike,
    sample: Sample,
    pilot: ArrayLike | None,
    key: PRNGKeyArray | None,
) -> tuple[Matrix, Scalar]:
    equation, coef = _equation(method, coef, sample, pilot, key)
    value, variance = regions.ScoreTester.of(equation, sample).moments(coef)
    valid = equation.outcomes.valid & jnp.isfinite(coef).all()
    return nan_unless(valid, (variance, regions.chi_squared(value, variance)))


def _equation(
    method: Estimator,
    coef: ArrayLike,
    sample: Sample,
    pilot: ArrayLike | None,
    key: PRNGKeyArray | None,
    *,
    binned: bool = False,
) -> tuple[Equation, Vector]:
    x, outcomes = unpack(sample)
    method, coef = cast_floats(with_score(method), x.dtype), per_column("coef", coef, x)
    pilot = coef if pilot is None else per_column("pilot", pilot, x)
    # An exact score that learns nothing ignores the centre, whose rounding would break its ties.
    centring = method.centring if binned or method.learns else Centring.COLUMNS_ONLY
    model = BoundLinear.of(x, outcomes, centring)
    residuals = lax.stop_gradient(model.residuals(pilot, outcomes))
    order = random_order(key, outcomes, cluster_numbers(sample.cluster, outcomes))
    return Equation(method.weighting(residuals, order), model, outcomes), coef
