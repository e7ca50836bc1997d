"""Gehan's binned equation from sums by cell, in passes that hold one block of rows at a time.

With `dN` and `Y` the weight of a cell's events and of its risk set, and `dNx` and `Yx` their sums
of covariates, `S = Σ (Y dNx - dN Yx)`. That is bilinear, so its derivatives have closed forms, and
all slopes share one pass. It equals the general `Equation`, several times faster.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.batches import block_size
from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.sandwich import Sandwich
from jaxsurv.core.equation.score import Equation, Linearisation, equation_stage
from jaxsurv.core.equation.weighting import RankWeighting, gehan_variance, own_pairs
from jaxsurv.core.models.clock import clock_bends
from jaxsurv.core.models.linear import linear_residuals
from jaxsurv.core.numerics import Tree, matmul, safe_divide, take
from jaxsurv.core.risk.binned import Axis, cell_count, positions, segments
from jaxsurv.core.risk.segments import Segments, running
from jaxsurv.core.risk.table import Position, RiskTable
from jaxsurv.core.shapes import Column, Columns, Matrix, Vector

Totals = Float[Array, "cells 1+p"]
"""The weight, then the weighted covariates."""


class _Rows(NamedTuple):
    """A subject's rows may lie in any blocks, so their `residuals` are made beforehand."""

    coef: Vector
    residuals: Outcomes | None


class _Block(NamedTuple):
    """Consecutive rows. The last block overlaps the one before it, so not all of its are `new`."""

    start: Array
    new: Array
    x: Float[Array, "p rows"]
    residuals: Outcomes
    bends: Float[Array, "p rows"] | None  # the `clock_bends` of a subject's rows

    @property
    def weights(self) -> Array:
        return jnp.where(self.new, self.residuals.weights, 0)

    def per_weight(self, effects: Float[Array, "rows 1+p"]) -> Float[Array, "rows p"]:
        """What each row adds to `S`, given the `_Sums.effects` at its place."""
        return self.x.T * effects[:, :1] + effects[:, 1:]


class _End(NamedTuple):
    sign: int
    residuals: Array
    place: Any


class _Sums(eqx.Module):
    events: Totals
    at_risk: Totals
    strata: Segments | None

    def score(self) -> Vector:
        events, at_risk = self.events, self.at_risk
        return (at_risk[:, :1] * events[:, 1:] - events[:, :1] * at_risk[:, 1:]).sum(axis=0)

    def effects(self, dtype: Any) -> Float[Array, "2*cells 2 1+p"]:
        """What a row adds to `S` by leaving at each cell, censored and then as an event.

        An entry takes away what a censored exit would add. Beside each value is its rise to the
        next cell.
        """
        signs = jnp.ones(self.events.shape[1], self.events.dtype).at[0].set(-1)
        censored = (running(self.events, self.strata) - self.events / 2) * signs
        values = jnp.concatenate([censored, censored - self.at_risk * signs])
        return jnp.stack([values, jnp.diff(values, axis=0, append=0)], axis=1).astype(dtype)


class GehanWeighting(RankWeighting):
    """Gehan's weight, with no taper."""

    def event_weight(self, table: RiskTable) -> Column:
        return table.gehan_weight


