"""How the front end calls the core: in 64 bits, on a few sizes, and back to NumPy."""

from collections.abc import Callable
from typing import Any, TypeVar, overload

import jax
import numpy as np
from numpy.typing import NDArray

Result = TypeVar("Result")

_SMALLEST = 256
_DOUBLING_UP_TO = 16_384


def padded_size(rows: int) -> int:
    """The next power of two; for large data, where padding costs time, a quarter of the way."""
    power = max(_SMALLEST, 1 << (rows - 1).bit_length())
    step = power if power <= _DOUBLING_UP_TO else power // 8
    return -(-rows // step) * step


@overload
def pad(values: NDArray[Any]) -> NDArray[Any]: ...
@overload
def pad(values: None) -> None: ...
def pad(values: NDArray[Any] | None) -> NDArray[Any] | None:
    """Appends rows of zeros. Padded weights are zero, so the core ignores those rows."""
    if values is None:
        return None
    padded = np.zeros((padded_size(len(values)), *values.shape[1:]), values.dtype)
    padded[: len(values)] = values
    return padded


def in_64_bits(call: Callable[[], Result]) -> Result:
    """Runs `call` under the settings that the core is written for, and restores the user's."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        result: Result = jax.device_get(call())
        return result
