"""Minus the Hessian of the log-likelihood in the cumulative hazard, and its inverse.

An event links the two cells that it lies between. Under double censoring those are neighbours, or
one is cell 0, where the hazard is fixed: so the matrix is tridiagonal.
"""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.core.numerics import add_at, dot, take
from jaxsurv.core.shapes import Count, Flag, Indices, Rows, Scalar, Setting

Cells = Float[Array, " cells"]

_MOST_PRODUCTS = 2000


class Links(NamedTuple):
    """Rows whose event lies in a cell after `first`, up to `last`."""

    first: Indices
    last: Indices
    weights: Rows

    def across(self, cumulative: Cells) -> Rows:
        return take(cumulative, self.last) - take(cumulative, self.first)

    def at_ends(self, values: Rows, size: int, sign: int = -1) -> Cells:
        """Adds each row's value to its `last` cell, and with that `sign` to its `first`."""
        return add_at(size, self.last, values) + sign * add_at(size, self.first, values)

    def covering(self, values: Rows, size: int) -> Cells:
        """The sum of `values` over the rows whose event may lie in each cell."""
        return lax.cumsum(self.at_ends(values, size), reverse=True)


class _Search(NamedTuple):
    """A state of conjugate gradients."""

    solution: Cells
    residual: Cells
    direction: Cells
    size: Scalar
    products: Count


class Curvature(eqx.Module):
    real: Bool[Array, " cells"]
    link: Cells  # from each cell to the one before it
    own: Cells  # from each cell to cell 0
    far: Links | None

    def solve(self, gradient: Cells, accuracy: Setting) -> Cells:
        """Exact if there are no far links. Otherwise by conjugate gradients, to that `accuracy`."""
        if (far := self.far) is None:
            return self._solve_near(self.own, gradient)
        cells = gradient.size
        solve_near = partial(self._solve_near, self.own + far.at_ends(far.weights, cells, 1))

        def advance(last: _Search) -> _Search:
            direction = last.direction
            pull = self.link * jnp.diff(direction, prepend=0)
            product = pull - following(pull) + self.own * direction
            product += far.at_ends(far.weights * far.across(direction), cells)
            length = last.size / dot(direction, product)
            residual = last.residual - length * product
            size = dot(residual, near := solve_near(residual))
            solution, onward = last.solution + length * direction, size / last.size * direction
            return _Search(solution, residual, near + onward, size, last.products + 1)

        def unfinished(state: _Search) -> Flag:
            return (state.size > accuracy**2 * first.size) & (state.products < _MOST_PRODUCTS)

        near = solve_near(gradient)
        first = _Search(0 * near, gradient, near, dot(gradient, near), jnp.int32(0))
        solution: Cells = lax.while_loop(unfinished, advance, first).solution
        return solution

    def _solve_near(self, own: Cells, gradient: Cells) -> Cells:
        real, link = self.real, self.link
        below = jnp.where(real & _preceding(real), -link, 0)
        diagonal = jnp.where(real, link + following(link) + own, 1)
        right = jnp.where(real, gradient, 0)[:, None]
        return lax.linalg.tridiagonal_solve(below, diagonal, following(below), right)[:, 0]

    def sandwich_diagonal(self, link: Cells, own: Cells) -> Cells:
        """That of `H⁻¹ B H⁻¹`, where `B` has that `link` and `own`. There must be no far links."""
        assert self.far is None
        # It is minus the derivative of the diagonal of H⁻¹ along B.
        _, change = jax.jvp(self._inverse_diagonal, (self.link, self.own), (link, own))
        return jnp.maximum(-change, 0)

    def _inverse_diagonal(self, link: Cells, own: Cells) -> Cells:
        """By cyclic reduction, in a form with no subtraction, because links can be huge."""
        real, size = self.real, link.size
        to_previous, to_next = real & _preceding(real), real & following(real)
        State = tuple[Cells, Cells, Cells]

        def reduce(state: State, stride: Count) -> tuple[State, None]:
            back, own, ahead = state
            total = back + own + ahead

            def shifted(column: Cells, by: Count) -> Cells:
                return lax.dynamic_slice(jnp.pad(column / total, size), (size + by,), (size,))

            own += back * shifted(own, -stride) + ahead * shifted(own, stride)
            return (back * shifted(back, -stride), own, ahead * shifted(ahead, stride)), None

        own = jnp.where(real, own + jnp.where(to_previous, 0, link), 1)
        strides = 2 ** jnp.arange((size - 1).bit_length(), dtype=jnp.int32)
        first = link * to_previous, own, following(link) * to_next
        (_, own, _), _ = lax.scan(reduce, first, strides)
        return jnp.where(real, 1 / own, 0)


def following(column: Array) -> Array:
    return jnp.pad(column[1:], (0, 1))


def _preceding(column: Array) -> Array:
    return jnp.pad(column[:-1], (1, 0))
