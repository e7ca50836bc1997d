"""The score test that some slopes have given values, with the others refitted under it."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.sandwich import by_unit
from jaxsurv.core.equation.score import Equation, equation_stage
from jaxsurv.core.equation.weighting import ScoreComponents
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import matmul, namespace, safe_divide
from jaxsurv.core.risk.binned import Axis
from jaxsurv.core.shapes import Columns, Free, Indices, Matrix, Scalar, Vector
from jaxsurv.core.solver.chord import Chord, ChordSystem
from jaxsurv.core.solver.root import FINER, MOST_ROWS_TO_SORT

# The tested score ignores the other slopes to first order, so a rough refit is enough.
_REFIT = Chord(tolerance=0.2, max_steps=8, more_steps=0)
_HEAVY = 0.2  # one row's share of all the sampling weight


class ScoreTester(eqx.Module):
    """A solved equation. Its coefficients are standardised, and `tested` is a mask of them."""

    equation: Equation
    cluster: Indices | None
    axis: Axis | None  # None for exact scores
    estimate: Vector
    inverse_jacobian: Matrix
    precision: Matrix
    scale: Vector  # a coefficient is this times the slope

    @classmethod
    def of(
        cls,
        equation: Equation,
        problem: Problem,
        axis: Axis,
        estimate: Vector,
        inverse_jacobian: Matrix,
        precision: Matrix,
    ) -> Self:
        cells = axis.finer(FINER) if problem.outcomes.y.size > MOST_ROWS_TO_SORT else None
        scale = problem.whitening.scale
        return cls(equation, problem.cluster, cells, estimate, inverse_jacobian, precision, scale)

    def path(self, tested: Free) -> Matrix:
        """Takes a change in the tested coefficients to that of all, to first order."""
        xp, inverse = namespace(self.estimate), self.inverse_jacobian
        identity = xp.eye(tested.size, dtype=inverse.dtype)
        own = xp.where(tested[:, None] & tested, inverse, identity)
        path: Matrix = xp.where(tested[:, None], identity, inverse @ xp.linalg.inv(own)) * tested
        return path

    def refit(self, tested: Free, start: Vector) -> Vector:
        """Solves the other coefficients' equations. The tested ones stay exactly as they are."""
        xp, inverse = namespace(self.estimate), self.inverse_jacobian
        others = ~tested & inverse.any(axis=1)
        steps = xp.where(others[:, None], inverse - self.path(tested) @ inverse, 0)

        def score(coef: Vector) -> Vector:
            return self.equation.score(coef, self.axis)

        return _REFIT.solve(ChordSystem(score, steps, self.precision, others.any()), start).coef

    def statistic(self, tested: Free, coef: Vector, *, single: bool) -> Scalar:
        """Chi-squared, or NaN where no rows are comparable. A `single` slope costs much less."""
        # These rows combine the scores so that, to first order, only the tested slopes move them.
        rows = self.inverse_jacobian * tested[:, None]
        rows = rows.sum(axis=0, keepdims=True) if single else rows
        return _statistic(self.equation, coef, rows, self.cluster, self.axis)

    def joint_statistic(self, tested: Free, slopes: Vector, *, single: bool = False) -> Scalar:
        """That of the hypothesis that the tested slopes are as in `slopes`."""
        wanted = slopes * self.scale
        start = self.estimate + self.path(tested) @ (wanted - self.estimate)
        coef = self.refit(tested, namespace(start).where(tested, wanted, start))
        return self.statistic(tested, coef, single=single)


@equation_stage
def _statistic(
    equation: Equation,
    coef: Vector,
    combinations: Float[Array, "tests p"],
    cluster: Indices | None,
    axis: Axis | None,
) -> Scalar:
    """Where both variances apply, the more cautious counts. Rows of zeros are left out."""
    outcomes, parts = equation.outcomes, equation.components(coef, axis)
    size = jnp.abs(combinations).max(axis=1, keepdims=True)
    columns = matmul(safe_divide(combinations, size), equation.model.columns(coef))
    score = matmul(columns, equation.total([part.row_scores() for part in parts]))
    unused = jnp.diag(size[:, 0] == 0)
    martingale = chi_squared(score, martingale_variance(parts, columns) + unused)

    def robust() -> Scalar:
        found = chi_squared(score, robust_variance(parts, columns, outcomes, cluster) + unused)
        return jnp.where(jnp.isnan(martingale), jnp.nan, found)

    alike = (cluster is None) & (outcomes.frequency | outcomes.equally_weighted)
    # The martingale variance alone rejects in islands where the risk sets are tiny.
    truncated = outcomes.entry is not None and jnp.any(outcomes.entry > -jnp.inf, where=outcomes.used)
    statistic = lax.cond(alike & ~jnp.asarray(truncated), lambda: martingale, robust)
    # A heavy row pulls its own risk sets' means to itself, and so hides from the robust variance.
    heavy = safe_divide(outcomes.weights, outcomes.copies).max() > _HEAVY * outcomes.weights.sum()
    statistic = jnp.where(alike | heavy, jnp.minimum(martingale, statistic), statistic)
    if cluster is not None:
        return statistic
    events, slopes = outcomes.event_count, equation.model.columns(coef).any(axis=1).sum()
    return statistic * (events - slopes + 1) / events


def martingale_variance(parts: list[ScoreComponents], columns: Columns) -> Matrix:
    """That of independent rows whose weights say nothing of their outcomes."""
    return jnp.stack([part.variance(columns) for part in parts]).sum(axis=0)


def robust_variance(
    parts: list[ScoreComponents], columns: Columns, outcomes: Outcomes, cluster: Indices | None
) -> Matrix:
    """The sum of the rows' or the clusters' squared contributions, not centred."""
    rows = lax.map(lambda column: sum(part.contributions(column) for part in parts), columns)
    units, copies = by_unit(rows, outcomes, cluster)
    return matmul(safe_divide(units, copies), units.T)


def chi_squared(score: Vector, variance: Matrix) -> Scalar:
    """NaN where the variance is singular, as it is when no rows are comparable."""
    size = jnp.sqrt(jnp.diag(variance))
    factor = jnp.linalg.cholesky(variance / jnp.outer(size, size))
    return (jax.scipy.linalg.solve_triangular(factor, score / size, lower=True) ** 2).sum()
