"""Small numerical tools that the rest of the core shares."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxsurv.core.shapes import Flag, Matrix, Setting, Vector

Tree = TypeVar("Tree")


def epsilon(values: Array) -> float:
    """The relative rounding error of an array's type."""
    return float(np.finfo(values.dtype).eps)


def matmul(left: Array, right: Array) -> Array:
    """`left @ right`, at full precision where a GPU would otherwise round 32-bit inputs."""
    return jnp.matmul(left, right, precision="highest")


def dot(left: Array, right: Array) -> Array:
    """`matmul` for 64-bit work in a 32-bit program, where `vmap` would round that one to 32."""
    return jax.lax.dot(left, right)


def safe_divide(top: Array, bottom: Array, defined: Array | None = None) -> Array:
    """`top / bottom` where `defined`, by default where `bottom > 0`, and 0 elsewhere.

    Its derivative has no NaN either.
    """
    defined = bottom > 0 if defined is None else defined
    return jnp.where(defined, top / jnp.where(defined, bottom, 1), 0)


def normalised(weights: Array) -> Array:
    """Shares that sum to 1, or zeros if there is no weight."""
    return safe_divide(weights, weights.sum())


def odds(hazard: Array) -> Array:
    """Of outliving a stretch of time with that cumulative hazard; 0 if the stretch is empty."""
    return safe_divide(jnp.ones_like(hazard), jnp.expm1(jnp.minimum(hazard, 80)))


def kept_positive(values: Array, step: Array, share: float) -> Array:
    """Takes the `step`, shortened so that no value goes more than that `share` of the way to 0."""
    return values + step / jnp.maximum(1, safe_divide(-step, values).max() / share)


def is_positive_definite(matrix: Matrix) -> Flag:
    """Of its symmetric part."""
    return jnp.isfinite(jnp.linalg.cholesky(matrix + matrix.T)).all()


def is_stable(matrix: Matrix) -> Flag:
    """Whether all its eigenvalues have positive real parts. A GPU has no general eigensolver.

    Just then do the powers of its Cayley transform die away.
    """
    unit = jnp.linalg.norm(matrix) * jnp.eye(len(matrix), dtype=matrix.dtype)
    cayley = jnp.linalg.solve(unit + matrix, unit - matrix)
    power = jax.lax.fori_loop(0, 20, lambda _, power: matmul(power, power), cayley)
    stable: Flag = jnp.linalg.norm(power) < 0.5
    return stable


def differences(
    function: Callable[[Vector], Array], at: Vector, half_step: Setting, directions: Matrix
) -> Array:
    """Central differences, a row for each direction. A wide step sees past a function's jumps."""
    trials = at + half_step * jnp.concatenate([directions, -directions])
    up, down = jnp.split(jax.lax.map(function, trials), 2)
    return (up - down) / (2 * half_step)


def namespace(array: Any) -> Any:
    """`jax.numpy`, or NumPy for a result fetched from the device, which compiles nothing."""
    return array.__array_namespace__()


def take(values: Array, index: Array) -> Array:
    """`values[index]` for indices known to be in range, which spares two passes over them."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(size: int, index: Array, values: Array) -> Array:
    """Adds up `values` by `index`, which must be in range: the transpose of `take`."""
    return add_to(jnp.zeros((size, *values.shape[index.ndim :]), values.dtype), index, values)


def add_to(totals: Array, index: Array, values: Array) -> Array:
    values = values.astype(totals.dtype)
    return totals.at[index].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def materialised(values: Array) -> Array:
    """The same table, computed once. Otherwise XLA recomputes a cell for each row reading it."""
    return add_at(len(values), jnp.arange(len(values), dtype=jnp.int32), values)


def either(flag: Flag, if_true: Tree, if_false: Tree) -> Tree:
    """`where`, for pytrees."""
    chosen: Tree = jax.tree.map(lambda *pair: namespace(flag).where(flag, *pair), if_true, if_false)
    return chosen


def cast_floats(tree: Tree, dtype: Any) -> Tree:
    return _map_floats(lambda leaf: leaf.astype(dtype), tree)


def nan_unless(valid: Bool[Array, "..."], tree: Tree, *, inputs: Any = None) -> Tree:
    """Multiplies by NaN, so that the derivative is NaN too: `where` would make it a silent zero.

    In reverse mode a `where` further back still would. With one flag for `valid`, the `inputs` are
    given a path of their own.
    """
    if inputs is not None:
        floats = (leaf for leaf in jax.tree.leaves(inputs) if _is_float(leaf))
        zero = sum(jnp.where(valid, 0, leaf).sum() for leaf in floats)
        path = zero * (1 + zero)  # not linear, so that second derivatives are NaN too
        tree = _map_floats(lambda leaf: leaf + jnp.asarray(path, leaf.dtype), tree)
    return _map_floats(lambda leaf: leaf * jnp.where(valid, 1, jnp.nan).astype(leaf.dtype), tree)


def _is_float(leaf: Any) -> bool:
    return bool(jnp.issubdtype(jnp.result_type(leaf), jnp.floating))


def _map_floats(change: Callable[[Array], Array], tree: Tree) -> Tree:
    """Changes the floating-point leaves of a pytree, and leaves the others alone."""

    def visit(leaf: Any) -> Array:
        array = jnp.asarray(leaf)
        return change(array) if _is_float(array) else array

    result: Tree = jax.tree.map(visit, tree)
    return result
