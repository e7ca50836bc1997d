"""Counts the points in a quadrant, for many quadrants at once, in O(n log n)."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.numerics import add_at, take
from jaxsurv.core.ranks import dense_ranks
from jaxsurv.core.shapes import Count, Indices, Rows

Points = tuple[Array, Array]


def quadrant_weights(
    points: Points, weights: Rows, corners: Points
) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
    """Among points whose first coordinate is at least a corner's, two totals of weight.

    The first is of those whose second coordinate is below the corner's, the other of those whose
    second equals it. Weights may be negative. Large sums cancel, so give them in 64 bits.
    """
    first, second = (jnp.concatenate(pair) for pair in zip(points, corners, strict=True))
    # A stable sort, so that a point comes before a corner that it ties with.
    order = jnp.argsort(-dense_ranks(first), stable=True, dtype=jnp.int32)
    carried = jnp.concatenate([weights, jnp.zeros(len(corners[0]), weights.dtype)])
    totals = _earlier(take(dense_ranks(second), order), take(carried, order), order)
    return totals[0][weights.size :], totals[1][weights.size :]


def _earlier(rank: Indices, weights: Array, home: Indices) -> tuple[Array, Array]:
    """The weight of earlier items of lower rank, and of equal rank, each put at its item's `home`.

    From the highest bit down, items are split stably by that bit. Those that agree in all higher
    bits thus stay together and in order, and within such a run the zeros are below the ones.
    """
    size = rank.size
    place = lax.iota(jnp.int32, size)

    def within(run: Indices, values: Array) -> Array:
        before = jnp.cumsum(values) - values
        return before - take(before, lax.cummax(jnp.where(run != jnp.roll(run, 1), place, 0)))

    def split(state: tuple[Array, ...], bit: Count) -> tuple[tuple[Array, ...], None]:
        rank, weights, home, below = state
        one = (rank >> bit) & 1
        below += one * within(rank >> (bit + 1), weights * (1 - one))
        ones = jnp.cumsum(one, dtype=jnp.int32)
        source = add_at(size, jnp.where(one, size - ones[-1] + ones - 1, place - ones), place)
        return tuple(take(column, source) for column in (rank, weights, home, below)), None

    bits = jnp.arange(size.bit_length(), dtype=jnp.int32)[::-1]
    first: tuple[Array, ...] = (rank, weights, home, jnp.zeros_like(weights))
    (rank, weights, home, below), _ = lax.scan(split, first, bits)
    return add_at(size, home, below), add_at(size, home, within(rank, weights))
