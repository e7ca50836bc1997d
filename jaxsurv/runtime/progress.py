"""Runs many replicates in short blocks: on every core, with a progress bar, and open to Ctrl-C."""

import sys
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsurv.runtime.programs import in_64_bits
from jaxsurv.runtime.threads import equal_blocks, in_parallel, joined

Result = TypeVar("Result")

_ROWS_IN_A_BLOCK = 2**19
_MOST_IN_A_BLOCK = 50


def in_blocks(
    call: Callable[[NDArray[np.int32]], Result], count: int, *, work: int, label: str
) -> Result:
    """`call` on equal blocks of the numbers below `count`, with its results joined.

    `work` is one replicate's cost, in rows. Ctrl-C waits only for the blocks under way.
    """
    on_cpu = jax.default_backend() == "cpu"
    size = int(np.clip(_ROWS_IN_A_BLOCK // work, 1, _MOST_IN_A_BLOCK)) * (1 if on_cpu else 16)
    size *= jax.local_device_count()

    def run(numbers: NDArray[np.int32]) -> Result:
        return in_64_bits(lambda: call(numbers))

    numbers = equal_blocks(count, size)
    with closing(in_parallel(run, numbers, sharded=jax.local_device_count() > 1)) as results:
        return joined(_shown(results, len(numbers), label), count)


def _shown(items: Iterable[Result], total: int, label: str) -> Iterable[Result]:
    if sys.stderr is None or not sys.stderr.isatty():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, label, total, console=Console(stderr=True), transient=True)
