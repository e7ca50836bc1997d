"""The form that every estimating function takes: `r = w [δ φ - (H(exit) - H(entry))]`."""

import abc
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxsurv.core.batches import by_slope
from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.models.base import BoundModel
from jaxsurv.core.numerics import epsilon, matmul, safe_divide
from jaxsurv.core.risk.table import Cells, RiskTable, risk_table
from jaxsurv.core.risk.taper import NO_TAPER, AnyTaper, taper_weights
from jaxsurv.core.shapes import Column, Columns, Flag, Mask, Matrix, Rows, Scalar, Setting, Vector

Point = tuple[BoundModel, Vector, Outcomes]
"""A model, its coefficients and the rows."""


class ScoreComponents(eqx.Module):
    """An estimator's weights on one risk table."""

    cells: Cells
    residuals: Outcomes
    table: RiskTable
    event_weight: Rows  # `φ` for each row, were it an event
    increments: Column  # `dH = φ dN / Y` for each cell
    factor: Rows | float = 1.0  # what multiplies each row's covariates

    def row_scores(self) -> Rows:
        return self.factor * self._martingale(self.event_weight, self.increments)

    def times(self, factor: Rows) -> "ScoreComponents":
        """With each event's weight multiplied by a function of its residual."""
        weight, table = self.event_weight * factor, self.table
        totals = self.cells.exit.tally(self.residuals.event_weights * weight, self.cells.size)
        increments = safe_divide(totals, table.at_risk, table.occupied)
        return replace(self, event_weight=weight, increments=increments)

    def contributions(self, covariate: Rows) -> Rows:
        """Each row's part of one covariate's score, centred on the risk sets."""
        mean = self._risk_set_mean(covariate * self.factor)
        centre = self._martingale(
            self.event_weight * self.cells.exit.read(mean), self.increments * mean
        )
        return covariate * self.row_scores() - centre

    def variance(self, columns: Columns, *, by_rows: bool = False) -> Matrix:
        """`Σ φ² dΛ Σ w² (x - x̄)²`. Unweighted, that is `n` times (5.1) of Lai & Ying (1994).

        The hazard `dΛ` ignores sampling weights if it is `by_rows`.
        """
        cells, rows, table, columns = self.cells, self.residuals, self.table, columns * self.factor
        counts, at_risk = (rows.copies, table.rows) if by_rows else (rows.weights, table.at_risk)
        squares = cells.exit.tally(rows.event * counts * self.event_weight**2, cells.size)
        rate = safe_divide(squares, at_risk, table.occupied)
        spread = safe_divide(rows.weights**2, rows.copies)
        means, totals = by_slope(
            lambda x: (self._risk_set_mean(x), cells.at_risk(x * spread)), columns, rows=rows.y.size
        )
        second_moments = matmul(columns * spread * cells.exposure(rate), columns.T)
        centring = matmul(means * rate, (totals - means * cells.at_risk(spread) / 2).T)
        variance = second_moments - centring - centring.T
        # Where no risk set mixes a covariate's values, all that is left is rounding error.
        mixed = jnp.diag(variance) > epsilon(variance) ** (2 / 3) * jnp.diag(second_moments)
        return variance * jnp.outer(mixed, mixed)

    def _martingale(self, event_weight: Rows, increments: Column) -> Rows:
        observed = jnp.where(self.residuals.event, event_weight, 0)
        return self.residuals.weights * (observed - self.cells.exposure(increments))

    def _risk_set_mean(self, covariate: Rows) -> Column:
        totals = self.cells.at_risk(covariate * self.residuals.weights)
        return safe_divide(totals, self.table.at_risk, self.table.occupied)


class Weighting(eqx.Module):
    """An estimator with its score function settled, so that it depends on the residuals alone."""

    @abc.abstractmethod
    def components(self, cells: Cells, residuals: Outcomes) -> list[ScoreComponents]:
        """One item for each part of the sample that has a risk table of its own."""

    def shared(self, point: Point) -> "Weighting":
        """An equal weighting, to first order at that `point`, whose programs others share."""
        return self

    def by_cell(self) -> "list[tuple[TableWeighting, Mask | None]]":
        """Its parts, each with any mask of its rows, if sums by cell can stand in for them."""
        return []

    def orientation(self) -> Setting:
        """1 if the score rises through its root, and -1 if it falls."""
        return 1.0

    def fallback(self) -> Flag | bool:
        """Whether a simpler score stands in for one that could not be estimated."""
        return False

    def inflation(self) -> Setting:
        """What to multiply the covariance by, for having fitted the score to the same rows."""
        return 1.0


