"""Rules for derivatives that JAX would not give by itself."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxsurv.core.numerics import Tree, cast_floats
from jaxsurv.core.shapes import Flag, Rows, Scalar


def in_64_bits(function: Callable[..., Tree], dtype: Any, *args: Any) -> Tree:
    """`function(*args)`, computed in 64 bits and returned in `dtype`."""
    with jax.enable_x64(True):
        return cast_floats(function(*cast_floats(args, jnp.float64)), dtype)


def precisely(function: Callable[..., Tree], dtype: Any, *args: Any) -> Tree:
    """As `in_64_bits`, with derivatives computed in `dtype`. All arrays must be among the `args`.

    JAX cannot transpose a 64-bit gather unless 64 bits are enabled, as a user's may not be.
    """
    if dtype == jnp.float64:
        return in_64_bits(function, dtype, *args)

    @jax.custom_jvp
    def value(*args: Any) -> Tree:
        return in_64_bits(function, dtype, *args)

    def rule(primals: Any, tangents: Any) -> Any:
        def rough(*args: Any) -> Tree:
            return cast_floats(function(*args), dtype)

        return value(*primals), _change(rough, primals, tangents)

    value.defjvp(rule, symbolic_zeros=True)
    return value(*args)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_gradient(gradient: Callable[[Rows, Any], Rows], at: Rows, rest: Any) -> Scalar:
    """`gradient(at, rest) @ at`, whose gradient in `at` is declared to be `gradient(at, rest)`.

    Its derivative in `rest`, and every derivative of a derivative, is the ordinary one.
    """
    return (gradient(at, rest) * at).sum()


@partial(with_gradient.defjvp, symbolic_zeros=True)
def _declared(gradient: Callable[[Rows, Any], Rows], primals: Any, tangents: Any) -> Any:
    (at, rest), (at_change, rest_change) = primals, tangents
    change = jnp.zeros((), at.dtype)
    if _moves(at_change):
        change += (gradient(at, rest) * at_change).sum()
    if _moves(rest_change):
        change += (_change(partial(gradient, at), (rest,), (rest_change,)) * at).sum()
    return with_gradient(gradient, at, rest), change


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def by_equal_weights(
    both: Callable[[Rows, Any], tuple[Any, Any]], equal: Flag, weights: Rows, rest: Any
) -> Any:
    """The first of `both(weights, rest)` if the weights are `equal`, and otherwise the second.

    Changing a weight makes them unequal, so the derivative in the weights is always the second's.
    """
    return jax.tree.map(partial(jnp.where, equal), *both(weights, rest))


@partial(by_equal_weights.defjvp, symbolic_zeros=True)
def _unequal(both: Callable[[Rows, Any], tuple[Any, Any]], primals: Any, tangents: Any) -> Any:
    (equal, weights, rest), (_, weights_change, rest_change) = primals, tangents
    value = by_equal_weights(both, equal, weights, rest)
    change = jax.tree.map(jnp.zeros_like, value)
    if _moves(rest_change):
        changes = _change(partial(both, weights), (rest,), (rest_change,))
        change = jax.tree.map(partial(jnp.where, equal), *changes)
    if _moves(weights_change):
        second = _change(lambda weights: both(weights, rest)[1], (weights,), (weights_change,))
        change = jax.tree.map(jnp.add, change, second)
    return value, change


def _moves(tangents: Any) -> bool:
    return not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(tangents))


def _change(function: Callable[..., Any], primals: Any, tangents: Any) -> Any:
    """`jax.jvp`'s tangent, in the leaves that move. A step function would refuse the others."""
    leaves, structure = jax.tree.flatten(primals)
    moving = {at: leaf for at, leaf in enumerate(jax.tree.leaves(tangents)) if _moves(leaf)}

    def of_moving(values: dict[int, Any]) -> Any:
        merged = [values.get(at, leaf) for at, leaf in enumerate(leaves)]
        return function(*jax.tree.unflatten(structure, merged))

    return jax.jvp(of_moving, ({at: leaves[at] for at in moving},), (moving,))[1]
