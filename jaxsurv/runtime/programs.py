"""How the front end calls the core: in 64 bits, and back to NumPy."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import jax

Result = TypeVar("Result")

_MOST_ROWS_TO_COMPILE_QUICKLY = 8192
_QUICK = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


def run_unoptimised(
    function: Callable[..., Result], *arguments: Any, rows: int, **settings: Any
) -> Result:
    """Runs a program that is unlikely to run often. `settings` are static.

    On a few rows compiling takes a thousand times longer than running, so it is compiled without
    optimisation.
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
