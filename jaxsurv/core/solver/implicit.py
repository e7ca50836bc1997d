"""The derivative of a root, by the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxsurv.core.numerics import Scalar, Tree, Vector, epsilon
from jaxsurv.core.solver.chord import Chord, ChordSystem
from jaxsurv.core.solver.root import Root


def implicit_root(score: Callable[[Vector], Vector], near: Root) -> tuple[Vector, Bool[Array, ""]]:
    """The root of a smooth `score`, differentiable in all it closes over, and whether it was found."""

    def solve(score: Any, start: Vector) -> tuple[Vector, Scalar]:
        precision = jnp.linalg.inv(near.sandwich.cov)
        system = ChordSystem(score, near.inverse_jacobian, precision, near.chord.converged)
        end = Chord(tolerance=epsilon(start) ** 0.6).solve(system, start)
        return end.coef, end.converged.astype(start.dtype)  # `grad` takes only floats here

    def solve_tangent(linear: Any, change: Vector) -> Any:
        units = jnp.eye(change.size, dtype=change.dtype)
        return jnp.linalg.solve(lax.map(linear, units).T, change)

    coef, found = lax.custom_root(score, near.coef, solve, solve_tangent, has_aux=True)
    return coef, found > 0


def with_unknown_derivative(values: Tree, coef: Vector) -> Tree:
    """`values`, with NaN for a derivative wherever `coef` has one. A zero would be wrong."""
    result: Tree = jax.tree.map(lambda leaf: leaf + _unknown(coef.sum()), values)
    return result


@jax.custom_jvp
def _unknown(value: Scalar) -> Scalar:
    return jnp.zeros_like(value)


_unknown.defjvps(lambda tangent, _, __: tangent * jnp.nan)
