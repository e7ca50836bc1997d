"""Confidence regions by inverting the score test: (5.2) of Lai & Ying (1994)."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.core.data.outcomes import cluster_numbers
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.equation.sandwich import by_unit
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.numerics import Matrix, Scalar, Vector, matmul
from jaxsurv.core.risk.binned import fitted_axis

# In standard errors.
_STRIDE = 0.5
_FURTHEST = 12
_PRECISION = 0.002


class ScoreTester(eqx.Module):
    """The exact score and its variance, both taken at the slopes under test."""

    equation: Equation
    cluster: Int[Array, " n"] | None
    weighted: bool = eqx.field(static=True)

    @classmethod
    def of(cls, equation: Equation, sample: Sample) -> "ScoreTester":
        cluster = cluster_numbers(sample.cluster, equation.outcomes)
        return cls(equation, cluster, weighted=sample.weights is not None)

    def moments(self, coef: Vector, combinations: Array | None = None) -> tuple[Array, Array]:
        """Of the whole score, or of some combinations of its parts."""
        equation, outcomes = self.equation, self.equation.outcomes
        columns = equation.model.columns(coef)
        columns = columns if combinations is None else matmul(combinations, columns)
        parts = equation.components(coef, None)
        score = matmul(columns, equation.total([part.row_scores() for part in parts]))
        martingale = equation.total([part.variance(columns) for part in parts])
        if self.cluster is None and (outcomes.frequency or not self.weighted):
            return score, martingale
        units = lax.map(lambda x: equation.total([p.contributions(x) for p in parts]), columns)
        units, _ = by_unit(units, outcomes, self.cluster)
        robust = matmul(units, units.T) * (jnp.diag(martingale) > 0).all()
        if self.cluster is not None:
            return score, robust
        equal = outcomes.equally_weighted
        return score, jnp.where(equal, outcomes.weights.max() * martingale, robust)


def chi_squared(score: Vector, variance: Matrix) -> Scalar:
    """NaN where the variance is singular, as it is when no rows are comparable."""
    size = jnp.sqrt(jnp.diag(variance))
    factor = jnp.linalg.cholesky(variance / jnp.outer(size, size))
    return (jax.scipy.linalg.solve_triangular(factor, score / size, lower=True) ** 2).sum()


def intervals(tester: ScoreTester, coef: Vector, cov: Matrix, alpha: float) -> Float[Array, "p 2"]:
    equation, se = tester.equation, jnp.sqrt(jnp.diag(cov))
    axis = fitted_axis(equation.residuals(coef))
    # Row j of the inverse Jacobian combines the scores so that, to first order, only slope j matters.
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

        def wide(bounds: tuple[Scalar, Scalar]) -> Bool[Array, ""]:
            return (bounds[1] - bounds[0] > _PRECISION) & (bounds[0] < _FURTHEST)

        first = jnp.zeros((), coef.dtype), jnp.full((), jnp.inf, coef.dtype)
        return lax.while_loop(wide, narrow, first)[1]

    one_error = cov / se[:, None]
    searches = jnp.concatenate([-one_error, one_error]), jnp.tile(inverse_jacobian, (2, 1))
    below, above = lax.map(lambda search: distance_to_end(*search), searches).reshape(2, -1)
    return jnp.stack([coef - below * se, coef + above * se], axis=1)


def profile(tester: ScoreTester, path: Float[Array, "points p"], errors: Array) -> Array:
    """A chi-squared statistic for each point of a path through the fit, so many `errors` from it."""
    scores, variances = lax.map(tester.moments, path)
    # The efficient score: the one combination that, to first order, only this slope moves.
    centre = variances[jnp.argmin(jnp.abs(errors))]
    size = jnp.sqrt(jnp.diag(centre))
    change = matmul(jnp.where(jnp.abs(errors) <= 2, errors, 0), scores) / size
    combination = jnp.linalg.lstsq(centre / jnp.outer(size, size), change)[0] / size
    variance = matmul(matmul(variances, combination), combination)
    return matmul(scores, combination) ** 2 / jnp.where(variance > 0, variance, jnp.nan)