class GehanSums(Equation):
    """For `GehanWeighting` on a linear model whose columns also make its residuals.

    Under strata the weights must be `pair_weighted`.
    """

    refines = True

    @equation_stage
    def score(self, coef: Vector, axis: Axis | None) -> Vector:
        if axis is None:
            return super().score(coef, None)
        with jax.enable_x64(True):
            return self._sums(self._rows(coef), axis).score().astype(coef.dtype)

    def linearise(self, coef: Vector, axis: Axis) -> Linearisation:
        rows = self._rows(coef)
        with jax.enable_x64(True):
            sums = self._sums(rows, axis)
            events, at_risk = sums.events[:, 0], sums.at_risk[:, 0]
            totals = sums.score(), (events * at_risk**2).sum(), (events * at_risk).sum()
            score, squares, pairs = (total.astype(coef.dtype) for total in totals)
            effects = sums.effects(coef.dtype)

        def jacobian(directions: Matrix) -> Matrix:
            return matmul(self._jacobian(rows, axis, effects), directions.T)

        variance, own = gehan_variance(squares, self.outcomes), own_pairs(self.outcomes)
        return Linearisation(score, variance, jnp.maximum(pairs - own, 0), jacobian)

    def influence(
        self, coef: Vector, axis: Axis, inverse_jacobian: Matrix
    ) -> tuple[Columns, Sandwich]:
        if self.outcomes.subjects is None:
            return self._by_row(coef, axis, inverse_jacobian)
        return super().influence(coef, axis, inverse_jacobian)

    def row_influence(self, coef: Vector, axis: Axis | None, inverse_jacobian: Matrix) -> Columns:
        assert axis is not None
        return self._by_row(coef, axis, inverse_jacobian)[0]

    def _by_row(
        self, coef: Vector, axis: Axis, inverse_jacobian: Matrix
    ) -> tuple[Columns, Sandwich]:
        """The sandwich is summed on the way, so the influence is stored only if it is used."""
        at = self._rows(coef)
        with jax.enable_x64(True):
            effects = self._sums(at, axis).effects(coef.dtype)
        count = self.outcomes.row_count

        def add(state: tuple[Array, Matrix, Vector], block: _Block) -> tuple[Array, Matrix, Vector]:
            stored, cov, fourth = state
            added: Any = sum(
                end.sign * (found[:, 0] + end.place.share[:, None] * found[:, 1])
                for end, found in self._read(effects, axis, block)
            )
            rows = block.residuals
            influence = -matmul(inverse_jacobian, block.per_weight(added).T) * rows.weights
            each = safe_divide(influence, rows.copies, rows.used & block.new)
            return (
                lax.dynamic_update_slice_in_dim(stored, influence, block.start, 1),
                cov + matmul(each, influence.T),
                fourth + matmul((each * count) ** 4, rows.copies),  # scaled against underflow
            )

        first = (
            jnp.zeros_like(self.model.columns(coef)),
            jnp.zeros_like(inverse_jacobian),
            jnp.zeros_like(coef),
        )
        influence, cov, fourth = self._each_block(add, first, at)
        df = (jnp.diag(cov) * count**2) ** 2 / fourth
        return influence, Sandwich((cov + cov.T) / 2, df, count)

    def _jacobian(self, rows: _Rows, axis: Axis, effects: Array) -> Matrix:
        def add(jacobian: Matrix, block: _Block) -> Matrix:
            ends = self._read(effects, axis, block)

            def part(columns: Array, factor: Callable[[Array], Array]) -> Matrix:
                rises: Any = sum(
                    end.sign * factor(end.residuals)[:, None] * found[:, 1] for end, found in ends
                )
                return matmul(columns * block.weights, block.per_weight(rises)).T

            jacobian -= part(block.x, axis.rate)
            if block.bends is None:
                return jacobian
            return jacobian + part(block.bends, lambda e: safe_divide(axis.rate(e), jnp.exp(e)))

        coef, x, bends = rows.coef, self.model.columns(rows.coef), None
        if self.outcomes.subjects is not None:
            bends = clock_bends(matmul(coef, x), x, self.outcomes)
        return self._each_block(add, jnp.zeros((coef.size, coef.size), coef.dtype), rows, bends)

    def _sums(self, rows: _Rows, axis: Axis) -> _Sums:
        def add(totals: Array, block: _Block) -> Array:
            values = block.weights * jnp.concatenate([jnp.ones_like(block.x[:1]), block.x])
            for end in self._ends(axis, block):
                share = end.place.share[:, None]
                # With `stack` here, XLA takes about twice as long over the product below.
                shares = end.sign * jnp.where(jnp.arange(2) == 0, 1 - share, share)
                parts = (shares[:, :, None] * values.T[:, None]).astype(totals.dtype)
                totals = totals.at[end.place.cell].add(
                    parts, mode="promise_in_bounds", wrap_negative_indices=False
                )
            return totals

        size = cell_count(self.outcomes, axis)
        empty = jnp.zeros((2 * size, 2, 1 + rows.coef.size), jnp.float64)
        totals = self._each_block(add, empty, rows)
        others, events = jnp.split(totals[:, 0] + jnp.roll(totals[:, 1], 1, axis=0), 2)
        leaving, strata = others + events, segments(self.outcomes, axis, size)
        return _Sums(events, running(leaving, strata, reverse=True) - leaving / 2, strata)

    def _rows(self, coef: Vector) -> _Rows:
        if self.outcomes.subjects is None:
            return _Rows(coef, None)
        return _Rows(coef, replace(self.residuals(coef), subjects=None))

    def _ends(self, axis: Axis, block: _Block) -> list[_End]:
        """The exits, and any entries. Events have a second table of cells to themselves."""
        rows, size = block.residuals, cell_count(self.outcomes, axis)
        exits, entries = positions(rows, axis, size)
        ends = [_End(1, rows.y, Position(exits.cell + rows.event * jnp.int32(size), exits.share))]
        if rows.entry is not None:
            ends.append(_End(-1, rows.entry, entries))
        return ends

    def _read(self, effects: Array, axis: Axis, block: _Block) -> list[tuple[_End, Array]]:
        return [(end, take(effects, end.place.cell)) for end in self._ends(axis, block)]

    def _each_block(
        self,
        update: Callable[[Tree, _Block], Tree],
        first: Tree,
        at: _Rows,
        bends: Columns | None = None,
    ) -> Tree:
        count, (coef, ready) = self.outcomes.y.size, at
        size = block_size(count, width=2 + 2 * coef.size)

        def visit(number: Any, state: Tree) -> Tree:
            start = jnp.minimum(number * size, count - size)
            x, rows, own = jax.tree.map(
                lambda leaf: lax.dynamic_slice_in_dim(leaf, start, size, -1) if leaf.ndim else leaf,
                (self.model.columns(coef), ready or self.outcomes, bends),
            )
            new = start + jnp.arange(size) >= number * size
            residuals = rows if ready else linear_residuals(coef, x, rows)
            return update(state, _Block(start, new, x, residuals, own))

        blocks = -(-count // size)
        last: Tree = visit(0, first) if blocks == 1 else lax.fori_loop(0, blocks, visit, first)
        return last
