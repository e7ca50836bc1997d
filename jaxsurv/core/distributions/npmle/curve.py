"""The nonparametric maximum-likelihood curve: of doubly censored times, and Turnbull's."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsurv.core.data.outcomes import cluster_numbers
from jaxsurv.core.data.sample import Sample, WeightType, outcomes_of, unpack
from jaxsurv.core.distributions.npmle.masses import NPMLE, npmle
from jaxsurv.core.distributions.npmle.support import Places
from jaxsurv.core.distributions.product_limit import Curve
from jaxsurv.core.numerics import add_at, cast_floats, nan_unless, safe_divide
from jaxsurv.core.shapes import Count, Flag, Indices, Scalar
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
    fitted = npmle(outcomes)
    with jax.enable_x64(True):
        return _curve(fitted, fitted.jumps, fitted.variances)


class Turnbull(NamedTuple):
    """The curve has a step for each finite end or entry, and no errors."""

    curve: DoublyCensoredCurve
    fitted: NPMLE
    before: Count  # how many steps come before the start
    level: Int[Array, " cells"]  # how many of the cells up to each have a jump


def turnbull(sample: Sample, start: Scalar) -> Turnbull:
    """Given `start` is reached. An exact event there counts, but no interval that ends there."""
    fitted = npmle(rows := unpack(sample)[1])
    times, exact_there = fitted.ends.times, jnp.any(rows.seen_events & (rows.y == start))
    before = jnp.where(exact_there, times < start, times <= start).sum(dtype=jnp.int32)
    with jax.enable_x64(True):
        jumps = jnp.where(lax.iota(jnp.int32, fitted.ends.size) > before, fitted.jumps, 0)
        level = jnp.cumsum(fitted.maximum.at.settled(fitted.tallies) > 0, dtype=jnp.int32)
        return Turnbull(_curve(fitted, jumps, jnp.nan * jumps), fitted, before, level)


def turnbull_variances(
    fitted: NPMLE, cluster: ArrayLike | None, before: Count, steps: Int[Array, " wanted"]
) -> Float[Array, " wanted"]:
    """The infinitesimal jackknife's, of the log of the curve at a few steps. Each costs a solve."""
    units = cluster_numbers(cluster, fitted.rows)

    def variance(step: Count) -> Scalar:
        return _variance(fitted, units, before, jax.nn.one_hot(step + 1, fitted.ends.size))

    with jax.enable_x64(True):
        variances: Array = lax.map(variance, steps)
    return variances


def turnbull_variance(
    fitted: NPMLE, cluster: ArrayLike | None, before: Count, amounts: Places
) -> Scalar:
    """Of the sum of `amounts` times the log of the curve, which starts at place `before`."""
    return _variance(fitted, cluster_numbers(cluster, fitted.rows), before, amounts)


def _variance(fitted: NPMLE, units: Indices | None, before: Count, amounts: Places) -> Scalar:
    influence = fitted.influence(amounts.at[before].add(-amounts.sum()))
    if units is None:
        return safe_divide(influence**2, fitted.rows.copies).sum()
    return (add_at(units.size, units, influence) ** 2).sum()


def _curve(fitted: NPMLE, jumps: Places, log_variance: Places) -> DoublyCensoredCurve:
    ends, rows = fitted.ends, cast_floats(fitted.rows, jnp.float64)
    leaving = add_at(ends.size, ends.survived + rows.event, rows.weights)
    if ends.entered is not None:
        leaving -= add_at(ends.size, ends.entered, rows.weights)
    survival = jnp.exp(-jnp.cumsum(jumps))
    by_place = (
        survival,
        survival * jnp.sqrt(log_variance),
        jnp.cumsum(-jnp.expm1(-jumps)),
        lax.cumsum(leaving, reverse=True),
        add_at(ends.size, ends.exit, rows.event_weights),
    )
    found, converged = fitted.maximum, fitted.maximum.converged & rows.used.any()
    total = fitted.total * fitted.tallies.log_likelihood(found.at.jumps)
    estimates = *(column[1:-1] for column in by_place), total
    parts: Any = nan_unless(converged, cast_floats(estimates, ends.times.dtype))
    parts += converged, found.steps
    return DoublyCensoredCurve(ends.times, *parts)
