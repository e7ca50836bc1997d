"""How the front end calls the core: in 64 bits, on a few sizes, and back to NumPy."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, overload

import jax
import numpy as np
from numpy.typing import NDArray

Result = TypeVar("Result")

_SMALLEST = 256
_DOUBLING_UP_TO = 16_384
_MOST_ROWS_TO_COMPILE_QUICKLY = 8192
_QUICK = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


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


def once(function: Callable[..., Result], *arguments: Any, rows: int, **settings: Any) -> Result:
    """Runs a program that is unlikely to run often. `settings` are static.

    On a few rows compiling takes a thousand times longer than running, so it is not optimised.
    """
    quickly = rows <= _MOST_ROWS_TO_COMPILE_QUICKLY and _can_compile_quickly()
    program = _jitted(function, tuple(settings), quickly)
    result: Result = in_64_bits(lambda: program(*arguments, **settings))
    return result


@cache
def _jitted(
    function: Callable[..., Any], static: tuple[str, ...], quickly: bool
) -> Callable[..., Any]:
    return jax.jit(function, static_argnames=static, compiler_options=_QUICK if quickly else None)


@cache
def _can_compile_quickly() -> bool:
    """XLA's options come and go, and it refuses one that it does not know."""
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(lambda: (), compiler_options=_QUICK).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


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
