"""Users' own functions: compiled if JAX can trace them, and otherwise called from Python."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

Result = TypeVar("Result")


def as_pytree(function: Any) -> Any:
    """Lets a plain function pass through `jax.jit`."""
    if function is None or isinstance(function, eqx.Module | jax.tree_util.Partial):
        return function
    return jax.tree_util.Partial(function)


def can_trace(function: Callable[..., Any], *arguments: Any) -> bool:
    """`function` must be a pytree.

    Other libraries refuse a tracer with errors of every kind. One that is the function's own fault
    is raised again when it is called with numbers. A function that catches the refusal, and
    returns NaN, shows by a result that does not depend on its arguments.
    """
    try:
        program = _call.trace(function, *arguments).jaxpr.jaxpr
    except Exception:
        return False
    needed = set(map(id, program.outvars))
    for step in reversed(program.eqns):
        if needed.intersection(map(id, step.outvars)):
            needed.update(map(id, step.invars))
    return any(id(given) in needed for given in program.invars[len(jax.tree.leaves(function)) :])


@jax.jit  # so that asking again traces nothing
def _call(function: Callable[..., Result], *arguments: Any) -> Result:
    return function(*arguments)


def in_python(function: Callable[..., Result], *batches: Any) -> Result:
    """As `jax.vmap(function)(*batches)`, but a call at a time, each on NumPy arrays of its own."""
    leaves, structure = jax.tree.flatten(jax.device_get(batches))
    calls = (jax.tree.unflatten(structure, map(np.array, own)) for own in zip(*leaves, strict=True))
    results = [function(*arguments) for arguments in calls]
    stacked: Result = jax.tree.map(lambda *found: np.stack(found), *results)
    return stacked
