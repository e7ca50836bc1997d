"""The estimating function, its variance, and the score regions (5.2) of Lai & Ying (1994)."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsurv.core.data.outcomes import cluster_numbers, random_order
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.equation.sandwich import by_unit
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.estimators.estimating_equation import with_score
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.linear import BoundLinear, per_column
from jaxsurv.core.numerics import cast_floats, matmul, nan_unless
from jaxsurv.core.result import Fit
from jaxsurv.core.risk.binned import Axis, anchored_axis, fitted_axis
from jaxsurv.core.shapes import Flag, Indices, Matrix, Scalar, Vector
from jaxsurv.core.tracing import compiled

# In standard errors.
_STRIDE = 0.5
_FURTHEST = 12
_PRECISION = 0.002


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
        Each slope's two ends. One is infinite if the test still accepts 12 standard errors out.
    """
    if fit.cov is None or not fit.linear:
        raise ValueError("Score intervals need a fit of the linear model, with variance=True.")
    equation, coef = _equation(method, fit.coef, sample, fit.pilot, key, binned=True)
    ends = intervals(ScoreTester.of(equation, sample), coef, fit.cov, alpha)
    return nan_unless(jnp.isfinite(fit.cov).all() & (alpha > 0) & (alpha < 1), ends)


def score_profile(
    method: Estimator,
    fit: Fit,
    sample: Sample,
    slope: int,
    errors: Array,
    key: PRNGKeyArray,
    *,
    binned: bool,
) -> Array:
    """The score test's signed root, with one slope at so many standard `errors` from the fit."""
    assert fit.cov is not None
    equation, coef = _equation(method, fit.coef, sample, fit.pilot, key, binned=binned)
    path = coef + jnp.outer(errors, fit.cov[slope] / jnp.sqrt(fit.cov[slope, slope]))
    axis = fitted_axis(equation.residuals(coef)) if binned else None
    return profile(ScoreTester.of(equation, sample, axis), path, errors)


@compiled(method=with_score)
def _moments(
    method: Estimator,
    coef: ArrayLike,
    sample: Sample,
    pilot: ArrayLike | None,
    key: PRNGKeyArray | None,
) -> tuple[Matrix, Scalar]:
    equation, coef = _equation(method, coef, sample, pilot, key)
    value, variance = ScoreTester.of(equation, sample).moments(coef)
    valid = equation.outcomes.valid & jnp.isfinite(coef).all()
    return nan_unless(valid, (variance, chi_squared(value, variance)))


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


class ScoreTester(eqx.Module):
    """The score and its variance, both at the slopes under test. With no `axis` they are exact."""

    equation: Equation
    cluster: Indices | None
    axis: Axis | None
    weighted: bool = eqx.field(static=True)

    @classmethod
    def of(cls, equation: Equation, sample: Sample, axis: Axis | None = None) -> "ScoreTester":
        cluster = cluster_numbers(sample.cluster, equation.outcomes)
        return cls(equation, cluster, axis, weighted=sample.weights is not None)

    def moments(self, coef: Vector, combinations: Array | None = None) -> tuple[Array, Array]:
        """Of the whole score, or of some combinations of its parts."""
        equation, outcomes = self.equation, self.equation.outcomes
        columns = equation.model.columns(coef)
        columns = columns if combinations is None else matmul(combinations, columns)
        parts = equation.components(coef, self.axis)
        score = matmul(columns, equation.total([part.row_scores() for part in parts]))
        martingale = equation.total([part.variance(columns) for part in parts])
        if self.cluster is None and (outcomes.frequency or not self.weighted):
            return score, martingale

        def robust() -> Array:
            units = lax.map(lambda x: equation.total([p.contributions(x) for p in parts]), columns)
            units, _ = by_unit(units, outcomes, self.cluster)
            return matmul(units, units.T) * (jnp.diag(martingale) > 0).all()

        if self.cluster is not None:
            return score, robust()
        unit = outcomes.weights.max()
        return score, lax.cond(outcomes.equally_weighted, lambda: unit * martingale, robust)


def chi_squared(score: Vector, variance: Matrix) -> Scalar:
    """NaN where the variance is singular, as it is when no rows are comparable."""
    size = jnp.sqrt(jnp.diag(variance))
    factor = jnp.linalg.cholesky(variance / jnp.outer(size, size))
    return (jax.scipy.linalg.solve_triangular(factor, score / size, lower=True) ** 2).sum()


def intervals(tester: ScoreTester, coef: Vector, cov: Matrix, alpha: float) -> Float[Array, "p 2"]:
    equation, se = tester.equation, jnp.sqrt(jnp.diag(cov))
    axis = fitted_axis(equation.residuals(coef))
    # Row j of the inverse Jacobian combines the scores so that only slope j moves the result.
    _, change = jax.linearize(lambda at: equation.score(at, axis), coef)
    inverse_jacobian = jnp.linalg.inv(lax.map(change, jnp.diag(se)).T * se[:, None]) * se
    critical = ndtri(jnp.asarray(alpha, coef.dtype) / 2) ** 2

    def distance_to_end(one_error: Vector, combination: Vector) -> Scalar:
        def narrow(bounds: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            accepted, rejected = bounds
            trial = jnp.minimum(accepted + _STRIDE, (accepted + rejected) / 2)
            score, variance = tester.moments(coef + trial * one_error, combination[None])
            rejects = (score[0] ** 2 > critical * variance[0, 0]) & (variance[0, 0] > 0)
            return jnp.where(rejects, accepted, trial), jnp.where(rejects, trial, rejected)

        def wide(bounds: tuple[Scalar, Scalar]) -> Flag:
            return (bounds[1] - bounds[0] > _PRECISION) & (bounds[0] < _FURTHEST)

        first = jnp.zeros((), coef.dtype), jnp.full((), jnp.inf, coef.dtype)
        return lax.while_loop(wide, narrow, first)[1]

    one_error = cov / se[:, None]
    searches = jnp.concatenate([-one_error, one_error]), jnp.tile(inverse_jacobian, (2, 1))
    below, above = lax.map(lambda search: distance_to_end(*search), searches).reshape(2, -1)
    return jnp.stack([coef - below * se, coef + above * se], axis=1)


def profile(tester: ScoreTester, path: Float[Array, "points p"], errors: Array) -> Array:
    """A normal statistic for each point of a path, so many standard `errors` from the fit."""
    scores, variances = lax.map(tester.moments, path)
    # The efficient score: the one combination that, to first order, only this slope moves.
    centre = variances[jnp.argmin(jnp.abs(errors))]
    size = jnp.sqrt(jnp.diag(centre))
    near = jnp.abs(errors) <= jnp.maximum(2, jnp.abs(errors[len(errors) // 2 + 1]))
    change = matmul(jnp.where(near, errors, 0), scores) / size
    combination = jnp.linalg.lstsq(centre / jnp.outer(size, size), change)[0] / size
    variance = matmul(matmul(variances, combination), combination)
    return matmul(scores, combination) / jnp.sqrt(jnp.where(variance > 0, variance, jnp.nan))