class Marks(NamedTuple):
    """What a table holds of the rows' `TableWeighting.marks`."""

    totals: Column  # over each cell's events, with their weights
    last: Scalar  # that of the last residual


class CellWeights(NamedTuple):
    """An event's weight `φ` is the `level` at its exit, plus its mark times the `factor` there."""

    level: Column | None
    increments: Column  # `dH = φ dN / Y`
    factor: Column | float = 0.0


class TableWeighting(Weighting):
    """Its weights come from the risk table, and from any mark that a row's own residual gives."""

    counts_rows: ClassVar[bool] = True  # whether it reads the table's `rows` or `total_rows`

    def marks(self, residuals: Outcomes) -> Rows | None:
        return None

    @abc.abstractmethod
    def on_table(self, table: RiskTable, marks: Marks | None) -> CellWeights: ...

    def by_cell(self) -> "list[tuple[TableWeighting, Mask | None]]":
        return [(self, None)]

    def components(self, cells: Cells, residuals: Outcomes) -> list[ScoreComponents]:
        return [self.marked(cells, residuals, self.marks(residuals))]

    def marked(self, cells: Cells, residuals: Outcomes, marks: Rows | None) -> ScoreComponents:
        table, found = risk_table(cells, residuals), None
        if marks is not None:
            totals = cells.exit.tally(residuals.event_weights * marks, cells.size)
            found = Marks(totals, marks[residuals.last_row])
        level, increments, factor = self.on_table(table, found)
        weight: Any = 0 if level is None else cells.exit.read(level)
        if marks is not None:
            weight += marks * (factor if isinstance(factor, float) else cells.exit.read(factor))
        return ScoreComponents(cells, residuals, table, weight, increments)


class RankWeighting(TableWeighting):
    """A weight that depends on the risk table alone."""

    @abc.abstractmethod
    def event_weight(self, table: RiskTable) -> Column:
        """The weight `φ` of an event in each cell."""

    def on_table(self, table: RiskTable, marks: Marks | None) -> CellWeights:
        weight = jnp.where(table.occupied, self.event_weight(table), 0)
        return CellWeights(weight, weight * table.hazard)


class GehanWeighting(RankWeighting):
    """Gehan's weight, with no taper."""

    counts_rows = False

    def event_weight(self, table: RiskTable) -> Column:
        return table.gehan_weight


def tapered(
    rank_weight: Callable[[Column, Column], Column], taper: AnyTaper | None, table: RiskTable
) -> Column:
    """An event's weight, from the weight at risk and the tapered survival just before it."""
    share = taper_weights(taper, table)
    return share * rank_weight(table.gehan_weight, table.survival_before(share * table.hazard))


def power(survival: Column, exponent: Setting) -> Column:
    alive = survival > 0
    # Mask the base too: the power's derivative at 0 would turn the gradient to NaN.
    return jnp.where(alive, jnp.where(alive, survival, 1) ** exponent, exponent == 0)


class PowerWeighting(RankWeighting):
    """Gehan's weight if `by_risk_set`, and else a power of the survival: four methods in one."""

    by_risk_set: Flag | bool
    rho: Setting = 0.0
    taper: AnyTaper | None = None

    def event_weight(self, table: RiskTable) -> Column:
        def weight(at_risk: Column, survival: Column) -> Column:
            return jnp.where(self.by_risk_set, at_risk, power(survival, self.rho))

        return tapered(weight, self.taper, table)

    def shared(self, point: Point) -> Weighting:
        """Settings become floats, and no taper becomes one that is 1 throughout."""
        rho, taper = jax.tree.map(float, (self.rho, self.taper or NO_TAPER))
        return replace(self, rho=rho, taper=taper)


def comparable_pairs(table: RiskTable, residuals: Outcomes) -> Scalar:
    """The weight of the pairs of rows in which one is at risk at the other's event."""
    pairs = (table.events * table.gehan_weight).sum()
    return jnp.maximum(pairs - own_pairs(residuals.pair_weighted()), 0)


def own_pairs(outcomes: Outcomes) -> Scalar:
    """On the binned kernel an event is half of one row in its own risk set."""
    return safe_divide(outcomes.event_weights**2, outcomes.copies).sum() / 2
