"""Confidence regions by inverting the score test: (5.2) of Lai & Ying (1994)."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.core.equation import Equation
from jaxsurv.core.kernels.binned import fitted_axis
from jaxsurv.core.numerics import Matrix, Scalar, Vector, product

# In standard errors.
_STRIDE = 0.5
_FURTHEST = 12
_PRECISION = 0.002


class Tester(eqx.Module):
    """The exact score and its variance, both taken at the slopes under test."""

    equation: Equation
    cluster: Int[Array, " n"] | None
    weighted: bool = eqx.field(static=True)

    def moments(self, coef: Vector, columns: Float[Array, "q n"]) -> tuple[Array, Array]:
        equation, outcomes = self.equation, self.equation.outcomes
        parts = equation.terms(coef, None)
        score = product(columns, equation.added([part.row_scores() for part in parts]))
        martingale = equation.added([part.variance(columns) for part in parts])
        if self.cluster is None and (outcomes.frequency or not self.weighted):
            return score, martingale
        units = lax.map(lambda x: equation.added([p.contributions(x) for p in parts]), columns)
        if self.cluster is not None:
            units = jnp.zeros_like(units).at[:, self.cluster].add(units)
        robust = product(units, units.T) * (jnp.diag(martingale) > 0).all()
        if self.cluster is not None:
            return score, robust
        equal = outcomes.equally_weighted
        return score, jnp.where(equal, outcomes.weights.max() * martingale, robust)


def chi_squared(score: Vector, variance: Matrix) -> Scalar:
    """NaN where the variance is singular, as it is when no rows are comparable."""
    size = jnp.sqrt(jnp.diag(variance))
    factor = jnp.linalg.cholesky(variance / jnp.outer(size, size))
    return (jax.scipy.linalg.solve_triangular(factor, score / size, lower=True) ** 2).sum()


def intervals(tester: Tester, coef: Vector, cov: Matrix, alpha: float) -> Float[Array, "p 2"]:
    equation, se = tester.equation, jnp.sqrt(jnp.diag(cov))
    axis = fitted_axis(equation.residuals(coef))
    # Row j of the inverse slope combines the scores so that, to first order, only slope j matters.
    _, change = jax.linearize(lambda at: equation.score(at, axis), coef)
    inverse_slope = jnp.linalg.inv(lax.map(change, jnp.diag(se)).T * se[:, None]) * se
    critical = ndtri(jnp.asarray(alpha, coef.dtype) / 2) ** 2

    def reach(one_error: Vector, combination: Vector) -> Scalar:
        covariate = product(combination, equation.columns)[None]

        def narrow(bounds: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            accepted, rejected = bounds
            trial = jnp.minimum(accepted + _STRIDE, (accepted + rejected) / 2)
            score, variance = tester.moments(coef + trial * one_error, covariate)
            rejects = (score[0] ** 2 > critical * variance[0, 0]) & (variance[0, 0] > 0)
            return jnp.where(rejects, accepted, trial), jnp.where(rejects, trial, rejected)

        def wide(bounds: tuple[Scalar, Scalar]) -> Bool[Array, ""]:
            return (bounds[1] - bounds[0] > _PRECISION) & (bounds[0] < _FURTHEST)

        first = jnp.zeros((), coef.dtype), jnp.full((), jnp.inf, coef.dtype)
        return lax.while_loop(wide, narrow, first)[1]

    moves = cov / se[:, None]
    searches = jnp.concatenate([-moves, moves]), jnp.tile(inverse_slope, (2, 1))
    below, above = lax.map(lambda search: reach(*search), searches).reshape(2, -1)
    return jnp.stack([coef - below * se, coef + above * se], axis=1)
