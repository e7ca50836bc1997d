"""How the public functions meet JAX's transformations."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, NoReturn, ParamSpec, TypeGuard, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def compiled(
    *static: str, **converters: Callable[[Any], Any]
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """`jax.jit`, for a function whose arrays may come as lists or data-frame columns.

    `converters` check or convert the arguments that they name, before JAX traces them.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        signature, jitted = inspect.signature(function), jax.jit(function, static_argnames=static)
        # Always passed, so that spelling out a default compiles nothing more.
        defaults = function.__kwdefaults__ or {}

        @wraps(function)
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
            given = signature.bind(*args, **kwargs).arguments.items()
            converted = {name: converters.get(name, as_leaf)(value) for name, value in given}
            return jitted(**defaults | converted)

        return call

    return decorate


def as_leaf(values: Any) -> Any:
    """Makes one pytree leaf of a list or a data-frame column, and passes anything else through."""
    if isinstance(values, list | tuple):
        return jnp.asarray(values)
    if hasattr(values, "__array__") and not isinstance(values, jax.Array | jax.core.Tracer):
        return values if isinstance(values, np.generic) else np.asarray(values)
    return values


def is_concrete(setting: object) -> TypeGuard[float]:
    """Whether a setting is a plain number, which can be checked before anything is traced."""
    return isinstance(setting, int | float)


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def check_positive(name: str, setting: Any) -> Any:
    if is_concrete(setting) and not 0 < setting < np.inf:
        raise ValueError(f"{name} must be positive, not {setting}.")
    return setting


def refuse_derivative(reason: str) -> Callable[[Result], Result]:
    """An identity function that raises when differentiated, where JAX would give a wrong number.

    The `reason` names what to differentiate instead.
    """

    def refuse(primals: Any, tangents: Any) -> NoReturn:
        raise TypeError(reason)

    return _identity(refuse)


def refuse_second_derivative(reason: str) -> Callable[[Result], Result]:
    """As `refuse_derivative`, for a function whose first derivative is a step function."""
    refuse: Callable[[Any], Any] = refuse_derivative(reason)
    return _identity(lambda primals, tangents: (refuse(*primals), *tangents))


def _identity(rule: Callable[[Any, Any], Any]) -> Callable[[Result], Result]:
    @jax.custom_jvp
    def traced(leaves: Any) -> Any:
        return leaves

    def identity(tree: Any) -> Any:
        # Only what is traced can have a derivative. NumPy's arrays stay NumPy's.
        leaves, structure = jax.tree.flatten(tree)
        tracers = {at: leaf for at, leaf in enumerate(leaves) if isinstance(leaf, jax.core.Tracer)}
        if not tracers:
            return tree
        return jax.tree.unflatten(structure, (dict(enumerate(leaves)) | traced(tracers)).values())

    traced.defjvp(rule)
    return identity
