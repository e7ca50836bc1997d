"""Where the estimate can have mass, and each row in those terms.

Times are numbered from place 1. Place 0 lies before them all, and the last place is infinity.
"""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.npmle.curvature import Links
from jaxsurv.core.distributions.npmle.likelihood import Tallies
from jaxsurv.core.numerics import add_at, epsilon, take
from jaxsurv.core.ranks import ranked
from jaxsurv.core.shapes import Indices, Mask, Rows

Places = Float[Array, " places"]
PlaceMask = Bool[Array, " places"]


class Ends(eqx.Module):
    """A row outlived the places after `entered`, up to `survived`. Any event came by `exit`."""

    times: Float[Array, " times"]  # of places 1, 2 and so on; those left over are at +inf
    entered: Indices | None
    survived: Indices
    exit: Indices

    @classmethod
    def of(cls, rows: Outcomes) -> Self:
        """One ranking serves any number of reweightings of the rows."""
        entry = rows.entry
        if entry is not None and rows.closed_entry:
            entry -= epsilon(entry) * jnp.maximum(jnp.abs(entry), epsilon(entry) ** 2)
        ends = jnp.stack([end for end in (rows.y, rows.lower, entry) if end is not None])
        finite = ends > -jnp.inf
        rank, times = ranked(ends.ravel(), (rows.used & finite).ravel())
        place = jnp.where(finite, 1 + rank.reshape(ends.shape), 0)
        survived = place[0] - rows.event
        if rows.left is not None:
            survived = jnp.where(rows.left, 0 if rows.lower is None else place[1], survived)
        entered = None if entry is None else jnp.minimum(place[-1], survived)
        return cls(times, entered, survived, place[0])

    @property
    def size(self) -> int:
        return self.times.size + 2


class Support(eqx.Module):
    """The cells, numbered from 1: the places at which the hazard may have a finite jump.

    A row outlived the cells after `entered`, up to `survived`. Its event lies in one of the later
    cells up to `reached`. With none, the likelihood takes it as censored.
    """

    cell: Int[Array, " places"]  # the last cell at or before each place
    # The places at which the curve falls to zero, as nobody is known to outlive them.
    certain: PlaceMask
    entered: Indices | None
    survived: Indices
    reached: Indices
    general: bool = eqx.field(static=True)  # whether an event can lie between two finite times

    @classmethod
    def of(cls, ends: Ends, rows: Outcomes) -> Self:
        """Mass is best put just after a lower end, and then by the next upper end or entry."""
        size, used, had_event = ends.size, rows.used, rows.with_left_events().seen_events
        entered = jnp.zeros_like(ends.exit) if ends.entered is None else ends.entered

        def at(places: Indices, chosen: Mask) -> Array:
            return add_at(size, places, chosen.astype(jnp.int32))

        def within(after: Indices, up_to: Indices, chosen: Mask) -> PlaceMask:
            return lax.cumsum(at(up_to, chosen) - at(after, chosen), reverse=True) > 0

        def latest(marked: PlaceMask) -> Array:
            return jnp.roll(lax.cummax(jnp.where(marked, lax.iota(jnp.int32, size), -1)), 1)

        closes = at(ends.exit, had_event) + at(entered, used) > 0
        candidate = closes & (latest(at(ends.survived, used) > 0) >= latest(closes))
        certain = candidate & within(ends.survived, ends.exit, had_event)
        certain &= ~within(entered, ends.survived, used)
        passed = jnp.cumsum(certain, dtype=jnp.int32)
        doubtful = had_event & (take(passed, ends.exit) == take(passed, ends.survived))
        cell = jnp.cumsum(candidate & within(ends.survived, ends.exit, doubtful), dtype=jnp.int32)
        reached = take(cell, jnp.where(doubtful, ends.exit, ends.survived))
        start = None if ends.entered is None else take(cell, entered)
        return cls(cell, certain, start, take(cell, ends.survived), reached, rows.lower is not None)

    @property
    def is_cell(self) -> PlaceMask:
        return jnp.diff(self.cell, prepend=0) > 0

    def tallies(self, weights: Rows) -> Tallies:
        size, width = weights.size + 1, self.reached - self.survived
        leaving = add_at(size, self.survived, weights)
        if self.entered is not None:
            leaving -= add_at(size, self.entered, weights)
        several, from_the_start = jnp.where(width > 1, weights, 0), self.survived == 0
        wide = Links(self.survived, self.reached, jnp.where(from_the_start, 0, several))
        return Tallies(
            survivors=lax.cumsum(leaving, reverse=True),
            single=add_at(size, self.reached, jnp.where(width == 1, weights, 0)),
            left=add_at(size, self.reached, jnp.where(from_the_start, several, 0)),
            wide=wide if self.general else None,
        )
