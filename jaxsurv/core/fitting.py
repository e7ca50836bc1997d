"""From a sample to slopes, standard errors and a verdict."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsurv.core.equation import Equation, Matrix, Vector, check_method, per_column
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.inference.sandwich import cluster_sandwich, small_sample_factor
from jaxsurv.core.inference.student import critical_value
from jaxsurv.core.numerics import Scalar, cast_floats, refuse_derivative
from jaxsurv.core.outcomes import cluster_numbers
from jaxsurv.core.sample import Sample, as_leaf, unpack
from jaxsurv.core.solver.basis import standardised
from jaxsurv.core.solver.solve import solve
from jaxsurv.core.solver.status import Status

_iterated = refuse_derivative(
    "core.fit cannot be differentiated. core.score(..., smooth=True) can be."
)


class Fit(eqx.Module):
    """The result of `fit`. If it failed, `coef`, `cov` and `df` are NaN and `status` says why.

    Attributes:
        coef: The slopes. A positive one means a longer life.
        intercept: None, because ranks do not determine one.
        cov: The slopes' sandwich covariance, or None if it was not asked for.
        df: The degrees of freedom of each slope's t interval, or None likewise.
        status: The value of a `Status`.
        suspect: The slopes that a status other than `ROOT` points to, if it points to any.
        steps: Newton steps and exact steps together.
    """

    coef: Vector
    intercept: Scalar | None
    cov: Matrix | None
    df: Vector | None
    status: Int[Array, ""]
    suspect: Bool[Array, " p"]
    steps: Int[Array, ""]

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status <= Status.WEAK_ROOT.value

    @property
    def se(self) -> Vector | None:
        return None if self.cov is None else self.cov.diagonal(axis1=-2, axis2=-1) ** 0.5

    def conf_int(self, *, alpha: float = 0.05) -> Float[Array, "p 2"]:
        """The lower and upper end of each slope's t interval, at level `1 - alpha`."""
        if self.se is None or self.df is None:
            raise ValueError("Intervals need a fit made with variance=True.")
        reach = critical_value(alpha, self.df) * self.se
        return jnp.stack([self.coef - reach, self.coef + reach], axis=-1)


def fit(
    method: Estimator,
    sample: Sample,
    *,
    smooth: bool = False,
    start: ArrayLike | None = None,
    variance: bool = True,
    key: PRNGKeyArray | None = None,
) -> Fit:
    """Finds the slopes at which `score` crosses zero, and tests that they are a true root.

    Args:
        method: An estimator, such as `Gehan()`.
        sample: The rows.
        smooth: Solve the binned equation, and never sort.
        start: Slopes to start from. By default Gehan starts at zero, and the others at its root.
        variance: Whether to report `cov` and `df`.
        key: For estimators that draw random numbers. The rank estimators draw none.
    """
    check_method(method)
    result: Fit = _fit(method, sample, as_leaf(start), smooth, variance)
    return result


@partial(jax.jit, static_argnames=("smooth", "variance"))
def _fit(
    method: Estimator, sample: Sample, start: ArrayLike | None, smooth: bool, variance: bool
) -> Fit:
    method, sample = _iterated((method, sample))
    columns, outcomes = unpack(sample)
    if not outcomes.frequency:
        outcomes = outcomes.reweighted(
            outcomes.weights / jnp.maximum(outcomes.weights.max(), 1e-37)
        )
    columns, basis = standardised(columns, outcomes)
    if start is not None:
        start = per_column("start", lax.stop_gradient(start), columns) * basis.spread
    equation = Equation(cast_floats(method, columns.dtype), columns, outcomes)
    root = solve(equation, basis, start, smooth=smooth)

    status, sandwich = root.status, root.sandwich
    if variance and sample.cluster is not None:
        cluster = cluster_numbers(sample.cluster, outcomes)
        sandwich = cluster_sandwich(root.influence, outcomes, cluster)
        too_few = (status <= Status.WEAK_ROOT) & (sandwich.units <= len(columns))
        status = jnp.where(too_few, Status.TOO_FEW_CLUSTERS.value, status)

    def reported(values: Array) -> Array:
        return jnp.where(status <= Status.WEAK_ROOT, values, jnp.nan)

    cov = sandwich.cov * small_sample_factor(outcomes, len(columns))
    return Fit(
        coef=reported(root.coef / basis.spread),
        intercept=None,
        cov=reported(cov / jnp.outer(basis.spread, basis.spread)) if variance else None,
        df=reported(sandwich.df) if variance else None,
        status=status,
        suspect=root.suspect,
        steps=root.steps,
    )
