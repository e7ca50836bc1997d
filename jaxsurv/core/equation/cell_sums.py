"""A linear model's binned equation, from sums by cell, a block of rows at a time.

A score takes one pass over the rows. The Jacobian and the rows' influence each take one more for
all slopes together, where the general `Equation` takes several for each slope.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self, cast

import jax
import jax.numpy as jnp

from jaxsurv.core.blocks import over_blocks
from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.sandwich import Sandwich
from jaxsurv.core.equation.score import Equation, Linearisation, equation_stage, variance_and_pairs
from jaxsurv.core.equation.streams import Effects, Stream, Sums, Totals, streams_of
from jaxsurv.core.models.clock import clock_bends
from jaxsurv.core.models.linear import BoundLinear
from jaxsurv.core.numerics import Tree, matmul, safe_divide
from jaxsurv.core.risk.binned import Axis, cell_count, segments
from jaxsurv.core.shapes import Columns, Mask, Matrix, Rows, Vector


class _Block(NamedTuple):
    """Some rows. The lists have a mask for each part of the sample that has a table of its own."""

    x: Columns
    predictors: Columns
    rows: Outcomes  # their residuals, by the time that they are visited
    members: list[Mask]
    last: list[Mask]  # the row of the last residual
    final: Mask  # each subject's last row
    bends: Columns | None  # the `clock_bends` of a subject's rows


class CellSums(Equation):
    """For a weighting that has a form `by_cell`. It equals the general `Equation`."""

    refines = True

    def shared(self, coef: Vector) -> Self:
        return self

    @equation_stage
    def score(self, coef: Vector, axis: Axis | None) -> Vector:
        return super().score(coef, None) if axis is None else self.linearise(coef, axis).score

    def linearise(self, coef: Vector, axis: Axis) -> Linearisation:
        parts = self._sums(coef, axis)
        tables = [part.weighted_table() for part in parts]
        figures = variance_and_pairs([(one, own.increments) for one, own in tables], self.outcomes)

        def jacobian(directions: Matrix) -> Matrix:
            effects = [part.effects() for part in parts]
            return matmul(self._jacobian(coef, axis, effects), directions.T)

        return Linearisation(self.total([part.score() for part in parts]), *figures, jacobian)

    def influence(
        self, coef: Vector, axis: Axis, inverse_jacobian: Matrix
    ) -> tuple[Columns, Sandwich]:
        if self.outcomes.subjects is None:
            return self._by_row(coef, axis, inverse_jacobian)
        return super().influence(coef, axis, inverse_jacobian)

    def row_influence(self, coef: Vector, axis: Axis | None, inverse_jacobian: Matrix) -> Columns:
        assert axis is not None
        return self._by_row(coef, axis, inverse_jacobian)[0]

    def _sums(self, coef: Vector, axis: Axis) -> list[Sums]:
        def add(totals: list[dict[str, Totals]], block: _Block) -> tuple[Any, None]:
            parts = zip(self._streams(axis, block, block.rows), totals, strict=True)
            with jax.enable_x64(True):
                return [{k: one[k].add(own[k], block.x) for k in one} for one, own in parts], None

        whole, rows = self._whole(coef), self.outcomes
        streams = self._streams(axis, whole, whole.rows)
        with jax.enable_x64(True):
            empty = [{k: stream.empty(coef.size) for k, stream in one.items()} for one in streams]
        totals, _ = self._pass(add, empty, coef)
        strata = segments(rows, axis, cell_count(rows, axis))
        return [
            Sums.of(weighting, own, strata, rows.only(members).row_count)
            for (weighting, _), own, members in zip(
                self.weighting.by_cell(), totals, whole.members, strict=True
            )
        ]

    def _jacobian(self, coef: Vector, axis: Axis, effects: list[Effects]) -> Matrix:
        def add(jacobian: Matrix, block: _Block) -> tuple[Matrix, None]:
            def at(y: Rows, entry: Rows | None) -> Columns:
                return self._added(effects, axis, block, replace(block.rows, y=y, entry=entry))

            def change(speed: Callable[[Rows], Rows]) -> Columns:
                ends = block.rows.y, block.rows.entry
                found: Columns = jax.jvp(at, ends, jax.tree.map(speed, ends))[1]
                return found

            jacobian -= matmul(change(jnp.ones_like), block.predictors.T)
            if block.bends is not None:
                bent = change(lambda e: safe_divide(jnp.ones_like(e), jnp.exp(e)))
                jacobian += matmul(bent, block.bends.T)
            return jacobian, None

        return self._pass(add, jnp.zeros((coef.size, coef.size), coef.dtype), coef)[0]

    def _by_row(
        self, coef: Vector, axis: Axis, inverse_jacobian: Matrix
    ) -> tuple[Columns, Sandwich]:
        """The sandwich is summed on the way, so the influence is stored only if it is used."""
        effects = [part.effects() for part in self._sums(coef, axis)]
        count = self.outcomes.row_count

        def add(totals: tuple[Matrix, Vector], block: _Block) -> tuple[Any, Columns]:
            rows, added = block.rows, partial(self._added, effects, axis, block)
            _, change = jax.jvp(lambda w: added(rows.perturbed(w)), [rows.weights], [rows.weights])
            influence = -matmul(inverse_jacobian, change)
            each = safe_divide(influence, rows.copies)
            # The fourth powers are scaled against underflow.
            own = matmul(each, influence.T), matmul((each * count) ** 4, rows.copies)
            return jax.tree.map(jnp.add, totals, own), influence

        first = jnp.zeros_like(inverse_jacobian), jnp.zeros_like(coef)
        (cov, fourth), influence = self._pass(
            add, first, coef, jnp.zeros_like(self.model.columns(coef))
        )
        df = (jnp.diag(cov) * count**2) ** 2 / fourth
        return influence, Sandwich((cov + cov.T) / 2, df, count)

    def _added(self, effects: list[Effects], axis: Axis, block: _Block, rows: Outcomes) -> Columns:
        parts = zip(effects, self._streams(axis, block, rows), strict=True)
        return self.total([own.of(streams, block.x) for own, streams in parts])

    def _streams(self, axis: Axis, block: _Block, rows: Outcomes) -> list[dict[str, Stream]]:
        size = cell_count(self.outcomes, axis)
        parts = zip(self.weighting.by_cell(), block.members, block.last, strict=True)
        return [
            streams_of(weighting, rows.only(members), last & rows.used, block.final, axis, size)
            for (weighting, _), members, last in parts
        ]

    def _pass(
        self,
        add: Callable[[Tree, _Block], tuple[Tree, Any]],
        first: Tree,
        coef: Vector,
        outputs: Any = None,
    ) -> tuple[Tree, Any]:
        def visit(totals: Tree, block: _Block, own: Mask) -> tuple[Tree, Any]:
            rows = block.rows.only(own)
            if self.outcomes.subjects is None:
                rows = rows.shifted(matmul(coef, block.predictors))
            return add(totals, block._replace(rows=rows))

        return over_blocks(visit, first, self._whole(coef), columns=coef.size, outputs=outputs)

    def _whole(self, coef: Vector) -> _Block:
        """A subject's rows may lie in any blocks, so their residuals are made beforehand."""
        rows, residuals, everyone = self.outcomes, self.residuals(coef), jnp.bool(True)
        members = [everyone if mask is None else mask for _, mask in self.weighting.by_cell()]
        last = [jnp.arange(rows.y.size) == residuals.only(mask).last_row for mask in members]
        x, predictors = self.model.columns(coef), cast(BoundLinear, self.model).predictors
        if rows.subjects is None:
            return _Block(x, predictors, rows, members, last, everyone, None)
        bends = clock_bends(matmul(coef, predictors), predictors, rows)
        apart = replace(residuals, subjects=None)
        return _Block(x, predictors, apart, members, last, rows.subjects.is_last, bends)
