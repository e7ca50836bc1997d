"""The errors' centre and scale as the root of smooth equations, which gives them derivatives."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsurv.core.distributions.masses import NORMAL_MAD, Location
from jaxsurv.core.numerics import epsilon, matmul, nan_unless, normalised
from jaxsurv.core.shapes import Count, Flag, Rows, Scalar, Setting, Vector

_MOST_STEPS = 50
_LONGEST_STEP = 0.5  # in scales


class Blurred(eqx.Module):
    """Masses on `values`, where an edge such as a median's is softened over about `blur`.

    If `at_root`, a location that is given is taken as the root, and only gains derivatives.
    """

    values: Rows
    mass: Rows
    blur: Scalar
    at_root: bool = eqx.field(static=True)

    def between(self, lower: Setting | None, upper: Setting | None) -> Rows:
        """Each value's share in an interval. An end of None is open."""

        def below(end: Setting | None, if_open: int) -> Rows:
            if end is None:
                return jnp.full_like(self.values, if_open)
            return jax.nn.sigmoid((end - self.values) / self.blur)

        return below(upper, 1) - below(lower, 0)

    def within(self, lower: Setting | None, upper: Setting | None) -> "Blurred":
        return replace(self, mass=normalised(self.mass * self.between(lower, upper)))

    def mean_location(self, near: Location) -> Location:
        return replace(near, centre=near.centre + matmul(self.mass, self.values - near.centre))

    def m_location(
        self, near: Location, psi: Callable[[Array], Array], fixed_scale: Setting | None
    ) -> Location:
        """As `masses.m_location`, from a constant that is `near`. NaN if no root is found."""

        def centre_and_scale(move: Vector) -> tuple[Scalar, Scalar]:
            scale = near.scale * jnp.exp(move[1]) if fixed_scale is None else fixed_scale
            return near.centre + near.scale * move[0], jnp.asarray(scale, move.dtype)

        def equations(move: Vector) -> Vector:
            centre, scale = centre_and_scale(move)
            balance = -matmul(self.mass, psi((self.values - centre) / scale))
            if fixed_scale is not None:
                return jnp.stack([balance, move[1]])
            middle = self.between(centre - NORMAL_MAD * scale, centre + NORMAL_MAD * scale)
            return jnp.stack([balance, matmul(self.mass, middle) - 0.5])

        solve = (lambda _, start: start) if self.at_root else _newton
        move = lax.custom_root(equations, jnp.zeros(2, self.mass.dtype), solve, _solve_linear)
        centre, scale = centre_and_scale(move)
        return replace(near, centre=centre, scale=scale)


def _newton(equations: Callable[[Vector], Vector], start: Vector) -> Vector:
    State = tuple[Vector, Vector, Scalar, Count]
    tolerance = epsilon(start) ** 0.5  # the step that is then taken squares the error

    def advance(state: State) -> State:
        at, last, longest, steps = state
        value, change = jax.linearize(equations, at)
        step = -_solve_linear(change, value)
        longest = jnp.where(matmul(step, last) < 0, longest / 2, longest)
        return at + jnp.clip(step, -longest, longest), step, longest, steps + 1

    def moving(state: State) -> Flag:
        _, last, _, steps = state
        return (steps == 0) | (jnp.greater(jnp.abs(last).max(), tolerance) & (steps < _MOST_STEPS))

    first = start, start, jnp.asarray(_LONGEST_STEP, start.dtype), jnp.int32(0)
    at, last, _, _ = lax.while_loop(moving, advance, first)
    root: Vector = nan_unless(jnp.abs(last).max() <= tolerance, at)
    return root


def _solve_linear(linear: Any, right: Vector) -> Vector:
    columns = jax.vmap(linear, out_axes=1)(jnp.eye(2, dtype=right.dtype))
    solution: Vector = jnp.linalg.solve(columns, right)
    return solution
