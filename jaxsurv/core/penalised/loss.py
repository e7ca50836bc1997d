"""The binned Gehan loss of a wide linear model. Nothing here is as large as `p × p`."""

from dataclasses import replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.weighting import GehanWeighting, comparable_pairs
from jaxsurv.core.models.centring import (
    Centring,
    Scaled,
    Whitening,
    centred,
    scaled_columns,
    standardise,
)
from jaxsurv.core.numerics import matmul, safe_divide
from jaxsurv.core.risk.binned import Axis, binned_cells, fitted_axis
from jaxsurv.core.risk.table import risk_table
from jaxsurv.core.shapes import Columns, Flag, Mask, Rows, Scalar, Vector

# Far down a path the residuals are much closer together than a plain fit's, and need finer cells.
_LEAST_INTERVALS = 512


def among_all_rows(x: Columns, outcomes: Outcomes) -> Scaled:
    """With mean 0 and variance 1, which is the scale that a penalty acts on."""
    return scaled_columns(x, replace(outcomes, event=outcomes.used), Centring.ROWS)


class WideLoss(eqx.Module):
    """Standardises its coefficients and not its columns, so that a batch of folds shares those.

    The unpenalised ones are whitened too, which makes the steps converge whatever their basis.
    """

    x: Columns
    outcomes: Outcomes
    scale: Vector
    unpenalised: tuple[int, ...] = eqx.field(static=True)
    whitening: Whitening | None
    axis: Axis
    pairs: Scalar  # as in `overlap`, with no slope

    @classmethod
    def of(cls, x: Columns, outcomes: Outcomes, unpenalised: tuple[int, ...]) -> Self:
        if not outcomes.frequency:
            outcomes = outcomes.reweighted(safe_divide(outcomes.weights, outcomes.weights.max()))
        whitening = None
        if unpenalised:
            whitening = standardise(x[np.array(unpenalised)], outcomes, Centring.EVENTS)[1]
        scale, axis = among_all_rows(x, outcomes).scale, _axis(outcomes)
        return cls(x, outcomes, scale, unpenalised, whitening, axis, _pairs(outcomes, axis))

    @property
    def penalised(self) -> Mask:
        return jnp.asarray(~np.isin(np.arange(len(self.x)), self.unpenalised))

    @property
    def identified(self) -> Flag:
        return jnp.asarray(self.whitening is None or ~self.whitening.unidentified.any())

    def slopes(self, coef: Vector) -> Vector:
        """In the units of `x`."""
        if self.whitening is None:
            return coef / self.scale
        own = np.array(self.unpenalised)
        free = self.whitening.to_coef(coef[own]) / self.whitening.scale
        return (coef / self.scale).at[own].set(free)

    def predictions(self, coef: Vector) -> Rows:
        fitted = matmul(self.slopes(coef), self.x)
        return centred(fitted, Centring.EVENTS.shares(self.outcomes))[0]

    def gradient(self, coef: Vector) -> Vector:
        fitted, pull_back = jax.vjp(self.predictions, coef)
        gradient: Vector = pull_back(self._row_scores(fitted))[0]
        return gradient

    def noise(self, coef: Vector) -> Scalar:
        """The standard error of the gradient, for a column that has no effect."""
        scores = self._row_scores(self.predictions(coef))
        return jnp.sqrt(safe_divide(scores**2, self.outcomes.copies).sum())

    def overlap(self, coef: Vector) -> tuple[Axis, Scalar]:
        """The axis that suits the residuals, and the weight of the pairs that can be compared."""
        residuals = self.outcomes.shifted(self.predictions(coef))
        axis = _axis(residuals)
        return axis, _pairs(residuals, axis)

    def _row_scores(self, fitted: Rows) -> Rows:
        residuals = self.outcomes.shifted(fitted)
        (parts,) = GehanWeighting().components(binned_cells(residuals, self.axis), residuals)
        return safe_divide(parts.row_scores(), residuals.weights.sum() ** 2)


def _pairs(residuals: Outcomes, axis: Axis) -> Scalar:
    return comparable_pairs(risk_table(binned_cells(residuals, axis), residuals), residuals)


def _axis(residuals: Outcomes) -> Axis:
    return fitted_axis(residuals).with_at_least(_LEAST_INTERVALS)
