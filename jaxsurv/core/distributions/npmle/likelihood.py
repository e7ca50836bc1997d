"""Maximises `Σ e log p + l log F + r log S` over the masses `p`, by a primal-dual interior point.

The Hessian in `F` is tridiagonal, so a step is O(n). Callers enable 64 bits: the stopping rule is
finer than 32 can resolve.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.core.numerics import safe_divide
from jaxsurv.core.shapes import Count, Flag, Scalar

Points = Float[Array, " points"]
Tallies = Float[Array, "3 points"]
"""The weight of the exact, left-censored and right-censored rows at each point."""

# The mean log-likelihood is within the gap of its maximum. Without exact times it is much flatter.
_GAP = 1e-9
_GAP_IF_NONE_EXACT = 1e-12
# Rounding puts a floor under the gap of a large sample, and later steps diverge.
_ACCEPTABLE_GAP = 1e-7
_PATIENCE = 3
_MOST_STEPS = 100
_TO_BOUNDARY = 0.99


class Iterate(eqx.Module):
    """Masses on points 1 to `count`, and their duals. Tallies here sum to 1."""

    mass: Points
    dual: Points
    count: Count

    @property
    def real(self) -> Bool[Array, " points"]:
        place = lax.iota(jnp.int32, self.mass.size)
        return (place > 0) & (place <= self.count)

    @property
    def free(self) -> Bool[Array, " points"]:
        """The points at which `F` can move: all but the last."""
        return self.real & _next(self.real)

    @property
    def chances(self) -> Tallies:
        """`p`, `F` and `S`: the likelihood of each kind of row."""
        beyond = _next(lax.cumsum(self.mass, reverse=True))
        return jnp.stack([self.mass, jnp.cumsum(self.mass), beyond])

    def over(self, tallies: Tallies, power: int = 1) -> Tallies:
        chances = self.chances
        return safe_divide(tallies, chances**power, chances > 0)

    def gap(self, tallies: Tallies) -> Scalar:
        """How far the optimality conditions are from holding."""
        exact, left, right = self.over(tallies)
        gradient = exact + lax.cumsum(left, reverse=True) + _previous(jnp.cumsum(right))
        return jnp.where(self.real, gradient, 0).max() - 1

    def curvature(self, tallies: Tallies) -> tuple[Points, Points]:
        """Minus the Hessian: each `F`'s link to the one before it, and the rest of its diagonal."""
        _, left, right = self.over(tallies, 2)
        return safe_divide(self.dual, self.mass, self.real), left + right

    def response(self, tallies: Tallies, change: Tallies) -> Points:
        """The Newton step in the masses, for the gradient that the tallies `change` would give."""
        exact, left, right = self.over(change)
        link, own = self.curvature(tallies)
        free = self.free
        below = jnp.where(free & _previous(free), -link, 0)
        diagonal = jnp.where(free, link + _next(link) + own, 1)
        gradient = jnp.where(free, exact - _next(exact) + left - right, 0)
        solved = lax.linalg.tridiagonal_solve(below, diagonal, _next(below), gradient[:, None])
        return solved[:, 0] - _previous(solved[:, 0])

    def variance(self, tallies: Tallies, squares: Tallies) -> Points:
        """The sandwich variance of each `F`, from the tallies of the rows' squared weights."""
        exact, left, right = self.over(squares, 2)
        # The diagonal of H⁻¹ B H⁻¹ is minus the derivative of that of H⁻¹ along B.
        _, change = jax.jvp(self._inverse_diagonal, self.curvature(tallies), (exact, left + right))
        return jnp.maximum(-change, 0)

    def _inverse_diagonal(self, link: Points, own: Points) -> Points:
        """By cyclic reduction, in a form with no subtraction, because links can be huge."""
        free, size = self.free, link.size
        to_previous, to_next = free & _previous(free), free & _next(free)
        own += jnp.where(to_previous, 0, link) + jnp.where(to_next, 0, _next(link))
        State = tuple[Points, Points, Points]

        def reduce(state: State, stride: Count) -> tuple[State, None]:
            back, own, ahead = state
            total = back + own + ahead

            def shifted(column: Points, by: Count) -> Points:
                return lax.dynamic_slice(jnp.pad(column / total, size), (size + by,), (size,))

            own += back * shifted(own, -stride) + ahead * shifted(own, stride)
            return (back * shifted(back, -stride), own, ahead * shifted(ahead, stride)), None

        first = (link * to_previous, jnp.where(free, own, 1), _next(link) * to_next)
        strides = 2 ** jnp.arange((size - 1).bit_length(), dtype=jnp.int32)
        (_, own, _), _ = lax.scan(reduce, first, strides)
        return jnp.where(free, 1 / own, 0)


class Maximum(eqx.Module):
    """The iterate with the lowest gap."""

    at: Iterate
    gap: Scalar
    steps: Count

    @property
    def converged(self) -> Flag:
        return self.gap < _ACCEPTABLE_GAP


def maximise(tallies: Tallies, count: Count) -> Maximum:
    blank = jnp.zeros_like(tallies[0])
    real = Iterate(blank, blank, count).real.astype(blank.dtype)
    tolerance = jnp.where(tallies[0].any(), _GAP, _GAP_IF_NONE_EXACT)
    State = tuple[Iterate, Maximum, Count]

    def advance(state: State) -> State:
        here, best, steps = state
        here = _step(here, tallies, tolerance)
        new = Maximum(here, here.gap(tallies), steps + 1)
        return (
            here,
            jax.tree.map(lambda *two: jnp.where(new.gap < best.gap, *two), new, best),
            steps + 1,
        )

    def unfinished(state: State) -> Flag:
        _, best, steps = state
        stalled = best.converged & (steps >= best.steps + _PATIENCE)
        return (best.gap >= tolerance) & ~stalled & (steps < _MOST_STEPS)

    first, none = Iterate(real / count, real, count), jnp.int32(0)
    worst = Maximum(first, jnp.full((), jnp.inf, blank.dtype), none)
    last: State = lax.while_loop(unfinished, advance, (first, worst, none))
    return last[1]


def _step(here: Iterate, tallies: Tallies, tolerance: Scalar) -> Iterate:
    real = here.real
    # A point with no exact row may have mass zero, so it gets a barrier in place of its tally.
    barred = real & (tallies[0] == 0)
    slack = jnp.where(barred, here.dual * here.mass, 0).sum() / jnp.maximum(barred.sum(), 1)
    target = jnp.where(barred, 0.1 * jnp.maximum(slack, tolerance / here.count), tallies[0])
    mass_step = here.response(tallies, tallies.at[0].set(target))
    dual_step = safe_divide(target - here.dual * mass_step, here.mass, real) - here.dual

    def moved(values: Points, step: Points) -> Points:
        return values + step / jnp.maximum(1, safe_divide(-step, values, real).max() / _TO_BOUNDARY)

    return Iterate(moved(here.mass, mass_step), moved(here.dual, dual_step), here.count)


def _next(column: Array) -> Array:
    return jnp.pad(column[1:], (0, 1))


def _previous(column: Array) -> Array:
    return jnp.pad(column[:-1], (1, 0))
