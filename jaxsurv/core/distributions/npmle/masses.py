"""The estimate's masses, and how the rows' weights move them."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.masses import Distribution
from jaxsurv.core.distributions.npmle.curvature import following
from jaxsurv.core.distributions.npmle.likelihood import Maximum, Tallies, maximise
from jaxsurv.core.distributions.npmle.support import Ends, Places, Support
from jaxsurv.core.numerics import add_at, odds, safe_divide, take
from jaxsurv.core.shapes import Rows

_INFLUENCE_ACCURACY = 1e-5


class NPMLE(eqx.Module):
    """`tallies` sum to 1, having been divided by `total`. They and `maximum` are in 64 bits."""

    rows: Outcomes
    ends: Ends
    support: Support
    tallies: Tallies
    total: Array
    maximum: Maximum

    @property
    def jumps(self) -> Places:
        """Of the cumulative hazard, in 64 bits. NaN if the search failed."""
        support, found = self.support, self.maximum
        finite = jnp.where(support.is_cell, take(found.at.settled(self.tallies), support.cell), 0)
        return jnp.where(found.converged, jnp.where(support.certain, jnp.inf, finite), jnp.nan)

    @property
    def mass(self) -> Places:
        with jax.enable_x64(True):
            jumps = self.jumps.at[-1].add(jnp.inf)
            before = jnp.exp(-jnp.pad(jnp.cumsum(jumps)[:-1], (1, 0)))
            return (-before * jnp.expm1(-jumps)).astype(self.rows.y.dtype)

    @property
    def shares(self) -> Rows:
        return self.rows.weights.astype(self.total.dtype) / self.total

    def influence(self, amounts: Places) -> Rows:
        """Each row's, in 64 bits, on the sum of the cumulative hazards times their `amounts`."""
        support, at = self.support, self.maximum.at
        wanted = add_at(at.jumps.size, support.cell, amounts)
        moves = at.curvature(self.tallies).solve(wanted, _INFLUENCE_ACCURACY)
        entered, survived, reached = (
            0 if cell is None else take(moves, cell)
            for cell in (support.entered, support.survived, support.reached)
        )
        return self.shares * (entered - survived + self._odds * (reached - survived))

    @property
    def _odds(self) -> Rows:
        cumulative, support = jnp.cumsum(self.maximum.at.jumps), self.support
        return odds(take(cumulative, support.reached) - take(cumulative, support.survived))

    # The rest is for double censoring alone.
    @property
    def variances(self) -> Places:
        """The sum of the rows' squared influences, at every place at once."""
        support, at, chance = self.support, self.maximum.at, self._odds
        squares = safe_divide(self.shares**2, self.rows.copies.astype(chance.dtype))
        size, single = at.jumps.size, support.reached == support.survived + 1
        link = add_at(size, support.reached, jnp.where(single, squares * chance * (1 + chance), 0))
        own = add_at(size, support.reached, squares * chance * jnp.where(single, -1, chance))
        own += add_at(size, support.survived, squares * (1 + chance))
        return take(at.curvature(self.tallies).sandwich_diagonal(link, own), support.cell)

    def linearised(self, weights: Rows) -> Places:
        """`mass`, with its derivative in the very `weights` that gave it."""
        with jax.enable_x64(True):
            change = (weights - lax.stop_gradient(weights)).astype(jnp.float64) / self.total
            at, support = self.maximum.at, self.support
            moves = at.response(self.tallies, support.tallies(change).gradient(at.jumps))
            falls = jnp.exp(-jnp.cumsum(self.jumps)) * take(moves, support.cell)
            return self.mass + jnp.diff(falls.at[-1].set(0), prepend=0).astype(weights.dtype)

    def distribution(self) -> Distribution:
        """Mass at infinity is put on the last row."""
        times, mass = self.ends.times, self.mass
        last = jnp.where(self.rows.used, self.ends.exit, 1).max()
        place = lax.iota(jnp.int32, mass.size)
        values = take(times, jnp.clip(place, 1, last) - 1)
        exact = add_at(mass.size, self.ends.exit, self.rows.event_weights) > 0
        inside = (jnp.cumsum(exact) > 0) & (lax.cumsum(exact.astype(jnp.int32), reverse=True) > 0)
        return Distribution(
            values=values,
            mass=mass,
            ordered=values,
            cdf=jnp.where(place >= last, 1, lax.cummax(jnp.cumsum(mass))),
            unseen=jnp.where(inside, 0, mass).sum(),
            collapsed=jnp.bool(False),
        )

    def conditional_means(self, mass: Places, values: Places) -> Rows:
        """Each row's mean of `values`, given what was seen of it."""
        parts, rows = mass * values, self.rows
        below = safe_divide(jnp.cumsum(parts), jnp.cumsum(mass))
        beyond = safe_divide(lax.cumsum(parts, reverse=True), lax.cumsum(mass, reverse=True))
        kind = 2 * rows.event + (0 if rows.left is None else rows.left)
        means = jnp.concatenate([following(beyond), below, values])
        return take(means, kind.astype(jnp.int32) * mass.size + self.ends.exit)


def npmle(rows: Outcomes, ends: Ends | None = None) -> NPMLE:
    """The `ends` may come from the same rows with other weights."""
    rows = lax.stop_gradient(rows)
    ends = ends or Ends.of(rows)
    support = Support.of(ends, rows)
    with jax.enable_x64(True):
        weights = rows.weights.astype(jnp.float64)
        total = jnp.where(rows.used.any(), weights.sum(), 1)
        tallies = support.tallies(weights / total)
        found = maximise(tallies, support.cell[-1], flat=~rows.seen_events.any())
        return NPMLE(rows, ends, support, tallies, total, found)
