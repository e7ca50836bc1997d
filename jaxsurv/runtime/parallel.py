"""Runs many replicates in blocks: on every core, with a progress bar, and open to Ctrl-C."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsurv.core.batches import batch_size, equal_parts, filled, footprint
from jaxsurv.runtime.progress import progress
from jaxsurv.threads import in_threads

_ROWS_IN_A_BLOCK = 2**19
_MOST_IN_A_BLOCK = 50
Item = TypeVar("Item")
Result = TypeVar("Result")


def in_blocks(
    call: Callable[[NDArray[np.int32]], Result], count: int, *, work: int, label: str
) -> Result:
    """`call` on equal blocks of the numbers below `count`, with its results joined.

    `work` is one replicate's cost, in rows. Ctrl-C waits only for the blocks under way.
    """
    if jax.default_backend() == "cpu":
        size = int(np.clip(_ROWS_IN_A_BLOCK // work, 1, _MOST_IN_A_BLOCK))
    else:
        size = equal_parts(-(-count // jax.local_device_count()), batch_size(footprint(work)))
    size *= jax.local_device_count()
    return in_chunks(call, count, size, serial=jax.local_device_count() > 1, label=label)


def in_chunks(
    call: Callable[[NDArray[np.int32]], Result], count: int, size: int, *, serial: bool, label: str
) -> Result:
    """As `in_blocks`, `size` at a time. The last number repeats, so that one program serves all."""
    blocks, results = filled(count, size).astype(np.int32).reshape(-1, size), []
    with (
        progress(label, len(blocks)) as advance,
        closing(_in_parallel(call, blocks, serial=serial)) as found,
    ):
        for result in found:
            results.append(result)
            advance()
    joined: Result = jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *results)
    return joined


def _in_parallel(
    function: Callable[[Item], Result], items: Iterable[Item], *, serial: bool
) -> Generator[Result, None, None]:
    """Calls are `serial` if they must not overlap, as with programs that span devices.

    An accelerator gains nothing from threads.
    """
    first, *rest = items
    yield function(first)  # by itself, so that it compiles once
    threaded = not serial and jax.default_backend() == "cpu"
    yield from in_threads(function, rest) if threaded else map(function, rest)
