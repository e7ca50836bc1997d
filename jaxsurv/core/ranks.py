"""Exact ranks, by the sort that suits the platform."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Real, UInt64

from jaxsurv.core.numerics import add_at, take
from jaxsurv.core.shapes import Flag, Indices, Mask, Rows

State = tuple[Indices, UInt64[Array, " n"]]


def dense_ranks(values: Real[Array, " n"]) -> Indices:
    """Numbers the distinct values 0, 1, 2, ... in rising order. Only equal values share a rank."""
    with jax.enable_x64(True):
        order, keys = _sorted(_integer_keys(values))
        return add_at(order.size, order, _run_numbers(keys))


def ranked(values: Rows, used: Mask) -> tuple[Indices, Rows]:
    """Each row's rank, and the value of each rank. Ranks that no used row has come last, at inf."""
    values = jnp.where(used, lax.stop_gradient(values), jnp.inf)
    rank = dense_ranks(values)
    return rank, jnp.full_like(values, jnp.inf).at[rank].min(values)


def ranks_within(group: Indices, rank: Indices) -> Indices:
    """`dense_ranks` of the pairs. Neither number may exceed the length."""
    bits = group.size.bit_length()
    with jax.enable_x64(True):
        return dense_ranks(group.astype(jnp.int64) << bits | rank.astype(jnp.int64))


def ordered_within(group: Indices, values: Real[Array, " n"]) -> Indices:
    """The order that sorts by `group`, and then by `values`. Rows already in it need no sort."""
    in_order = jnp.where(group[1:] == group[:-1], values[1:] >= values[:-1], group[1:] > group[:-1])
    with jax.enable_x64(True):
        order = _sorted(jnp.where(in_order.all(), 0, _integer_keys(values)))[0]
        return take(order, _sorted(_integer_keys(take(group, order)))[0])


def _integer_keys(values: Real[Array, " n"]) -> UInt64[Array, " n"]:
    """Unsigned integers in the order of `values`, with their information in the high bits."""
    bits = 8 * values.dtype.itemsize
    unsigned = jnp.dtype(f"uint{bits}")
    sign = jnp.asarray(1 << (bits - 1), unsigned)
    if jnp.issubdtype(values.dtype, jnp.floating):
        raw = lax.bitcast_convert_type(values, unsigned)
        # Negative floats run backwards. Minus zero is not below zero, so it joins zero.
        keys = jnp.where(values < 0, ~raw, raw | sign)
    elif jnp.issubdtype(values.dtype, jnp.signedinteger):
        keys = lax.bitcast_convert_type(values, unsigned) ^ sign
    else:
        keys = values
    if jnp.issubdtype(values.dtype, jnp.integer):  # labels use only their low bits
        keys -= keys.min()
        keys <<= lax.clz(keys.max() | 1)
    return keys.astype(jnp.uint64) << (64 - bits)


def _sorted(keys: UInt64[Array, " n"]) -> State:
    """The order that sorts `keys`, and sorted keys that are equal just where the originals are."""
    found: State = lax.platform_dependent(keys, cpu=_sorted_in_passes, default=_sorted_in_pairs)
    return found


def _sorted_in_pairs(keys: UInt64[Array, " n"]) -> State:
    """An accelerator does this well, and would wait for the host at each pass of a loop."""
    ordered, order = lax.sort((keys, lax.iota(jnp.int32, keys.size)), num_keys=1)
    return order, ordered


def _sorted_in_passes(keys: UInt64[Array, " n"]) -> State:
    """A CPU sorts one array several times faster than pairs.

    A pass sorts the keys with each one's position in place of its low bits. That is nearly always
    the whole job. If the lost bits mattered, the next pass sees them, because the high bits have
    shrunk to a rank. Up to 2**21 values never need a third pass.
    """
    index_bits = max(1, (keys.size - 1).bit_length())
    low = jnp.uint64((1 << index_bits) - 1)

    def unsorted(state: State) -> Flag:
        return jnp.any(state[1][1:] < state[1][:-1])

    def sort_once(state: State) -> State:
        order, keys = state
        packed = lax.sort((keys & ~low) | lax.iota(jnp.uint64, keys.size))
        source = (packed & low).astype(jnp.int32)
        high_rank = _run_numbers(packed & ~low).astype(jnp.uint64)
        shrunk = (high_rank << index_bits) | (take(keys, source) & low)
        return take(order, source), shrunk << (64 - 2 * index_bits)

    return lax.while_loop(unsorted, sort_once, (lax.iota(jnp.int32, keys.size), keys))


def _run_numbers(keys: UInt64[Array, " n"]) -> Indices:
    changes = jnp.concatenate([jnp.zeros(1, bool), keys[1:] != keys[:-1]])
    return jnp.cumsum(changes, dtype=jnp.int32)
