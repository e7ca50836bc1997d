"""The public estimating function, its variance, and the confidence region that they give."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsurv.core.equation import Equation
from jaxsurv.core.estimators.base import EquationEstimator, Estimator
from jaxsurv.core.inference import regions
from jaxsurv.core.kernels.binned import tied_axis
from jaxsurv.core.numerics import Matrix, Scalar, Vector, cast_floats, nan_unless, product, ratio
from jaxsurv.core.outcomes import cluster_numbers, random_order
from jaxsurv.core.result import Fit
from jaxsurv.core.sample import Sample, as_leaf, per_column, unpack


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
    """
    result: Vector = _score(_checked(method), as_leaf(coef), sample, as_leaf(pilot), key, smooth)
    return result


def score_variance(
    method: Estimator,
    coef: ArrayLike,
    sample: Sample,
    *,
    pilot: ArrayLike | None = None,
    key: PRNGKeyArray | None = None,
) -> Matrix:
    """The variance of `score` if `coef` is true: `n` times (5.1) of Lai & Ying (1994).

    With clusters or unequal sampling weights it is the sum of the units' squared contributions.
    """
    result: Matrix = _moments(_checked(method), as_leaf(coef), sample, as_leaf(pilot), key)[1]
    return result


def score_statistic(
    method: Estimator,
    coef: ArrayLike,
    sample: Sample,
    *,
    pilot: ArrayLike | None = None,
    key: PRNGKeyArray | None = None,
) -> Scalar:
    """`SᵀV⁻¹S` at `coef`. The joint region (5.2) is where it is below a chi-squared quantile."""
    result: Scalar = _moments(_checked(method), as_leaf(coef), sample, as_leaf(pilot), key)[2]
    return result


def score_interval(
    method: Estimator,
    fit: Fit,
    sample: Sample,
    *,
    alpha: float = 0.05,
    key: PRNGKeyArray | None = None,
) -> Float[Array, "p 2"]:
    """For each slope, the values around `fit.coef` that the score test accepts at level `alpha`.

    The other slopes follow as the covariance says. An end is infinite if the test still accepts
    at 12 standard errors. `method`, `sample` and `key` must be those of the fit.
    """
    if fit.cov is None:
        raise ValueError("Intervals need a fit made with variance=True.")
    result: Array = _interval(_checked(method), fit.coef, fit.cov, fit.pilot, sample, key, alpha)
    return result


def _checked(method: object) -> EquationEstimator:
    if not isinstance(method, EquationEstimator):
        raise TypeError(
            f"method must be a rank or M-estimator such as core.Gehan(), not {method!r}."
        )
    return method


def _equation(
    method: EquationEstimator,
    coef: ArrayLike,
    sample: Sample,
    pilot: ArrayLike | None,
    key: PRNGKeyArray | None,
    *,
    binned: bool = False,
) -> tuple[Equation, Vector]:
    columns, outcomes = unpack(sample)
    coef = per_column("coef", coef, columns)
    pilot = coef if pilot is None else per_column("pilot", pilot, columns)

    def centred_by(weights: Array) -> Array:
        return columns - ratio(product(columns, weights), weights.sum(), weights.any())[:, None]

    centred = centred_by(outcomes.weights)
    if method.learns:
        predictors = columns if method.anchored else centred
    else:
        # A slope must not slide the events along a fixed axis; but centring's rounding would
        # break the exact score's ties.
        predictors = centred_by(outcomes.event_weights) if binned else columns
    residuals = lax.stop_gradient(outcomes.shifted(product(pilot, predictors)))
    order = random_order(key, outcomes, cluster_numbers(sample.cluster, outcomes))
    weighting = cast_floats(method, columns.dtype).prepare(residuals, order)
    return Equation(weighting, centred, predictors, outcomes), coef


def _tester(equation: Equation, sample: Sample) -> regions.Tester:
    cluster = cluster_numbers(sample.cluster, equation.outcomes)
    return regions.Tester(equation, cluster, weighted=sample.weights is not None)


@partial(jax.jit, static_argnames="smooth")
def _score(
    method: EquationEstimator,
    coef: ArrayLike,
    sample: Sample,
    pilot: ArrayLike | None,
    key: PRNGKeyArray | None,
    smooth: bool,
) -> Vector:
    equation, coef = _equation(method, coef, sample, pilot, key, binned=smooth)
    value = equation.score(coef, tied_axis(equation.residuals(coef)) if smooth else None)
    return nan_unless(equation.outcomes.valid & jnp.isfinite(coef).all(), value)


@jax.jit
def _moments(
    method: EquationEstimator,
    coef: ArrayLike,
    sample: Sample,
    pilot: ArrayLike | None,
    key: PRNGKeyArray | None,
) -> tuple[Vector, Matrix, Scalar]:
    equation, coef = _equation(method, coef, sample, pilot, key)
    value, variance = _tester(equation, sample).moments(coef, equation.columns)
    sound = equation.outcomes.valid & jnp.isfinite(coef).all()
    return nan_unless(sound, (value, variance, regions.chi_squared(value, variance)))


@jax.jit
def _interval(
    method: EquationEstimator,
    coef: Vector,
    cov: Matrix,
    pilot: Vector,
    sample: Sample,
    key: PRNGKeyArray | None,
    alpha: float,
) -> Float[Array, "p 2"]:
    equation, coef = _equation(method, coef, sample, pilot, key, binned=True)
    ends = regions.intervals(_tester(equation, sample), coef, cov, alpha)
    return nan_unless(jnp.isfinite(cov).all() & (alpha > 0) & (alpha < 1), ends)
