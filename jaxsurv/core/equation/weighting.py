"""The form that every estimating function takes: `r = w [δ φ - (H(exit) - H(entry))]`."""

import abc
from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.models.base import BoundModel
from jaxsurv.core.numerics import epsilon, matmul, safe_divide
from jaxsurv.core.risk.table import Cells, RiskTable, risk_table
from jaxsurv.core.risk.taper import NO_TAPER, AnyTaper, taper_weights
from jaxsurv.core.shapes import Column, Columns, Flag, Matrix, Rows, Scalar, Setting, Vector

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
        means, totals = lax.map(
            lambda x: (self._risk_set_mean(x), cells.at_risk(x * spread)), columns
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

    def variance(self, scores: Rows, table: RiskTable, residuals: Outcomes) -> Scalar:
        """Roughly that of the score of a covariate of unit variance."""
        return safe_divide(residuals.by_subject(scores) ** 2, residuals.copies).sum()

    def orientation(self) -> Setting:
        """1 if the score rises through its root, and -1 if it falls."""
        return 1.0

    def fallback(self) -> Flag | bool:
        """Whether a simpler score stands in for one that could not be estimated."""
        return False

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
    by_cell: Flag | bool = False  # whether to take `GehanSums`' variance, and so its very steps

    def event_weight(self, table: RiskTable) -> Column:
        def weight(at_risk: Column, survival: Column) -> Column:
            return jnp.where(self.by_risk_set, at_risk, power(survival, self.rho))

        return tapered(weight, self.taper, table)

    def shared(self, point: Point) -> Weighting:
        """Settings become floats, and no taper becomes one that is 1 throughout."""
        rho, taper = jax.tree.map(float, (self.rho, self.taper or NO_TAPER))
        return replace(self, rho=rho, taper=taper)

    def variance(self, scores: Rows, table: RiskTable, residuals: Outcomes) -> Scalar:
        by_cell = gehan_variance((table.events * table.at_risk**2).sum(), residuals)
        return jnp.where(self.by_cell, by_cell, super().variance(scores, table, residuals))


def gehan_variance(squares: Scalar, outcomes: Outcomes) -> Scalar:
    """`Weighting.variance` without the rows' scores. `squares` is `Σ Y² dN`."""
    return squares * safe_divide(2 * own_pairs(outcomes), outcomes.event_weights.sum())


def comparable_pairs(table: RiskTable, residuals: Outcomes) -> Scalar:
    """The weight of the pairs of rows in which one is at risk at the other's event."""
    return jnp.maximum((table.events * table.at_risk).sum() - own_pairs(residuals), 0)


def own_pairs(outcomes: Outcomes) -> Scalar:
    """On the binned kernel an event is half of one row in its own risk set."""
    return safe_divide(outcomes.event_weights**2, outcomes.copies).sum() / 2
