"""Running sums down a risk table that start again in each stratum."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxsurv.core.numerics import take


class Segments(eqx.Module):
    """For each cell, its stratum's first and last. Nothing ever happens in the first."""

    first: Int[Array, " cells"]
    last: Int[Array, " cells"]

    @classmethod
    def starting_at(cls, starts: Bool[Array, " cells"]) -> Self:
        cell, ends = lax.iota(jnp.int32, starts.size), jnp.append(starts[1:], True)
        last = lax.cummin(jnp.where(ends, cell, starts.size), reverse=True)
        return cls(lax.cummax(jnp.where(starts, cell, 0)), last)

    def totals(self, column: Array) -> Array:
        """For each cell, its stratum's sum."""
        return take(_gathered(column, self.first), self.first)


def running(column: Array, segments: Segments | None, *, reverse: bool = False) -> Array:
    """The cumulative sum along the first axis, within any strata."""
    if segments is None:
        return lax.cumsum(column, reverse=reverse)
    start, end = (segments.last, segments.first) if reverse else (segments.first, segments.last)
    # The sum returns to about zero after each stratum, so later ones lose no digits.
    totals = _gathered(column, end)
    level = lax.cumsum(column - totals, reverse=reverse) + totals
    return level - take(level - column, start)


def _gathered(column: Array, cell: Int[Array, " cells"]) -> Array:
    return jnp.zeros_like(column).at[cell].add(column, mode="promise_in_bounds")
