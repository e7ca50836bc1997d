"""The maximum-likelihood distribution of doubly censored rows, in the form that the fits use."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.masses import Distribution
from jaxsurv.core.distributions.npmle.likelihood import Maximum, maximise
from jaxsurv.core.distributions.npmle.support import Points, Support, Tallies, support
from jaxsurv.core.numerics import Rows, safe_divide, take


class NPMLE(eqx.Module):
    """`tallies` sum to 1, having been divided by `total`. They and `maximum` are in 64 bits."""

    support: Support
    tallies: Tallies
    total: Array
    maximum: Maximum
    mass: Points

    def linearised(self, weights: Rows) -> Points:
        """`mass`, with its derivative in the very `weights` that gave it."""
        with jax.enable_x64(True):
            change = (weights - lax.stop_gradient(weights)).astype(jnp.float64)
            tallied = self.support.tallies(change) / self.total
            return self.mass + self.maximum.at.response(self.tallies, tallied).astype(weights.dtype)

    def on(self, times: Rows) -> Distribution:
        """`times` holds each rank's value. Mass at infinity is put on the last row."""
        values = take(times, self.support.home)
        with jax.enable_x64(True):
            exact = self.tallies[0] > 0
        inside = (jnp.cumsum(exact) > 0) & (jnp.cumsum(exact[::-1])[::-1] > 0)
        place = lax.iota(jnp.int32, values.size)
        return Distribution(
            values=values,
            mass=self.mass,
            ordered=values,
            cdf=jnp.where(place >= self.support.count, 1, lax.cummax(jnp.cumsum(self.mass))),
            unseen=jnp.where(inside, 0, self.mass).sum(),
            collapsed=jnp.bool(False),
        )


def npmle(rank: Int[Array, " n"], outcomes: Outcomes) -> NPMLE:
    """One ranking serves any number of reweighted `outcomes`. A failed search gives NaN masses."""
    points = support(rank, outcomes)
    with jax.enable_x64(True):
        tallies = points.tallies(lax.stop_gradient(outcomes.weights).astype(jnp.float64))
        total = jnp.where(tallies.any(), tallies.sum(), 1)
        found = maximise(tallies / total, points.count)
        mass = jnp.where(found.converged, found.at.mass, jnp.nan).astype(outcomes.y.dtype)
        return NPMLE(points, tallies / total, total, found, mass)


def conditional_means(points: Support, mass: Points, values: Points) -> Rows:
    """Each row's mean of `values`, given what was seen of it."""
    parts = mass * values
    below = safe_divide(jnp.cumsum(parts), cdf := jnp.cumsum(mass), cdf > 0)
    tail = lax.cumsum(mass, reverse=True)
    beyond = jnp.roll(safe_divide(lax.cumsum(parts, reverse=True), tail, tail > 0), -1)
    return take(jnp.concatenate([values, below, beyond]), points.kind * mass.size + points.point)
