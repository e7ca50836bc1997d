"""Small numerical tools that the rest of the core shares."""

from collections.abc import Callable
from typing import Any, NoReturn, TypeGuard, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

Scalar = Float[Array, ""]
Vector = Float[Array, " p"]
Matrix = Float[Array, "p p"]
Rows = Float[Array, " n"]
Column = Float[Array, " cells"]
Setting = float | Scalar
"""A tuning number. It is a pytree leaf, so changing it compiles nothing and `vmap` can vary it."""

Tree = TypeVar("Tree")


def known(setting: object) -> TypeGuard[float]:
    """Whether a setting is a plain number, which can be checked before anything is traced."""
    return isinstance(setting, int | float)


def epsilon(values: Array) -> float:
    """The relative rounding error of an array's type."""
    return float(np.finfo(values.dtype).eps)


def product(left: Array, right: Array) -> Array:
    """`left @ right`, at full precision where a GPU would otherwise round 32-bit inputs."""
    return jnp.matmul(left, right, precision="highest")


def ratio(top: Array, bottom: Array, defined: Bool[Array, "..."]) -> Array:
    """`top / bottom` where defined and 0 elsewhere, with no NaN in its derivative either."""
    return jnp.where(defined, top / jnp.where(defined, bottom, 1), 0)


def take(values: Array, index: Array) -> Array:
    """`values[index]` for indices known to be in range, which spares two passes over them."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(size: int, index: Array, values: Array) -> Array:
    """Adds up `values` by `index`, which must be in range: the transpose of `take`."""
    empty = jnp.zeros(size, values.dtype)
    return empty.at[index].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def stored(values: Array) -> Array:
    """The same vector, which XLA must store. Otherwise it works a cell out anew for every row."""
    return add_at(values.size, jnp.arange(values.size, dtype=jnp.int32), values)


def cast_floats(tree: Tree, dtype: Any) -> Tree:
    return _map_floats(lambda leaf: leaf.astype(dtype), tree)


def nan_unless(sound: Bool[Array, "..."], tree: Tree) -> Tree:
    """A product, so that the derivative is NaN too: `where` would make it a silent zero."""
    return _map_floats(lambda leaf: leaf * jnp.where(sound, 1, jnp.nan).astype(leaf.dtype), tree)


def _map_floats(change: Callable[[Array], Array], tree: Tree) -> Tree:
    """Changes the floating-point leaves of a pytree, and leaves the others alone."""

    def visit(leaf: Any) -> Array:
        array = jnp.asarray(leaf)
        return change(array) if jnp.issubdtype(array.dtype, jnp.floating) else array

    result: Tree = jax.tree.map(visit, tree)
    return result


def refuse_derivative(reason: str) -> Callable[[Tree], Tree]:
    """An identity function that raises when differentiated, where JAX would give a wrong number."""

    @jax.custom_jvp
    def identity(tree: Any) -> Any:
        return tree

    def refuse(primals: Any, tangents: Any) -> NoReturn:
        raise TypeError(reason)

    identity.defjvp(refuse)
    return identity
