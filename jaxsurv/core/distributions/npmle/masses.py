"""Where the estimate can have mass, and its masses in the form that the fits use."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.masses import Distribution
from jaxsurv.core.distributions.npmle.likelihood import Maximum, Points, Tallies, maximise
from jaxsurv.core.numerics import add_at, safe_divide, take
from jaxsurv.core.ranks import dense_ranks
from jaxsurv.core.shapes import Count, Flag, Indices, Mask, Rows


class Support(eqx.Module):
    """Points 1 to `count`. Place 0 lies before them all, and places beyond are padding."""

    point: Indices  # the last point at or before each row
    kind: Indices  # 0, 1 or 2 for a row that is exact, left censored or right censored
    # The rank of each point's time. A point at infinity has that of the last row.
    home: Int[Array, " points"]
    count: Count
    open_ended: Flag  # whether the last point is at infinity

    def tallies(self, weights: Rows) -> Tallies:
        size = self.home.size
        # A row right censored before the first point says nothing.
        weights = jnp.where(self.point > 0, weights, 0)
        return add_at(3 * size, self.kind * size + self.point, weights).reshape(3, size)


def ranked(values: Rows, used: Mask) -> tuple[Indices, Rows]:
    """Each row's rank, and the value of each rank. Ranks that no used row has come last, at inf."""
    values = jnp.where(used, lax.stop_gradient(values), jnp.inf)
    rank = dense_ranks(values)
    return rank, jnp.full_like(values, jnp.inf).at[rank].min(values)


def support(rank: Indices, outcomes: Outcomes) -> Support:
    """Exact times, left-censored ones that follow a right-censored one, and perhaps infinity.

    Left censoring at `t` is `T <= t` and right censoring is `T > t`, which orders tied rows.
    """
    n = rank.size
    left = jnp.zeros(n, bool) if outcomes.left is None else outcomes.left
    kind = (2 - 2 * outcomes.event - left).astype(jnp.int32)
    used = outcomes.used.astype(jnp.int32)
    has_exact, has_left, has_right = add_at(3 * n, kind * n + rank, used).reshape(3, n) > 0
    place = lax.iota(jnp.int32, n)
    last_right = lax.cummax(jnp.where(has_right, place, -1))
    last_other = lax.cummax(jnp.where(has_exact | has_left, place, -1))
    ends_right = last_right >= last_other
    is_point = has_exact | (has_left & jnp.concatenate([jnp.ones(1, bool), ends_right[:-1]]))

    passed = jnp.cumsum(is_point, dtype=jnp.int32)
    last = jnp.maximum(jnp.maximum(last_right[-1], last_other[-1]), 0)
    home = add_at(n + 2, passed, jnp.where(is_point, place, 0))
    home = jnp.where(lax.iota(jnp.int32, n + 2) > passed[-1], last, home)
    return Support(take(passed, rank), kind, home, passed[-1] + ends_right[-1], ends_right[-1])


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


def npmle(rank: Indices, outcomes: Outcomes) -> NPMLE:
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
    beyond = jnp.roll(safe_divide(lax.cumsum(parts, reverse=True), tail), -1)
    return take(jnp.concatenate([values, below, beyond]), points.kind * mass.size + points.point)
