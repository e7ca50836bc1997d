"""Pads rows to a few sizes, so that samples of nearly the same size share a program."""

from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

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
