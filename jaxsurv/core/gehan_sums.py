"""Gehan's binned equation from sums by cell, in passes that hold one block of rows at a time.

With `dN` and `Y` the weight of a cell's events and of its risk set, and `dNx` and `Yx` their sums
of covariates, `S = Σ (Y dNx - dN Yx)`. That is bilinear, so its derivatives have closed forms, and
all slopes share one pass. It equals the general `Equation`, several times faster.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.batches import block_size
from jaxsurv.core.equation import Equation, Reading, own_pairs
from jaxsurv.core.kernels.binned import Axis, cell_count
from jaxsurv.core.kernels.table import Position
from jaxsurv.core.numerics import Matrix, Vector, product, ratio, take
from jaxsurv.core.outcomes import Outcomes

Table = Float[Array, "cells 1+p"]
"""The weight, then the weighted covariates."""


class _Sums(eqx.Module):
    events: Table
    at_risk: Table

    def score(self) -> Vector:
        events, at_risk = self.events, self.at_risk
        return (at_risk[:, :1] * events[:, 1:] - events[:, :1] * at_risk[:, 1:]).sum(axis=0)

    def effects(self, dtype: Any) -> Float[Array, "2*cells 2 1+p"]:
        """What a row adds to `S` by leaving at each cell, censored and then as an event.

        A row adds its covariates times the first column, plus the others. An entry takes away what
        a censored exit would add. Beside each value is its rise to the next cell.
        """
        signs = jnp.ones(self.events.shape[1], self.events.dtype).at[0].set(-1)
        censored = (jnp.cumsum(self.events, axis=0) - self.events / 2) * signs
        values = jnp.concatenate([censored, censored - self.at_risk * signs])
        return jnp.stack([values, jnp.diff(values, axis=0, append=0)], axis=1).astype(dtype)


class GehanSums(Equation):
    """For an untapered `Gehan`. Blocks would gather sharded rows, so smooth fits avoid it."""

    def score(self, coef: Vector, axis: Axis | None) -> Vector:
        if axis is None:
            return super().score(coef, None)
        with jax.enable_x64(True):
            return self._sums(coef, axis).score().astype(coef.dtype)

    def reading(self, coef: Vector, axis: Axis) -> Reading:
        with jax.enable_x64(True):
            sums = self._sums(coef, axis)
            events, at_risk = sums.events[:, 0], sums.at_risk[:, 0]
            totals = sums.score(), (events * at_risk**2).sum(), (events * at_risk).sum()
            score, squares, pairs = (total.astype(coef.dtype) for total in totals)
            effects = sums.effects(coef.dtype)
        own, weight = own_pairs(self.outcomes), self.outcomes.event_weights.sum()

        def slope(directions: Matrix) -> Matrix:
            return product(self._slope(coef, axis, effects), directions.T)

        variance = squares * ratio(2 * own, weight, weight > 0)
        return Reading(score, variance, jnp.maximum(pairs - own, 0), slope)

    def influence(self, coef: Vector, axis: Axis, inverse_slope: Matrix) -> Float[Array, "p n"]:
        with jax.enable_x64(True):
            effects = self._sums(coef, axis).effects(coef.dtype)

        def fill(moves: Array, first: Array, _: Array, x: Array, rows: Outcomes) -> Array:
            added: Any = sum(
                sign * (found[:, 0] + place.share[:, None] * found[:, 1])
                for sign, _, place, found in self._read(effects, axis, rows)
            )
            scores = rows.weights[:, None] * (x.T * added[:, :1] + added[:, 1:])
            return lax.dynamic_update_slice_in_dim(
                moves, -product(inverse_slope, scores.T), first, 1
            )

        return self._each_block(fill, jnp.zeros_like(self.columns), coef)

    def _slope(self, coef: Vector, axis: Axis, effects: Array) -> Matrix:
        def add(slope: Array, _: Array, weights: Array, x: Array, rows: Outcomes) -> Array:
            rises: Any = sum(
                sign * axis.rate(residuals)[:, None] * found[:, 1]
                for sign, residuals, _, found in self._read(effects, axis, rows)
            )
            changes = weights[:, None] * (x.T * rises[:, :1] + rises[:, 1:])
            return slope - product(x, changes).T

        return self._each_block(add, jnp.zeros((coef.size, coef.size), coef.dtype), coef)

    def _sums(self, coef: Vector, axis: Axis) -> _Sums:
        size = cell_count(self.outcomes, axis)

        def add(totals: Array, _: Array, weights: Array, x: Array, rows: Outcomes) -> Array:
            values = (weights * jnp.concatenate([jnp.ones_like(x[:1]), x])).T.astype(jnp.float64)
            for sign, _, place in self._places(axis, rows):
                shares = jnp.stack([1 - place.share, place.share], axis=1) * sign
                totals = totals.at[place.cell].add(
                    shares[:, :, None] * values[:, None],
                    mode="promise_in_bounds",
                    wrap_negative_indices=False,
                )
            return totals

        totals = self._each_block(add, jnp.zeros((2 * size, 2, 1 + coef.size), jnp.float64), coef)
        others, events = jnp.split(totals[:, 0] + jnp.roll(totals[:, 1], 1, axis=0), 2)
        leaving = others + events
        return _Sums(events, lax.cumsum(leaving, reverse=True) - leaving / 2)

    def _places(self, axis: Axis, rows: Outcomes) -> list[tuple[int, Array, Any]]:
        """The exits and any entries: a sign, the residuals and their place. Events lie apart."""
        exits = axis.position(rows.y)
        cell = exits.cell + rows.event * jnp.int32(cell_count(self.outcomes, axis))
        places = [(1, rows.y, Position(cell, exits.share))]
        return (
            places if rows.entry is None else [*places, (-1, rows.entry, axis.position(rows.entry))]
        )

    def _read(
        self, effects: Array, axis: Axis, rows: Outcomes
    ) -> list[tuple[int, Array, Any, Array]]:
        return [(*end, take(effects, end[2].cell)) for end in self._places(axis, rows)]

    def _each_block(self, update: Callable[..., Array], first: Array, coef: Vector) -> Array:
        """Calls `update(state, start, weights, covariates, residuals)` for each block of rows.

        The last block overlaps the one before it. `weights` are zero for rows already seen.
        """
        count = self.outcomes.y.size
        size = block_size(count, width=2 + 2 * coef.size)

        def visit(number: Any, state: Array) -> Array:
            start = jnp.minimum(number * size, count - size)
            x, rows = jax.tree.map(
                lambda leaf: lax.dynamic_slice_in_dim(leaf, start, size, -1) if leaf.ndim else leaf,
                (self.columns, self.outcomes),
            )
            weights = jnp.where(start + jnp.arange(size) >= number * size, rows.weights, 0)
            return update(state, start, weights, x, rows.shifted(product(coef, x)))

        result: Array = (
            visit(0, first) if size == count else lax.fori_loop(0, -(-count // size), visit, first)
        )
        return result
