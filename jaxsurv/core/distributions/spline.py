"""A linear or natural cubic spline, given by its heights at the knots."""

from functools import reduce
from typing import Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.numerics import safe_divide, take
from jaxsurv.core.shapes import Count

Tails = Literal["straight", "zero"]
Knots = Float[Array, " knots"]

MOST_KNOTS = 10  # between the two ends
SIZE = MOST_KNOTS + 2


class Local(NamedTuple):
    """The basis on each point's own piece: a row for each of `Spline.by_piece`'s numbers."""

    piece: Array
    values: Array
    derivatives: Array


class Spline(eqx.Module):
    """A piecewise linear or cubic score function. Call it on residuals.

    Attributes:
        knots: Both ends and the knots between them, then +inf in the places left over.
        heights: The score at each knot.
        interior: The number of knots between the ends.
        tails: Beyond the ends the score goes on `"straight"`, or is `"zero"` as printed.
        bends: A cubic's second derivative at each knot, which is 0 at the ends. None if linear.
    """

    knots: Knots
    heights: Knots
    interior: Count
    tails: Tails = eqx.field(static=True)
    bends: Knots | None = eqx.field(default=None, kw_only=True)

    def __call__(self, residuals: ArrayLike) -> Array:
        return self.value_and_derivative(jnp.asarray(residuals, self.knots.dtype))[0]

    def value_and_derivative(self, u: Array) -> tuple[Array, Array]:
        piece, values, derivatives = self.local(u)
        numbers = [take(row, piece) for row in by_piece(self.heights, self.bends)]

        def combined(basis: Array) -> Array:
            # Term by term: XLA is slow to sum over a short first axis.
            return reduce(jnp.add, map(jnp.multiply, numbers, basis))

        return combined(values), combined(derivatives)

    def local(self, u: Array) -> Local:
        passed = sum((u >= knot).astype(jnp.int32) for knot in self.knots[1:-1])
        piece = jnp.minimum(passed, self.interior)
        left = take(self.knots, piece)
        width = take(self.knots, piece + 1) - left
        inside = (u >= self.knots[0]) & (u <= self.knots[self.interior + 1])
        alive = (width > 0) & (inside | (self.tails != "zero"))
        per_width = safe_divide(jnp.ones_like(u), width, alive)
        along = (u - left) * per_width
        values, derivatives = [alive - along, along], [-per_width, per_width]
        if self.bends is not None:
            for reach, sign in zip(values[:2], (-1, 1), strict=True):
                # Beyond an end the cubic part goes on along its tangent.
                t = jnp.clip(reach, 0, 1)
                rise = alive * width * (3 * t**2 - 1) / 6
                values.append(width * (width * (t**3 - t) / 6 + rise * (reach - t)))
                derivatives.append(sign * rise)
        return Local(piece, jnp.stack(values), jnp.stack(derivatives))


def by_piece(heights: Array, bends: Array | None) -> Array:
    """The heights at each piece's two ends, and then any bends there."""
    columns = [heights] if bends is None else [heights, bends]
    return jnp.stack([part for column in columns for part in (column[:-1], column[1:])])


def natural_bends(knots: Knots, interior: Count) -> Float[Array, "knots knots"]:
    """The matrix that takes heights to the bends of the natural cubic through them."""
    inner = (jnp.arange(SIZE) >= 1) & (jnp.arange(SIZE) <= interior)
    widths = jnp.diff(jnp.where(jnp.isfinite(knots), knots, 0))
    widths = jnp.where((jnp.arange(SIZE - 1) <= interior) & (widths > 0), widths, 1)

    def banded(beside: Array, factor: int) -> Array:
        middle = factor * (jnp.pad(beside, (1, 0)) + jnp.pad(beside, (0, 1)))
        return jnp.diag(middle) + jnp.diag(beside, 1) + jnp.diag(beside, -1)

    # At each interior knot the two pieces have the same slope.
    system = jnp.where(inner[:, None] & inner, banded(widths / 6, 2), jnp.diag(~inner))
    bends: Array = jnp.linalg.solve(system, inner[:, None] * banded(1 / widths, -1))
    return bends
