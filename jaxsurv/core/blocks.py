"""A pass over the rows that holds one block of them at a time."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from jaxsurv.core.batches import budget, equal_parts, footprint
from jaxsurv.core.shapes import Mask

State = TypeVar("State")
Block = TypeVar("Block")

# On a CPU a block stays in the cache, yet is large enough for XLA to share it among the cores.
_VALUES_IN_CACHE = 2**18
_FEWEST_ROWS = 64


def over_blocks(
    visit: Callable[[State, Block, Mask], tuple[State, Any]],
    first: State,
    rows: Block,
    *,
    columns: int,
    outputs: Any = None,
) -> tuple[State, Any]:
    """As `lax.scan`, over blocks of the last axis of `rows`, which have about so many `columns`.

    The last block overlaps the one before it, so `visit` is also told which rows are its own.
    What it gives for each row is written into `outputs`.
    """
    count = max(leaf.shape[-1] for leaf in jax.tree.leaves(rows) if leaf.ndim)
    size = _block_size(count, columns)
    if size == count:
        return visit(first, rows, jnp.bool(True))
    blocks = -(-count // size)

    def advance(done: Any, carry: tuple[State, Any]) -> tuple[State, Any]:
        # Backwards, so that a row's own block is the last to write its output.
        own = (blocks - 1 - done) * size
        start = jnp.minimum(own, count - size)
        block = jax.tree.map(
            lambda leaf: lax.dynamic_slice_in_dim(leaf, start, size, -1) if leaf.ndim else leaf,
            rows,
        )
        state, found = visit(carry[0], block, start + jnp.arange(size) >= own)
        return state, jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, start, -1),
            carry[1],
            found,
        )

    last: tuple[State, Any] = lax.fori_loop(0, blocks, advance, (first, outputs))
    return last


def _block_size(rows: int, columns: int) -> int:
    most = max(budget(jax.default_backend()), _VALUES_IN_CACHE) // footprint(1, columns)
    return equal_parts(rows, max(most, _FEWEST_ROWS))
