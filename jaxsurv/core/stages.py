"""Lets one algorithm run as a whole under `jit`, or from Python a stage at a time.

Run stepwise, each stage is a small program that other fits share, and a branch that is not taken is
never compiled. Between stages the arrays are NumPy's, so code there uses operators or `namespace`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, ArrayLike, Bool

from jaxsurv.core.numerics import either
from jaxsurv.core.shapes import Flag

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Runner = Callable[..., Any]

_runner: ContextVar[Runner | None] = ContextVar("runner", default=None)


@contextmanager
def run_by(runner: Runner | None) -> Iterator[None]:
    """Each stage becomes `runner(function, *pytrees, **settings)`. With None it is a plain call."""
    token = _runner.set(runner)
    try:
        yield
    finally:
        _runner.reset(token)


def stepwise() -> bool:
    return _runner.get() is not None


def stage(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Its positional arguments are pytrees of arrays, and its keywords are static settings."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
        runner = _runner.get()
        return function(*args, **kwargs) if runner is None else runner(function, *args, **kwargs)

    return call


def when(flag: Flag, costly: Callable[[], Result], otherwise: Result) -> Result:
    """`costly()` if `flag`. A batch skips it unless a member needs it, as `lax.cond` would not."""
    if stepwise():
        return costly() if flag else otherwise
    needed = _in_any_member(jnp.asarray(flag))
    result: Result = lax.cond(needed, lambda: either(flag, costly(), otherwise), lambda: otherwise)
    return result


@custom_vmap
def _in_any_member(flag: Flag) -> Flag:
    return flag


@_in_any_member.def_vmap
def _over_a_batch(members: int, batched: Any, flags: Array) -> tuple[Flag, bool]:
    return _in_any_member(flags.any(axis=0)), False


def while_loop(
    unfinished: Callable[[Result], Flag], advance: Callable[[Result], Result], state: Result
) -> Result:
    if not stepwise():
        return lax.while_loop(unfinished, advance, state)
    while unfinished(state):
        state = advance(state)
    return state


def scan(
    advance: Callable[[Result, Any], tuple[Result, Any]], state: Result, inputs: ArrayLike
) -> Any:
    """The stacked outputs of `lax.scan`."""
    if not stepwise():
        return lax.scan(advance, state, inputs)[1]
    outputs = []
    for one in np.asarray(inputs):
        state, output = advance(state, one)
        outputs.append(output)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *outputs)


def each(function: Callable[..., Any], *inputs: Array, wanted: Bool[Array, " items"]) -> Any:
    """A number for each row of the `inputs`. What is not `wanted` may be left as NaN."""
    if not stepwise():
        return lax.map(lambda row: function(*row), inputs)
    rows = zip(wanted, *inputs, strict=True)
    return np.array([function(*row) if chosen else np.nan for chosen, *row in rows])
