"""How the front end calls the core: as compiled programs, in 64 bits, and back to NumPy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxsurv.core.stages import run_by
from jaxsurv.runtime.cache import traced_once

Result = TypeVar("Result")

# Up to here compiling takes far longer than running, so programs are small and not optimised.
MOST_ROWS_TO_COMPILE_QUICKLY = 32_768
_QUICK = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}


class _Call(NamedTuple):
    """All that decides a program."""

    function: Callable[..., Any]
    settings: tuple[tuple[str, Any], ...]
    structure: Any
    arrays: tuple[tuple[tuple[int, ...], np.dtype[Any]], ...]  # their shapes and types


def run(function: Callable[..., Result], *pytrees: Any, rows: int, **settings: Any) -> Result:
    """Runs `function` on about so many `rows`, as one program. `settings` are static."""
    return _run(rows <= MOST_ROWS_TO_COMPILE_QUICKLY, function, *pytrees, **settings)


def run_optimised(function: Callable[..., Result], *pytrees: Any, **settings: Any) -> Result:
    """For a program that repeats its work many times."""
    return _run(False, function, *pytrees, **settings)


def run_stepwise(function: Callable[..., Result], *arguments: Any, **settings: Any) -> Result:
    """Runs `function` in Python, and each of its stages as a program."""
    with run_by(partial(_run, True)), np.errstate(all="ignore"):
        return function(*arguments, **settings)


def seeded_key(seed: int) -> NDArray[np.uint32]:
    """The bits of `jax.random.key(seed)`, which would be one more program."""
    return np.array(divmod(seed, 2**32), np.uint32)


@contextmanager
def core_settings() -> Iterator[None]:
    """The settings that the front end's results are defined by, in place of the user's."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.legacy_prng_key("allow"),
        jax.default_prng_impl("threefry2x32"),
    ):
        yield


def _run(
    quickly: bool, function: Callable[..., Result], /, *pytrees: Any, **settings: Any
) -> Result:
    leaves, structure = jax.tree.flatten(pytrees)
    leaves = [np.asarray(leaf) for leaf in leaves]  # so that 1.0 and an array share a program
    arrays = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    with core_settings():
        program = _program(_Call(function, tuple(settings.items()), structure, arrays), quickly)
        result: Result = jax.device_get(program(*leaves))
        return result


@cache
def _program(call: _Call, quickly: bool) -> Callable[..., Any]:
    def whole(*leaves: Any) -> Any:
        with run_by(None):
            return call.function(*call.structure.unflatten(leaves), **dict(call.settings))

    program = traced_once(whole, call.arrays, identity=call)
    program.__name__ = call.function.__name__  # for JAX's logs and profiles
    return jax.jit(program, compiler_options=quick_options() if quickly else None)


@cache
def quick_options() -> dict[str, Any]:
    """Those that this XLA knows. Its options come and go, and it refuses any other."""
    if jax.default_backend() != "cpu":
        return {}
    return {name: value for name, value in _QUICK.items() if _is_known({name: value})}


def _is_known(option: dict[str, Any]) -> bool:
    def probe() -> None:
        pass

    try:
        jax.jit(probe, compiler_options=option).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
