"""The equation within strata: binned if they are few and large, and otherwise exact.

In a matched pair a cell is as wide as the whole risk set, and binning would make errors too small.
The Jacobian is then a central difference of the exact score.
"""

from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxsurv.core.equation.score import Equation, Linearisation, equation_stage, variance_by_rows
from jaxsurv.core.equation.weighting import ScoreComponents, own_pairs
from jaxsurv.core.numerics import differences
from jaxsurv.core.risk.binned import Axis
from jaxsurv.core.shapes import Columns, Matrix, Vector
from jaxsurv.core.stages import when

# In scales over the root of the number of distinct events that have a comparison. For pairs, that
# is about two standard errors.
_HALF_STEP = 4.0


class StratifiedEquation(Equation):
    binned_by: type[Equation] = eqx.field(static=True, kw_only=True)

    @property
    def refines(self) -> bool:  # type: ignore[override]
        return self.binned_by.refines

    def shared(self, coef: Vector) -> Self:
        return self if self.refines else super().shared(coef)

    def components(self, coef: Vector, axis: Axis | None) -> list[ScoreComponents]:
        """Always exact, because the two kernels' tables differ in shape."""
        return self._plain.components(coef, None)

    @equation_stage
    def score(self, coef: Vector, axis: Axis | None) -> Vector:
        if axis is None:
            return self._plain.score(coef, None)
        score: Vector = self._either(
            lambda: self._plain.score(coef, None), lambda: self._binned.score(coef, axis)
        )
        return score

    def linearise(self, coef: Vector, axis: Axis) -> Linearisation:
        binned = self._binned.linearise(coef, axis)

        def exact() -> tuple[Any, ...]:
            parts, rows = self.components(coef, None), self.outcomes
            scores = self.total([part.row_scores() for part in parts])
            pairs = compared = jnp.zeros((), coef.dtype)
            for part in parts:
                table, own = part.table, part.residuals
                pairs += (table.events * table.gehan_weight).sum()
                pairs -= 2 * own_pairs(own.pair_weighted())
                # Copies of an event make no more steps in the score, so they count once.
                dying = part.cells.exit.tally(own.event * own.copies, part.cells.size)
                compared += ((dying > 0) & (table.rows - dying > 0.5)).sum(dtype=coef.dtype)
            variance = variance_by_rows(scores, rows)
            score = self.project(self.model.columns(coef), [scores])
            return score, variance, jnp.maximum(pairs, 0), compared

        *found, compared = self._either(exact, lambda: (*binned[:3], jnp.ones((), coef.dtype)))
        half_step = _HALF_STEP * axis.scale / jnp.sqrt(jnp.maximum(compared, 1))

        def jacobian(directions: Matrix) -> Matrix:
            matrix: Matrix = self._either(
                lambda: differences(lambda at: self.score(at, None), coef, half_step, directions).T,
                lambda: binned.jacobian(directions),
            )
            return matrix

        return Linearisation(*found, jacobian, rough=self._crowded)  # type: ignore[call-arg, misc]

    def row_influence(self, coef: Vector, axis: Axis | None, inverse_jacobian: Matrix) -> Columns:
        strata = self.outcomes.strata
        assert strata is not None
        found: Columns = self._either(
            lambda: self._plain.row_influence(coef, None, inverse_jacobian),
            lambda: self._binned.row_influence(coef, axis, inverse_jacobian),
        )
        return found * strata.inflation

    @property
    def _plain(self) -> Equation:
        return Equation(self.weighting, self.model, self.outcomes, self.sign)

    @property
    def _binned(self) -> Equation:
        return self.binned_by(self.weighting, self.model, self.outcomes, self.sign)

    @property
    def _crowded(self) -> Any:
        assert self.outcomes.strata is not None
        return self.outcomes.strata.crowded

    def _either(self, exact: Callable[[], Any], binned: Callable[[], Any]) -> Any:
        binned = jax.jit(binned)  # so that finding its shapes does not trace it a second time
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(binned))
        return when(self._crowded, exact, when(~self._crowded, binned, blank))
