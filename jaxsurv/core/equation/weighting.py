"""The form that every estimating function takes: `r = w [δ φ - (H(exit) - H(entry))]`."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jax import lax

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import epsilon, matmul, safe_divide
from jaxsurv.core.risk.table import Cells, RiskTable, risk_table
from jaxsurv.core.shapes import Column, Columns, Flag, Mask, Matrix, Rows, Setting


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

    def contributions(self, covariate: Rows) -> Rows:
        """Each row's part of one covariate's score, centred on the risk sets."""
        mean = self._risk_set_mean(covariate * self.factor)
        centre = self._martingale(
            self.event_weight * self.cells.exit.read(mean), self.increments * mean
        )
        return covariate * self.row_scores() - centre

    def variance(self, columns: Columns) -> Matrix:
        """`Σ φ² dN Cov(x | at risk)`: equation (5.1) of Lai & Ying (1994), times `n`."""
        columns = columns * self.factor
        squares = self.cells.exit.tally(
            self.residuals.event_weights * self.event_weight**2, self.cells.size
        )
        exposure = self.cells.exposure(
            safe_divide(squares, self.table.at_risk, self.table.occupied)
        )
        means = lax.map(self._risk_set_mean, columns)
        second_moments = matmul(columns * self.residuals.weights * exposure, columns.T)
        variance = second_moments - matmul(means * squares, means.T)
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

    def orientation(self) -> Setting:
        """1 if the score rises through its root, and -1 if it falls."""
        return 1.0

    def fallback(self) -> Flag:
        """Whether a simpler score stands in for one that could not be estimated."""
        return jnp.zeros((), bool)

    def inflation(self) -> Setting:
        """What to multiply the covariance by, for having fitted the score to the same rows."""
        return 1.0


class RankWeighting(Weighting):
    """A weight that depends on the risk table alone."""

    @abc.abstractmethod
    def event_weight(self, table: RiskTable) -> Column:
        """The weight `φ` of an event in each cell."""

    def components(self, cells: Cells, residuals: Outcomes) -> list[ScoreComponents]:
        table = risk_table(cells, residuals)
        weight = jnp.where(table.occupied, self.event_weight(table), 0)
        increments = weight * table.hazard
        return [ScoreComponents(cells, residuals, table, cells.exit.read(weight), increments)]


class CrossFit(Weighting):
    """Two half-samples, each with its own risk table and a score estimated from the other."""

    parts: list[Weighting]
    in_first: Mask

    def components(self, cells: Cells, residuals: Outcomes) -> list[ScoreComponents]:
        first = self.parts[0].components(cells, residuals.only(self.in_first))
        return first + self.parts[1].components(cells, residuals.only(~self.in_first))

    def fallback(self) -> Flag:
        return self.parts[0].fallback() | self.parts[1].fallback()
