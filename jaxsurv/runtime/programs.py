"""How the front end calls the core: as compiled programs, in 64 bits, and back to NumPy."""

import enum
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxsurv.core.stages import run_by
from jaxsurv.runtime.cache import traced_once

Result = TypeVar("Result")

# Up to here compiling takes far longer than running, so programs are small and not optimised.
MOST_ROWS_TO_COMPILE_QUICKLY = 32_768


class Effort(enum.Enum):
    """How hard XLA works on a program, as LLVM's level of optimisation."""

    QUICK = 0  # it compiles three times faster, and runs several times slower
    LIGHT = 1
    FULL = None


class _Call(NamedTuple):
    """All that decides a program."""

    function: Callable[..., Any]
    settings: tuple[tuple[str, Any], ...]
    structure: Any
    arrays: tuple[tuple[tuple[int, ...], np.dtype[Any]], ...]  # their shapes and types


def run(function: Callable[..., Result], *pytrees: Any, rows: int, **settings: Any) -> Result:
    """For a program that runs once or twice, on about so many `rows`."""
    return run_with(_effort_for(rows), function, *pytrees, **settings)


def _effort_for(rows: int) -> Effort:
    return Effort.QUICK if rows <= MOST_ROWS_TO_COMPILE_QUICKLY else Effort.LIGHT


def run_with(
    effort: Effort, function: Callable[..., Result], /, *pytrees: Any, **settings: Any
) -> Result:
    """Runs `function` as one program. `settings` are static."""
    leaves, structure = jax.tree.flatten(pytrees)
    leaves = [np.asarray(leaf) for leaf in leaves]  # so that 1.0 and an array share a program
    arrays = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    with core_settings():
        program = _program(_Call(function, tuple(settings.items()), structure, arrays), effort)
        result: Result = jax.tree.map(np.asarray, program(*leaves))
        return result


def run_stepwise(function: Callable[..., Result], *arguments: Any, **settings: Any) -> Result:
    """Runs `function` in Python, and each of its stages as a program."""
    with in_stages(rows=0):
        return function(*arguments, **settings)


@contextmanager
def in_stages(*, rows: int) -> Iterator[None]:
    with run_by(partial(run_with, _effort_for(rows))), core_settings(), np.errstate(all="ignore"):
        yield


def seeded_key(seed: int) -> Any:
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


@cache
def _program(call: _Call, effort: Effort) -> Callable[..., Any]:
    def whole(*leaves: Any) -> Any:
        with run_by(None):
            return call.function(*call.structure.unflatten(leaves), **dict(call.settings))

    program = traced_once(whole, call.arrays, identity=call)
    program.__name__ = call.function.__name__  # for JAX's logs and profiles
    return jax.jit(program, compiler_options=compiler_options(effort))


def compiler_options(effort: Effort) -> dict[str, Any]:
    if effort is Effort.FULL or jax.default_backend() != "cpu":
        return {}
    wanted = {"xla_backend_optimization_level": effort.value, "xla_cpu_use_fusion_emitters": False}
    if effort is Effort.QUICK:
        wanted["xla_cpu_parallel_codegen_split_count"] = 1
    return {name: value for name, value in wanted.items() if _is_known(name, value)}


@cache
def _is_known(option: str, value: Any) -> bool:
    """XLA's options come and go, and it refuses one that it does not know."""

    def probe() -> None:
        pass

    try:
        jax.jit(probe, compiler_options={option: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
