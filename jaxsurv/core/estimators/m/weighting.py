"""The M-equation (2.26) of Lai & Ying (1994) for any score `ψ`, and its tapers (4.6) to (4.9)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.weighting import (
    CellWeights,
    Marks,
    Point,
    ScoreComponents,
    TableWeighting,
    Weighting,
)
from jaxsurv.core.numerics import safe_divide
from jaxsurv.core.risk.ending import hazard_per_weight, last_cells
from jaxsurv.core.risk.table import Cells, RiskTable, risk_table
from jaxsurv.core.risk.taper import ramp
from jaxsurv.core.shapes import Column, Count, Mask, Rows, Scalar, Setting
from jaxsurv.core.stages import stage
from jaxsurv.core.tracing import is_concrete

_FEW_ROWS = 1e-4  # in a cell: below this, a ratio of its sums is mostly rounding error


class MTaper(eqx.Module):
    """Ramps that span `n / log n` rows, at the two ends of the residuals.

    Attributes:
        c: `p_n1` fades out a row until `c n / log n` rows have entered. None turns it off.
        d: `p_n2` flattens `ψ` once only `d n / log n` rows have yet to exit. None turns it off.
    """

    c: Setting | None = eqx.field(default=None, kw_only=True)
    d: Setting | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        for setting in (self.c, self.d):
            if is_concrete(setting) and not 0 <= setting < jnp.inf:
                raise ValueError(f"MTaper needs c and d of 0 or more, not {setting}.")

    def __call__(self, cells: Cells, residuals: Outcomes, psi: Rows) -> tuple[Rows, Rows | float]:
        """The flattened `ψ` of each row, and the factor on its covariates."""
        n, copies = residuals.row_count, residuals.copies

        def weight(rows: Array, start: Setting) -> Array:
            return ramp(rows / n * jnp.log(n) - start)

        if self.d is not None:
            exits = cells.exit.tally(copies, cells.size)
            left = n - jnp.cumsum(exits)
            drop = weight(left + exits, self.d) - weight(left, self.d)
            totals = cells.exit.tally(copies * psi, cells.size)
            parts = drop * safe_divide(totals, exits, exits > _FEW_ROWS * cells.smooth)
            if cells.smooth:  # an empty cell has the limit of that, for a frequency that leaves 0
                _, rate = jax.jvp(partial(weight, start=self.d), (left,), (jnp.ones_like(left),))
                parts = jnp.where(exits > _FEW_ROWS, parts, rate * totals)
            # The integral of p_n2 dψ, by parts.
            level = weight(n, self.d) - cells.exit.read(cells.cumulative(drop))
            psi = level * psi + cells.exit.read(cells.cumulative(parts))
        if self.c is None:
            return psi, 1.0
        if cells.entry is None:
            return psi, weight(n, self.c)
        entries = cells.entry.tally(copies, cells.size)
        # Rows seen from the start are all tied, on either kernel.
        entered = cells.cumulative(entries).at[0].set(entries[0])
        return psi, weight(cells.entry.read(entered), self.c)


class MWeighting(TableWeighting):
    """`φ` is the mean of `ψ` beyond an event, less `ψ` at it, so that the score rises with `ψ`.

    The last residual counts as an event, whether or not it is censored.
    """

    counts_rows = False
    psi: Callable[[Array], Array]
    taper: MTaper | None

    def marks(self, residuals: Outcomes) -> Rows:
        psi = self.psi(residuals.y)
        return jnp.where(residuals.used | (residuals.readable & jnp.isfinite(psi)), psi, 0)

    def on_table(self, table: RiskTable, marks: Marks | None) -> CellWeights:
        assert marks is not None
        # A binned cell's own events are half out of its risk set; the recursion needs them in.
        at_risk = table.at_risk + table.events / 2 if table.binned else table.at_risk
        at_risk = jnp.maximum(at_risk, table.events)
        hazard, part = (
            safe_divide(column, at_risk, table.occupied) for column in (table.events, marks.totals)
        )
        before = _tail_means(hazard, part, marks.last)
        after = jnp.append(before[1:], marks.last)
        return CellWeights((before + after) / 2 if table.binned else after, after - before, -1.0)

    def by_cell(self) -> list[tuple[TableWeighting, Mask | None]]:
        """A taper needs a table before the rows can be marked."""
        return super().by_cell() if self.taper is None else []

    def components(self, cells: Cells, residuals: Outcomes) -> list[ScoreComponents]:
        psi = self.marks(residuals)
        factor: Array | float = 1.0
        if self.taper is not None:
            psi, factor = self.taper(cells, residuals, psi)
        if not cells.smooth:
            return [replace(self.marked(cells, residuals, psi), factor=factor)]
        table = risk_table(cells, residuals)
        weight, increments = _smooth_weights(cells, residuals, table, psi)
        events = replace(residuals, event=jnp.ones_like(residuals.event))
        return [ScoreComponents(cells, events, table, weight, increments, factor)]

    def shared(self, point: Point) -> Weighting:
        return MWeighting(_tangent(self.psi, point), self.taper)


def _smooth_weights(
    cells: Cells, residuals: Outcomes, table: RiskTable, psi: Rows
) -> tuple[Rows, Column]:
    """Each row's `φ` and each cell's `dH`. A censored row in the last cells is partly an event."""
    last = last_cells(cells, residuals)
    censored, censored_totals, totals = (
        cells.exit.tally(values, cells.size)
        for values in (
            residuals.censored_weights,
            residuals.censored_weights * psi,
            residuals.event_weights * psi,
        )
    )
    events, totals = table.events + last * censored, totals + last * censored_totals
    per_weight = hazard_per_weight(table, events, residuals)
    beyond = safe_divide((last * totals).sum(), (last * events).sum())
    before = _tail_means(events * per_weight, totals * per_weight, beyond)
    after = jnp.append(before[1:], beyond)
    middle, read = (before + after) / 2, cells.exit.read
    weight = jnp.where(residuals.event, read(middle) - psi, read(last * middle) - read(last) * psi)
    return weight, after - before


class _Tangent(eqx.Module):
    """For each row, the line that touches `ψ` at its residual."""

    residuals: Rows
    psi: Rows
    slope: Rows

    def __call__(self, residuals: Rows) -> Rows:
        return self.psi + self.slope * (residuals - self.residuals)


@stage
def _tangent(psi: Callable[[Array], Array], point: Point) -> _Tangent:
    model, coef, outcomes = point
    residuals = model.residuals(coef, outcomes).y
    return _Tangent(residuals, *jax.jvp(psi, (residuals,), (jnp.ones_like(residuals),)))


def _tail_means(hazard: Column, part: Column, last: Scalar) -> Column:
    """Solves `m[k] = part[k] + (1 - hazard[k]) m[k + 1]`, with `last` beyond the end.

    Unlike a ratio of survivals, this is defined beyond a hazard of 1. It is a parallel scan: each
    pass doubles the number of cells that are summed.
    """
    size = hazard.size

    def double(state: tuple[Column, Column], stride: Count) -> tuple[tuple[Column, Column], None]:
        # A running product of `1 - hazard` would lose a tiny hazard in 32 bits.
        spent, total = state

        def ahead(column: Column) -> Column:
            return (1 - spent) * lax.dynamic_slice(jnp.pad(column, (0, size)), (stride,), (size,))

        return (spent + ahead(spent), total + ahead(total)), None

    strides = 2 ** jnp.arange((size - 1).bit_length(), dtype=jnp.int32)
    (spent, total), _ = lax.scan(double, (hazard, part), strides)
    return total + (1 - spent) * last
