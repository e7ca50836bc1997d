"""Splits the rows of one sample over devices and hosts."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsurv.core.data.padding import pad_rows
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.tracing import refuse_derivative

_placed = refuse_derivative(
    "shard_rows only places data. Call it first, and differentiate core.fit(..., smooth=True) in "
    "the sample that it returns."
)


def shard_rows(sample: Sample, *, devices: Sequence[Any] | None = None) -> Sample:
    """Pads the rows and shares them among `devices`, by default all. Call it outside `jit`.

    Under `jax.distributed`, every process calls it with its own rows, and gets the whole sample.
    A smooth rank fit of the result then exchanges only its small tables.

    Returns:
        The same sample, with padding of weight zero, in arrays that span the devices.
    """
    mesh = Mesh(np.array(jax.devices() if devices is None else devices), ("rows",))
    rows = len(sample.y)
    longest = int(multihost_utils.process_allgather(rows).max()) if mesh.is_multi_process else rows
    size = longest + -longest % len(mesh.local_devices)
    sharding = NamedSharding(mesh, PartitionSpec("rows"))

    def place(column: Any) -> Any:
        return jax.make_array_from_process_local_data(sharding, column)

    result: Sample = jax.tree.map(place, pad_rows(_placed(sample), size))
    return result
