"""Shares replicates among devices, or among a CPU's cores."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.extend.core import get_opaque_trace_state
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int
from numpy.typing import NDArray

from jaxsurv.core.batches import VALUES_AT_ONCE, filled, in_batches
from jaxsurv.core.shapes import Count
from jaxsurv.threads import in_threads, thread_count

Result = TypeVar("Result")


def replicated(
    function: Callable[[Count], Result],
    numbers: Int[Array, " replicates"],
    *,
    values: int,
    chunk: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Result:
    """`in_batches` over replicates' numbers, shared among `devices`. Each gets all the results."""
    if devices is None:
        return in_batches(function, numbers, values=values, size=chunk)

    def share(own: Int[Array, " own"]) -> Result:
        results = in_batches(function, own, values=values, size=chunk)
        gathered: Result = lax.all_gather(results, "replicates", tiled=True)
        return gathered

    outputs = jax.shard_map(
        share,
        mesh=Mesh(np.array(devices), ("replicates",)),
        in_specs=PartitionSpec("replicates"),
        out_specs=PartitionSpec(),
        check_vma=False,
    )(numbers[filled(len(numbers), len(devices))])
    result: Result = jax.tree.map(lambda leaf: leaf[: len(numbers)], outputs)
    return result


def on_every_core(
    call: Callable[[NDArray[np.int32]], Result], numbers: NDArray[np.int32], *, values: int
) -> list[Result]:
    """A compiled `call` on equal shares of the `numbers`, the last `filled`, each in a thread.

    There is one share on an accelerator, and under a transformation, which no thread can join.
    """
    threads = min(thread_count(), len(numbers), VALUES_AT_ONCE // values)
    if threads < 2 or jax.default_backend() != "cpu" or _under_a_transformation():
        return [call(numbers)]
    shares = numbers[filled(len(numbers), threads)].reshape(threads, -1)
    return list(in_threads(lambda share: jax.block_until_ready(call(share)), shares))


def _under_a_transformation() -> bool:
    """A new thread is under none."""
    (plain,) = in_threads(lambda _: get_opaque_trace_state(), [None])
    return bool(plain != get_opaque_trace_state())
