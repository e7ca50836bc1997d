"""Gehan's equation for events that are known only to lie in an interval.

Each row scores the mean of Gehan's score, given what was seen of it, under the hazard that fits the
residuals best. To compare just those pairs whose order is known would bias the slopes.
"""

from dataclasses import replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.score import Equation, variance_by_rows
from jaxsurv.core.equation.weighting import GehanWeighting
from jaxsurv.core.models.base import BoundModel
from jaxsurv.core.numerics import matmul, normalised
from jaxsurv.core.risk.binned import Axis
from jaxsurv.core.risk.hazard import Knots, SplineLikelihood, hazard_axis
from jaxsurv.core.shapes import Rows, Scalar, Vector
from jaxsurv.core.stages import stage


class IntervalEquation(Equation):
    """It is smooth, on an `axis` of its own, and so ignores the kernel that it is asked for.

    Its `outcomes` count as an event every row that had one.
    """

    axis: Axis = eqx.field(kw_only=True)
    heights: Knots = eqx.field(kw_only=True)  # where each search for the hazard begins

    @classmethod
    def near(cls, coef: Vector, model: BoundModel, outcomes: Outcomes) -> Self:
        outcomes = outcomes.with_left_events()
        axis, heights = _first_hazard(model.residuals(coef, outcomes))
        return cls(GehanWeighting(), model, outcomes, axis=axis, heights=heights)

    def row_scores(self, coef: Vector, axis: Axis | None) -> list[Rows]:
        with jax.enable_x64(True):
            rows = SplineLikelihood.of(self.residuals(coef), self.axis)
            heights = rows.maximum(self.heights.astype(jnp.float64))
            return [rows.scores(heights, heights * rows.at_risk).astype(coef.dtype)]

    def rough_figures(self, coef: Vector, axis: Axis, scores: Rows) -> tuple[Scalar, Scalar]:
        imputed = Equation(self.weighting, self.model, self.outcomes.at_midpoints())
        return variance_by_rows(scores, self.outcomes), imputed.rough_figures(coef, axis, scores)[1]

    def contributions(self, coef: Vector, axis: Axis | None, combination: Vector) -> Rows:
        """The rows' influences, shifted so that they add up to the score."""

        def combined(weights: Rows) -> Scalar:
            rows = self.outcomes.perturbed(weights)
            return matmul(combination, replace(self, outcomes=rows).score(coef, axis))

        weights = self.outcomes.weights
        with jax.enable_x64(True):  # part of the score is in 64 bits, and so is its transpose
            score, gradient = jax.value_and_grad(combined)(weights)
        influence = weights * gradient
        rows: Rows = influence + normalised(weights) * (score - influence.sum())
        return rows


@stage
def _first_hazard(residuals: Outcomes) -> tuple[Axis, Knots]:
    axis = hazard_axis(residuals)
    with jax.enable_x64(True):
        return axis, SplineLikelihood.of(residuals, axis).maximum().astype(residuals.y.dtype)
