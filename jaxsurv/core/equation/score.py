"""The estimating function `S(coef) = Jᵀr`, on either kernel."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ClassVar, Concatenate, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsurv.core.batches import by_slope
from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.sandwich import Sandwich, by_unit, influence_on_root, unit_sandwich
from jaxsurv.core.equation.weighting import ScoreComponents, Weighting, comparable_pairs
from jaxsurv.core.models.base import BoundModel
from jaxsurv.core.numerics import matmul, safe_divide
from jaxsurv.core.risk.binned import Axis, binned_cells
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import RiskTable
from jaxsurv.core.shapes import Column, Columns, Flag, Matrix, Rows, Scalar, Setting, Vector
from jaxsurv.core.stages import Arguments, Result, stage, stepwise

AnyEquation = TypeVar("AnyEquation", bound="Equation")


class Linearisation(NamedTuple):
    """What a Newton step needs of the binned equation at one point."""

    score: Vector
    variance: Scalar  # roughly that of the score of a covariate of unit variance
    pairs: Scalar  # the weight of the pairs of rows in which one is at risk at the other's event
    # Gives the score's derivative along each row of a matrix, as another's columns.
    jacobian: Callable[[Matrix], Matrix]
    rough: Flag | bool = False  # whether the score is a step function after all


def variance_and_pairs(
    parts: list[tuple[RiskTable, Column]], outcomes: Outcomes
) -> tuple[Scalar, Scalar]:
    """As in `Linearisation`, from each part's binned table and its `dH`."""
    # This is `Σ φ² dN`, with a cell's events all at their mean `φ`.
    squares = sum(safe_divide((dh * one.at_risk) ** 2, one.events).sum() for one, dh in parts)
    # A heavy row fills its own risk set, so its score is small. To square its weight here would
    # overstate the variance, and Newton's steps would stop short of the root.
    mean_weight = safe_divide(outcomes.event_weights.sum(), outcomes.event_count)
    whole = jax.tree.map(lambda *columns: sum(columns), *(table for table, _ in parts))
    return squares * mean_weight, comparable_pairs(whole, outcomes)


def variance_by_rows(scores: Rows, outcomes: Outcomes) -> Scalar:
    """`Linearisation.variance`, where there is no binned table."""
    return safe_divide(outcomes.by_subject(scores) ** 2, outcomes.copies).sum()


def equation_stage(
    function: Callable[Concatenate[AnyEquation, Vector, Arguments], Result],
) -> Callable[Concatenate[AnyEquation, Vector, Arguments], Result]:
    """A stage that reads an equation at one point. Similar methods share its program."""
    staged: Callable[..., Result] = stage(function)

    @wraps(function)
    def call(equation: AnyEquation, coef: Vector, /, *args: Any, **kwargs: Any) -> Result:
        return staged(equation.shared(coef) if stepwise() else equation, coef, *args, **kwargs)

    return call


class Equation(eqx.Module):
    """A weighting of a model's residuals. With an `axis` it is binned; with None it is exact."""

    # Whether the binned score tends to the exact one as the cells shrink.
    refines: ClassVar[bool] = False
    weighting: Weighting
    model: BoundModel
    outcomes: Outcomes
    sign: Setting = 1.0  # what the whole score is multiplied by

    def residuals(self, coef: Vector) -> Outcomes:
        return self.model.residuals(coef, self.outcomes)

    def shared(self, coef: Vector) -> Self:
        """An equal equation, to first order at `coef`, whose programs other methods share."""
        return replace(self, weighting=self.weighting.shared((self.model, coef, self.outcomes)))

    def reweighted(self, weights: Rows) -> "Equation":
        return replace(self, outcomes=self.outcomes.reweighted(weights))

    def components(self, coef: Vector, axis: Axis | None) -> list[ScoreComponents]:
        residuals = self.residuals(coef)
        cells = sorted_cells(residuals) if axis is None else binned_cells(residuals, axis)
        return self.weighting.components(cells, residuals)

    def blocks(self, coef: Vector, axis: Axis | None) -> list[tuple[slice, list[ScoreComponents]]]:
        """Which columns multiply which components: those of the location, then of any scale."""
        parts, split = self.components(coef, axis), self.model.split
        if split is None:
            return [(slice(None), parts)]
        stretched = [part.times(self.model.stretch_weight(part.residuals.y)) for part in parts]
        return [(slice(split), parts), (slice(split, None), stretched)]

    def row_scores(self, coef: Vector, axis: Axis | None) -> list[Rows]:
        """For each of the `blocks`."""
        blocks = self.blocks(coef, axis)
        return [self.total([part.row_scores() for part in parts]) for _, parts in blocks]

    def project(self, columns: Columns, rows: list[Rows]) -> Vector:
        if (split := self.model.split) is None:
            return matmul(columns, *rows)
        return jnp.append(matmul(columns[:split], rows[0]), matmul(columns[split:], rows[1]))

    @equation_stage
    def score(self, coef: Vector, axis: Axis | None) -> Vector:
        return self.project(self.model.columns(coef), self.row_scores(coef, axis))

    def linearise(self, coef: Vector, axis: Axis) -> Linearisation:
        """The columns are held fixed: their own derivative has mean zero at the root."""
        columns, count = self.model.columns(coef), self.outcomes.y.size
        rows, change = jax.linearize(lambda at: self.row_scores(at, axis), coef)

        def jacobian(directions: Matrix) -> Matrix:
            rises = by_slope(lambda one: self.project(columns, change(one)), directions, rows=count)
            return rises.T

        figures = self.rough_figures(coef, axis, rows[0])
        return Linearisation(self.project(columns, rows), *figures, jacobian)

    def rough_figures(self, coef: Vector, axis: Axis, scores: Rows) -> tuple[Scalar, Scalar]:
        parts = [(part.table, part.increments) for part in self.components(coef, axis)]
        return variance_and_pairs(parts, self.outcomes)

    @equation_stage
    def influence(
        self, coef: Vector, axis: Axis, inverse_jacobian: Matrix
    ) -> tuple[Columns, Sandwich]:
        """Each subject's influence on each coefficient, and the sandwich of independent ones."""
        by_row = self.row_influence(coef, axis, inverse_jacobian)
        influence, copies = by_unit(by_row, self.outcomes, None)
        return influence, unit_sandwich(influence, copies)

    def row_influence(self, coef: Vector, axis: Axis | None, inverse_jacobian: Matrix) -> Columns:
        return influence_on_root(
            lambda w: replace(self, outcomes=self.outcomes.perturbed(w)).score(coef, axis),
            self.outcomes.weights,
            inverse_jacobian,
        )

    def contributions(self, coef: Vector, axis: Axis | None, combination: Vector) -> Rows:
        """Each row's part of one combination of the scores, centred on the risk sets."""
        columns = self.model.columns(coef)
        return self.total(
            [
                part.contributions(matmul(combination[block], columns[block]))
                for block, parts in self.blocks(coef, axis)
                for part in parts
            ]
        )

    def total(self, parts: list[Array]) -> Array:
        """The signed sum over the parts of the sample."""
        return jnp.asarray(self.sign, parts[0].dtype) * sum(parts[1:], parts[0])
