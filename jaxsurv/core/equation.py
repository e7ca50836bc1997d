"""The estimating function `S(β) = Xᵀr`, on either kernel."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.inference.sandwich import Sandwich, row_sandwich
from jaxsurv.core.kernels.binned import Axis, binned_cells
from jaxsurv.core.kernels.sorted import sorted_cells
from jaxsurv.core.kernels.table import risk_table
from jaxsurv.core.numerics import Matrix, Rows, Scalar, Setting, Vector, product, ratio
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.weighting import Terms, Weighting

Errors = tuple[Float[Array, "p n"], Sandwich]


class Reading(NamedTuple):
    """What a Newton step needs of the binned equation at one point.

    Attributes:
        variance: Roughly that of the score of a covariate of unit variance.
        pairs: The weight of the pairs of rows in which one is at risk at the other's event.
        slope: Gives the score's derivative along each row of a matrix, as the columns of another.
    """

    score: Vector
    variance: Scalar
    pairs: Scalar
    slope: Callable[[Matrix], Matrix]


class Equation(eqx.Module):
    """A weighting on a sample. With an `axis` it is the binned equation; with None, the exact.

    Attributes:
        columns: The centred covariates, which multiply the row scores.
        predictors: The covariates that make the residuals: the same, or not centred.
        sign: What the whole score is multiplied by.
    """

    weighting: Weighting
    columns: Float[Array, "p n"]
    predictors: Float[Array, "p n"]
    outcomes: Outcomes
    sign: Setting = 1.0

    def residuals(self, coef: Vector) -> Outcomes:
        return self.outcomes.shifted(product(coef, self.predictors))

    def terms(self, coef: Vector, axis: Axis | None) -> list[Terms]:
        residuals = self.residuals(coef)
        cells = sorted_cells(residuals) if axis is None else binned_cells(residuals, axis)
        return self.weighting.terms(cells, residuals)

    def row_scores(self, coef: Vector, axis: Axis | None) -> Rows:
        return self.added([part.row_scores() for part in self.terms(coef, axis)])

    def score(self, coef: Vector, axis: Axis | None) -> Vector:
        return product(self.columns, self.row_scores(coef, axis))

    def reading(self, coef: Vector, axis: Axis) -> Reading:
        rows, change = jax.linearize(lambda at: self.row_scores(at, axis), coef)

        def slope(directions: Matrix) -> Matrix:
            # One direction at a time: scalar scatters are the fast ones, and memory stays O(n).
            changes: Matrix = lax.map(lambda way: product(self.columns, change(way)), directions)
            return changes.T

        copies, residuals = self.outcomes.copies, self.residuals(coef)
        table = risk_table(binned_cells(residuals, axis), residuals)
        pairs = jnp.maximum((table.events * table.at_risk).sum() - own_pairs(residuals), 0)
        variance = ratio(rows**2, copies, copies > 0).sum()
        return Reading(product(self.columns, rows), variance, pairs, slope)

    def errors(self, coef: Vector, axis: Axis, inverse_slope: Matrix) -> Errors:
        """How far each row, with all its weight, moves each slope, and the rows' sandwich."""

        def score(weights: Rows) -> Vector:
            return replace(self, outcomes=self.outcomes.reweighted(weights)).score(coef, axis)

        weights = self.outcomes.weights
        _, pull_back = jax.vjp(score, weights)
        moves: Array = lax.map(lambda row: -weights * pull_back(row)[0], inverse_slope)
        return moves, row_sandwich(moves, self.outcomes)

    def added(self, parts: list[Array]) -> Array:
        """The signed sum over the parts of the sample."""
        return jnp.asarray(self.sign, parts[0].dtype) * sum(parts[1:], parts[0])


def own_pairs(outcomes: Outcomes) -> Scalar:
    """On the binned kernel an event is half of one row in its own risk set."""
    return ratio(outcomes.event_weights**2, outcomes.copies, outcomes.event).sum() / 2
