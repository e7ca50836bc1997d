"""Runs many replicates in short blocks: on every core, with a progress bar, and open to Ctrl-C."""

import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsurv.compute import in_64_bits

Result = TypeVar("Result")

_ROWS_IN_A_BLOCK = 2**19
_MOST_IN_A_BLOCK = 50
_MOST_THREADS = 8  # each holds a replicate's working memory


def in_blocks(
    call: Callable[[NDArray[np.int32]], Result], count: int, *, work: int, label: str
) -> list[Result]:
    """`call` on equal blocks of the numbers below `count`. The last block repeats its last number.

    `work` is one replicate's cost, in rows. Ctrl-C waits only for the blocks under way.
    """
    on_cpu = jax.default_backend() == "cpu"
    size = int(np.clip(_ROWS_IN_A_BLOCK // work, 1, _MOST_IN_A_BLOCK)) * (1 if on_cpu else 16)
    size *= jax.local_device_count()
    blocks = np.minimum(np.arange(count + -count % size, dtype=np.int32), count - 1)

    def run(numbers: NDArray[np.int32]) -> Result:
        return in_64_bits(lambda: call(numbers))

    first, *rest = blocks.reshape(-1, size)
    # One program keeps one core busy. Programs that span devices must not overlap.
    alone = not on_cpu or jax.local_device_count() > 1
    pool = ThreadPoolExecutor(1 if alone else min(_cores(), _MOST_THREADS))

    def results() -> Iterable[Result]:
        yield run(first)  # by itself, so that it compiles once
        yield from pool.map(run, rest)

    try:
        return list(_shown(results(), 1 + len(rest), label))
    finally:
        pool.shutdown(cancel_futures=True)


def joined(blocks: list[Any], count: int) -> NDArray[Any]:
    return np.concatenate(blocks)[:count]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _shown(items: Iterable[Result], total: int, label: str) -> Iterable[Result]:
    if sys.stderr is None or not sys.stderr.isatty():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, label, total, console=Console(stderr=True), transient=True)
