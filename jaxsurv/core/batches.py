"""Maps a function over many inputs, in batches that suit the platform and bound the memory."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int

from jaxsurv.core.shapes import Count

Result = TypeVar("Result")

_ROWS_AT_ONCE = 2**22  # on an accelerator, over all of a batch
_VALUES_IN_CACHE = 2**15


def batch_size(rows: int) -> int:
    """A CPU is fastest with one at a time, and an accelerator needs many to keep it busy."""
    return 1 if jax.default_backend() == "cpu" else max(1, _ROWS_AT_ONCE // rows)


def block_size(rows: int, *, width: int) -> int:
    """How many rows of `width` values a pass holds at once: on a CPU, what stays in its cache."""
    most = (_VALUES_IN_CACHE if jax.default_backend() == "cpu" else _ROWS_AT_ONCE * 8) // width
    return -(-rows // -(-rows // max(most, 64)))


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
    filled = _filled(count, size)
    outputs = lax.map(function, jax.tree.map(lambda leaf: leaf[filled], inputs), batch_size=size)
    result = jax.tree.map(lambda leaf: leaf[:count], outputs)
    return result


def replicated(
    function: Callable[[Count], Result],
    numbers: Int[Array, " replicates"],
    *,
    rows: int,
    chunk: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Result:
    """`in_batches` over replicates' numbers, shared among `devices`. Each gets all the results."""
    if devices is None:
        return in_batches(function, numbers, rows=rows, size=chunk)

    def share(own: Int[Array, " own"]) -> Result:
        results = in_batches(function, own, rows=rows, size=chunk)
        gathered: Result = lax.all_gather(results, "replicates", tiled=True)
        return gathered

    outputs = jax.shard_map(
        share,
        mesh=Mesh(np.array(devices), ("replicates",)),
        in_specs=PartitionSpec("replicates"),
        out_specs=PartitionSpec(),
        check_vma=False,
    )(numbers[_filled(len(numbers), len(devices))])
    result: Result = jax.tree.map(lambda leaf: leaf[: len(numbers)], outputs)
    return result


def _filled(count: int, size: int) -> Int[Array, " filled"]:
    """Indices that repeat the last input to fill the last batch, so that one program serves all."""
    return jnp.minimum(jnp.arange(count + -count % size), count - 1)


def check_count(name: str, value: object) -> None:
    if not (isinstance(value, Integral) and int(value) >= 1):
        raise ValueError(f"{name} must be a whole number, 1 or more, not {value!r}.")
