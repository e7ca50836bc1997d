"""The risk table, and the way back from it to the rows.

A kernel only says in which cells each row enters and exits. All sums are taken here.
"""

from functools import reduce
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import add_at, materialised, safe_divide, take
from jaxsurv.core.risk.derivatives import in_64_bits, precisely
from jaxsurv.core.risk.segments import Segments, running
from jaxsurv.core.shapes import Column, Indices, Rows, Scalar

# Both are above the rounding error of a running sum, and far below one row.
_NO_ROWS = 1e-6
_NO_WEIGHT = 1e-10  # as a share of all the events' weight


class Position(eqx.Module):
    """Each row's place: in `cell`, or with a `share` of it moved on to the next cell.

    A smooth form gives the `spread` instead: the row's share in each of four cells from `cell` on.
    """

    cell: Indices
    share: Rows | None = None
    spread: Float[Array, "4 n"] | None = None

    def tally(self, values: Rows, size: int) -> Column:
        """Adds up the rows' values by cell."""
        if self.spread is not None:
            parts = add_at(size, self.cell, (values * self.spread).T)
            return reduce(jnp.add, (jnp.roll(parts[:, ahead], ahead) for ahead in range(4)))
        whole = add_at(size, self.cell, values)
        if self.share is None:
            return whole
        moved = add_at(size, self.cell, values * self.share)
        return whole - jnp.diff(moved, prepend=0)

    def read(self, column: Column) -> Rows:
        """Each row's value of a column of the table: the transpose of `tally`."""
        if self.spread is not None:
            return (take(materialised(column), self._four_cells) * self.spread).sum(axis=0)
        if self.share is None:
            return take(column, self.cell)
        here, rise = (
            take(materialised(part), self.cell) for part in (column, jnp.diff(column, append=0))
        )
        return here + self.share * rise

    @property
    def _four_cells(self) -> Array:
        return self.cell + lax.broadcasted_iota(self.cell.dtype, (4, *self.cell.shape), 0)


class Cells(eqx.Module):
    """Where the rows lie. A row is at risk after its entry's cell, up to and in its exit's."""

    exit: Position
    entry: Position | None
    size: int = eqx.field(static=True)
    # Whether a cell is an interval, not a point. Half of what happens in a cell then counts as
    # having happened already, which makes the error second order.
    binned: bool = eqx.field(static=True)
    strata: Segments | None = None

    @property
    def smooth(self) -> bool:
        """Whether these are the cells of a smooth form, in which nothing may jump."""
        return self.exit.spread is not None

    def at_risk(self, values: Rows) -> Column:
        """The sum of `values` over the rows at risk in each cell."""
        return _still_at_risk(self.leaving(values), self.strata, binned=self.binned)

    def leaving(self, values: Rows) -> Column:
        """The sum of `values` over each cell's exits, less that over its entries."""
        exits = self.exit.tally(values, self.size)
        return exits if self.entry is None else exits - self.entry.tally(values, self.size)

    def cumulative(self, increments: Column) -> Column:
        return cumulative(increments, self.strata, binned=self.binned)

    def exposure(self, increments: Column) -> Rows:
        """The sum of `increments` over each row's time at risk: the transpose of `at_risk`."""
        total = self.cumulative(increments)
        at_exit = self.exit.read(total)
        return at_exit if self.entry is None else at_exit - self.entry.read(total)


def cumulative(increments: Column, strata: Segments | None, *, binned: bool) -> Column:
    """The sum of `increments` up to and in each cell."""
    total = running(increments, strata)
    return total - increments / 2 if binned else total


def _still_at_risk(leaving: Column, strata: Segments | None, *, binned: bool) -> Column:
    total = running(leaving, strata, reverse=True)
    return total - leaving / 2 if binned else total


