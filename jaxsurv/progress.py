"""Runs many replicates in short blocks: on every core, with a progress bar, and open to Ctrl-C."""

import sys
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsurv.compute import in_64_bits
from jaxsurv.threads import equal_blocks, side_by_side

Result = TypeVar("Result")

_ROWS_IN_A_BLOCK = 2**19
_MOST_IN_A_BLOCK = 50


def in_blocks(
    call: Callable[[NDArray[np.int32]], Result], count: int, *, work: int, label: str
) -> list[Result]:
    """`call` on equal blocks of the numbers below `count`. The last block repeats its last number.

    `work` is one replicate's cost, in rows. Ctrl-C waits only for the blocks under way.
    """
    on_cpu = jax.default_backend() == "cpu"
    size = int(np.clip(_ROWS_IN_A_BLOCK // work, 1, _MOST_IN_A_BLOCK)) * (1 if on_cpu else 16)
    size *= jax.local_device_count()

    def run(numbers: NDArray[np.int32]) -> Result:
        return in_64_bits(lambda: call(numbers))

    numbers = equal_blocks(count, size)
    with closing(side_by_side(run, numbers, sharded=jax.local_device_count() > 1)) as results:
        return list(_shown(results, len(numbers), label))


def joined(blocks: list[Any], count: int) -> NDArray[Any]:
    return np.concatenate(blocks)[:count]


def _shown(items: Iterable[Result], total: int, label: str) -> Iterable[Result]:
    if sys.stderr is None or not sys.stderr.isatty():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, label, total, console=Console(stderr=True), transient=True)
