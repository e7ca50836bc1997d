"""Spline estimates of the score `ψ = -f'/f`: Kim & Lai (2000), (2.2) to (2.5)."""

from collections.abc import Callable
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsurv.core.batches import footprint, in_batches
from jaxsurv.core.distributions.masses import Masses
from jaxsurv.core.distributions.spline import (
    MOST_KNOTS,
    SIZE,
    Knots,
    Spline,
    Tails,
    by_piece,
    natural_bends,
)
from jaxsurv.core.numerics import epsilon, matmul
from jaxsurv.core.shapes import Count, Flag, Rows, Scalar

Layout = Literal["quantiles", "tails", "even"]

_BLOCK = 1024  # rows in one running sum, whose rounding errors would otherwise add up in 32 bits


class Candidate(eqx.Module):
    """A fitted spline, with the Fisher information `aᵀA a` and the part of that which is noise."""

    spline: Spline
    information: Scalar
    noise: Scalar
    valid: Flag


class SplineFamily(eqx.Module):
    """The splines with 0 to `MOST_KNOTS` interior knots, in each of some layouts.

    The knots lie at the paper's evenly spaced `"quantiles"`; or at quantiles that crowd towards
    the `"tails"`, where a heavy-tailed score bends; or at `"even"` distances, which suits a gap.
    """

    degree: int = eqx.field(static=True)
    tails: Tails = eqx.field(static=True)
    layouts: tuple[Layout, ...] = eqx.field(static=True)

    @property
    def counts(self) -> Int[Array, " candidates"]:
        return jnp.tile(jnp.arange(MOST_KNOTS + 1, dtype=jnp.int32), len(self.layouts))

    def knots(self, errors: Masses) -> Float[Array, "candidates knots"]:
        pieces = jnp.arange(1, MOST_KNOTS + 2)[:, None]
        even = jnp.minimum(jnp.arange(SIZE) / pieces, 1).astype(errors.cdf.dtype)
        # The last residual can hold much unseen mass, and must not be a knot.
        top = errors.below_last - 0.02

        def placed(layout: Layout) -> Array:
            if layout == "quantiles":
                return errors.quantile(0.05 + even * (jnp.minimum(0.95, top) - 0.05))
            if layout == "tails":
                return errors.quantile(0.01 + jnp.sin(jnp.pi / 2 * even) ** 2 * top)
            ends = errors.quantile(0.01 + even[0, :2] * top)
            return ends[0] + even * (ends[1] - ends[0])

        return jnp.concatenate([placed(layout) for layout in self.layouts])

    def candidates(self, errors: Masses) -> Candidate:
        """The whole family, as one batch."""
        shapes, errors = (self.knots(errors), self.counts), errors.pooled()
        fitted: Candidate = each(lambda shape: self.fit(errors, *shape), shapes, errors.values.size)
        return fitted

    def fit(self, errors: Masses, knots: Knots, interior: Count) -> Candidate:
        used = jnp.arange(SIZE) <= interior + 1
        knots, identity = jnp.where(used, knots, jnp.inf), jnp.eye(SIZE, dtype=knots.dtype)
        bends = natural_bends(knots, interior) if self.degree == 3 else None
        basis = Spline(knots, identity, interior, self.tails, bends=bends)

        def linear(piece: Array, terms: Array) -> Knots:
            totals = _products_by_piece(piece, errors.mass[None], terms)[0]
            return jnp.einsum("ap,apk->k", totals, to_local, precision="highest")

        def quadratic(piece: Array, weights: Rows, terms: Array) -> Array:
            # Weights first, so that a far row with no mass cannot overflow.
            totals = _products_by_piece(piece, weights * terms, terms)
            return jnp.einsum("abp,apk,bpl->kl", totals, to_local, to_local, precision="highest")

        to_local, here = by_piece(identity, bends), basis.local(errors.values)
        gram = quadratic(here.piece, errors.mass, here.values) + jnp.diag(~used)
        if errors.blur is None:
            derivatives = linear(here.piece, here.derivatives)
        else:  # a secant, which does not jump as a row passes a knot
            up, down = (basis.local(errors.values + side * errors.blur) for side in (1, -1))
            rise = linear(up.piece, up.values) - linear(down.piece, down.values)
            derivatives = rise / (2 * errors.blur)
        factor = jnp.linalg.cholesky(gram)
        inverse = jax.scipy.linalg.cho_solve((factor, True), identity)
        heights = matmul(inverse, derivatives)
        bends = None if bends is None else matmul(bends, heights)
        spline = Spline(knots, heights, interior, self.tails, bends=bends)

        # A row's influence on the equation for the heights is B' - B ψ.
        influence = here.derivatives - here.values * spline(errors.values)
        noise = (inverse * quadratic(here.piece, errors.noise, influence)).sum()
        distinct = jnp.all(~used[1:] | (knots[1:] > knots[:-1]))
        regular = jnp.all(jnp.diag(factor) ** 2 > epsilon(gram) ** 0.5 * jnp.diag(gram))
        information = matmul(heights, derivatives)
        return Candidate(spline, information, noise, distinct & regular & (information > 0))

    def straight_line(self, errors: Masses) -> Spline:
        """Buckley and James's score, at the scale that the normal distribution would give it."""
        mean = errors.average()
        variance = errors.mean((errors.values - mean) ** 2)
        deviation = jnp.sqrt(jnp.where(variance > 0, variance, 1))
        # Ends beyond every residual, so that zero tails cut nothing off.
        furthest = jnp.where(errors.outcomes.used, jnp.abs(errors.values - mean), 0).max()
        ends = jnp.array([-1, 1], mean.dtype) * (4 * furthest + deviation)
        knots = jnp.pad(mean + ends, (0, MOST_KNOTS), constant_values=jnp.inf)
        heights = jnp.pad(ends / deviation**2, (0, MOST_KNOTS))
        bends = jnp.zeros_like(heights) if self.degree == 3 else None
        return Spline(knots, heights, jnp.int32(0), self.tails, bends=bends)


def each(function: Callable[[Any], Any], candidates: Any, rows: int) -> Any:
    return in_batches(function, candidates, values=footprint(rows))


def _products_by_piece(piece: Array, left: Array, right: Array) -> Float[Array, "a b pieces"]:
    """For each row of `left` and each of `right`, the sum of their product over each piece."""
    place = jnp.arange(piece.size) // _BLOCK, piece
    empty = jnp.zeros((-(-piece.size // _BLOCK), SIZE - 1, len(right)), right.dtype)

    def sums(weights: Rows) -> Array:
        return empty.at[place].add((weights * right).T, mode="promise_in_bounds").sum(axis=0).T

    totals: Array = jax.lax.map(sums, left)
    return totals


def risk(spline: Spline, values: Rows, mass: Rows) -> Scalar:
    """(2.5): the mean squared error of `spline` under `mass`, less a constant."""
    value, derivative = spline.value_and_derivative(values)
    return jnp.where(mass > 0, mass * (value**2 - 2 * derivative), 0).sum()