class RiskTable(eqx.Module):
    """Totals for each cell, in rising order of time or residual."""

    at_risk: Column  # `Y`, the weight at risk
    events: Column  # `dN`, the weight of events
    rows: Column  # the number of rows at risk, which sampling weights do not change
    total_rows: Scalar | Column  # the number of subjects in the sample, or in the cell's stratum
    binned: bool = eqx.field(static=True)
    strata: Segments | None = None
    stratum_weight: Column | None = None

    @property
    def gehan_weight(self) -> Column:
        """`Y`, or its share of a stratum's weight, or else large strata would count too much."""
        if self.stratum_weight is None:
            return self.at_risk
        return safe_divide(self.at_risk, self.stratum_weight)

    @property
    def occupied(self) -> Bool[Array, " cells"]:
        return self.at_risk > 0

    @property
    def hazard(self) -> Column:
        return safe_divide(self.events, self.at_risk, self.occupied)

    def survival_before(self, hazard: Column) -> Column:
        """The product-limit curve of `hazard` as each cell's events meet it: `1 - F̂` of (1.4)."""
        if self.binned:
            return jnp.exp(hazard / 2 - running(hazard, self.strata))
        after = survival_after(hazard, self.strata)
        return jnp.concatenate([jnp.ones(1, hazard.dtype), after[:-1]])


def survival_after(hazard: Column, strata: Segments | None = None) -> Column:
    """The running product of `1 - hazard`, by logs so that 32 bits keep a tiny hazard."""
    certain = hazard >= 1
    logs = jnp.log1p(-jnp.where(certain, 0, hazard))
    if strata is None:
        return jnp.exp(jnp.cumsum(jnp.where(certain, -jnp.inf, logs)))
    ended = running(certain.astype(jnp.int32), strata) > 0
    return jnp.where(ended, 0, jnp.exp(jnp.minimum(running(logs, strata), 0)))


def risk_table(cells: Cells, outcomes: Outcomes) -> RiskTable:
    if outcomes.left is not None:
        raise ValueError(
            "Left-censored and interval-censored rows have no risk sets, which this method or "
            "function needs. Use core.fit with Gehan; or for left_censored, also BuckleyJames, "
            "Huber, CustomM or RenGu."
        )
    # Always in 64 bits: in 32, a million additions of 0.1 to one cell come to 100,958. So is the
    # derivative that gives a fit its Jacobian.
    run = in_64_bits if cells.binned and not cells.smooth else precisely
    return run(_totals, outcomes.y.dtype, cells, outcomes)


def _totals(cells: Cells, outcomes: Outcomes) -> RiskTable:
    def exits(values: Rows) -> Column:
        return cells.exit.tally(values, cells.size)

    leaving = cells.leaving(outcomes.weights), cells.leaving(outcomes.copies)
    tallies = Tallies(exits(outcomes.event_weights), *leaving)
    if not cells.binned:
        tallies = tallies._replace(dying=exits(jnp.where(outcomes.event, outcomes.copies, 0)))
    if cells.strata is not None:
        tallies = tallies._replace(
            subjects=exits(outcomes.subject_weights), subject_rows=exits(outcomes.subject_copies)
        )
    return tallies.table(cells.strata, outcomes.row_count)


class Tallies(NamedTuple):
    """The sums by cell that make a risk table. Those of `rows` ignore sampling weights."""

    events: Column
    leaving: Column  # as `Cells.leaving`
    leaving_rows: Column
    dying: Column | None = None  # the rows that are events, unless the cells are binned
    # Under strata, the subjects' last exits.
    subjects: Column | None = None
    subject_rows: Column | None = None

    def table(self, strata: Segments | None, total_rows: Scalar) -> RiskTable:
        events, binned = self.events, self.dying is None
        at_risk, rows = (
            _still_at_risk(column, strata, binned=binned)
            for column in (self.leaving, self.leaving_rows)
        )
        if self.dying is None:
            at_risk = jnp.where(at_risk > _NO_WEIGHT * events.sum(), at_risk, 0)
        else:
            # Where nobody survives the hazard must be exactly 1, however the weights round.
            at_risk = jnp.where(rows - self.dying > _NO_ROWS, jnp.maximum(at_risk, events), events)
        if strata is None or self.subjects is None or self.subject_rows is None:
            return RiskTable(at_risk, events, rows, total_rows, binned)
        size, weight = strata.totals(self.subject_rows), strata.totals(self.subjects)
        return RiskTable(at_risk, events, rows, jnp.maximum(size, 1), binned, strata, weight)
