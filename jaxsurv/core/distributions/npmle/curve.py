"""The nonparametric maximum-likelihood curve of doubly censored times."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import xlogy
from jaxtyping import ArrayLike

from jaxsurv.core.data.sample import WeightType, outcomes_of
from jaxsurv.core.distributions.npmle.masses import npmle, ranked
from jaxsurv.core.distributions.product_limit import Curve
from jaxsurv.core.numerics import add_at, cast_floats, nan_unless, safe_divide, take
from jaxsurv.core.shapes import Count, Flag, Scalar
from jaxsurv.core.tracing import compiled, refuse_derivative

_ACCURACY = 1e-7

not_differentiable = refuse_derivative(
    "Estimates under double censoring cannot be differentiated. Without the left censoring, "
    "differentiate core.smooth_survival instead."
)


class DoublyCensoredCurve(Curve):
    """A `Curve` whose `at_risk` is the weight known to reach each time.

    Attributes:
        log_likelihood: Its maximum.
        converged: Whether the optimality conditions hold. If not, every estimate is NaN.
        steps: The interior-point steps that it took.
    """

    log_likelihood: Scalar
    converged: Flag
    steps: Count

    def _tolerance(self) -> float:
        return max(_ACCURACY, super()._tolerance())


@compiled("weight_type")
def doubly_censored_curve(
    y: ArrayLike,
    event: ArrayLike,
    left_censored: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    weight_type: WeightType = "sampling",
) -> DoublyCensoredCurve:
    """The curve of rows that are exact, left censored (`T <= y`) or neither (`T > y`).

    Mass that the data only place between two times is put at the later one. The arguments are as
    for `Sample`.

    Returns:
        The curve, with its log-likelihood and whether the search converged.
    """
    y, weights = not_differentiable((y, weights))
    outcomes = outcomes_of(
        y, event, weights=weights, left_censored=left_censored, weight_type=weight_type
    )
    rank, time = ranked(outcomes.y, outcomes.used)
    fitted = npmle(rank, outcomes)
    point = lax.cummax(jnp.zeros_like(rank).at[rank].max(fitted.support.point))
    with jax.enable_x64(True):
        outcomes, at = cast_floats(outcomes, jnp.float64), fitted.maximum.at
        squares = safe_divide(
            (outcomes.weights / fitted.total) ** 2, outcomes.copies, outcomes.used
        )
        variance = at.variance(fitted.tallies, fitted.support.tallies(squares))
        survival = take(at.chances[2].at[0].set(1), point)
        before = jnp.concatenate([jnp.ones(1), survival[:-1]])
        known = jnp.where(fitted.support.kind == 1, 0, outcomes.weights)
        estimates = (
            survival,
            jnp.sqrt(take(variance, point)),
            jnp.cumsum(safe_divide(before - survival, before)),
            lax.cumsum(add_at(rank.size, rank, known), reverse=True),
            add_at(rank.size, rank, outcomes.event_weights),
            fitted.total * xlogy(fitted.tallies, at.chances).sum(),
        )
        converged = fitted.maximum.converged & outcomes.used.any()
        estimates = cast_floats(estimates, time.dtype)
    return DoublyCensoredCurve(
        time, *nan_unless(converged, estimates), converged, fitted.maximum.steps
    )
