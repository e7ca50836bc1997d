"""Worker threads, with their caller's settings. `--help` loads this, so it must not import JAX."""

import os
import sys
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8  # each holds a program's working memory

# A `with` block sets each of these for its own thread alone.
_JAX_SETTINGS = (
    "enable_x64",
    "default_prng_impl",
    "threefry_partitionable",
    "legacy_prng_key",
    "default_matmul_precision",
    "default_device",
    "numpy_dtype_promotion",
    "numpy_rank_promotion",
    "debug_nans",
    "debug_infs",
)


def thread_count() -> int:
    """One for each core, because a program on small arrays keeps only one busy."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item]
) -> Generator[Result, None, None]:
    """`map`, on every core. Closing it, as Ctrl-C does, waits only for the calls under way."""
    pool = ThreadPoolExecutor(thread_count())
    try:
        yield from pool.map(as_the_caller(function), items)
    finally:
        pool.shutdown(cancel_futures=True)


def as_the_caller(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function`, to run in any thread under the JAX settings and context variables of this one."""
    jax, context = sys.modules.get("jax"), copy_context()
    settings = [getattr(jax, name) for name in _JAX_SETTINGS if hasattr(jax, name)]
    values = [setting.value for setting in settings]

    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with ExitStack() as stack:
            for setting, value in zip(settings, values, strict=True):
                stack.enter_context(setting(value))
            return context.copy().run(function, *args, **kwargs)

    return call
