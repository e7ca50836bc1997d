"""Maps a function over many inputs, in batches that suit the platform and bound the memory."""

from collections.abc import Callable
from numbers import Integral
from typing import Any, TypeVar

import jax
from jax import lax

Result = TypeVar("Result")

_ROWS_AT_ONCE = 2**22  # on an accelerator, over all of a batch


def batch_size(rows: int) -> int:
    """A CPU is fastest with one at a time, and an accelerator needs many to keep it busy."""
    return 1 if jax.default_backend() == "cpu" else max(1, _ROWS_AT_ONCE // rows)


def in_batches(
    function: Callable[[Any], Result], inputs: Any, *, rows: int, size: int | None = None
) -> Result:
    """`lax.map`, where each call works on about `rows` values. `size` overrides the batch size."""
    count = len(jax.tree.leaves(inputs)[0])
    size = min(size or batch_size(rows), count)
    result: Result
    if size == 1:
        result = lax.map(function, inputs)
        return result
    # Repeating the last input fills the last batch, so that `function` compiles only once.
    filled = jax.numpy.minimum(jax.numpy.arange(-(-count // size) * size), count - 1)
    outputs = lax.map(function, jax.tree.map(lambda leaf: leaf[filled], inputs), batch_size=size)
    result = jax.tree.map(lambda leaf: leaf[:count], outputs)
    return result


def check_count(name: str, value: object) -> None:
    if not (isinstance(value, Integral) and int(value) >= 1):
        raise ValueError(f"{name} must be a whole number, 1 or more, not {value!r}.")
