"""Results that are computed once, and can be begun early on another core."""

from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from jaxsurv.threads import as_the_caller

Result = TypeVar("Result")


class Memo:
    """A copy or a pickle of it is empty."""

    def __init__(self) -> None:
        self._results: dict[Hashable, Any] = {}
        self._begun: dict[Hashable, Future[Any]] = {}
        self._queue = ThreadPoolExecutor(1)  # in turn, so that similar jobs compile once

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()

    def begin(self, key: Hashable, compute: Callable[[], object]) -> None:
        """XLA compiles and runs beside Python, so `compute` should be mostly a program."""
        if key not in self._results and key not in self._begun:
            self._begun[key] = self._queue.submit(as_the_caller(compute))

    def get(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        if key not in self._results:
            begun = self._begun.pop(key, None)
            self._results[key] = compute() if begun is None else begun.result()
        result: Result = self._results[key]
        return result
