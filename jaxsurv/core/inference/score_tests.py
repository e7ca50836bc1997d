"""The score test that some slopes have given values, with the others refitted under it."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.batches import by_slope
from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.sandwich import sum_of_squares
from jaxsurv.core.equation.score import Equation, equation_stage
from jaxsurv.core.equation.weighting import ScoreComponents
from jaxsurv.core.models.centring import centred
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import matmul, namespace, normalised, safe_divide
from jaxsurv.core.risk.binned import Axis
from jaxsurv.core.shapes import Columns, Flag, Free, Indices, Matrix, Rows, Scalar, Setting, Vector
from jaxsurv.core.solver.chord import Chord, ChordSystem
from jaxsurv.core.solver.root import FINER, MOST_ROWS_TO_SORT
from jaxsurv.core.stages import when

# The tested score ignores the other slopes to first order, so a rough refit is enough.
_REFIT = Chord(tolerance=0.2, max_steps=8, more_steps=0)
_HEAVY = 0.2  # one row's share of all the sampling weight
# One row's event is far from normal, so the whole of `_unweighted_statistic`'s variance would
# hardly ever reject. This share was tuned by simulation.
_PLAIN_SHARE = 0.4

Tests = Float[Array, "tests p"]


class ScoreTester(eqx.Module):
    """A solved equation. Its coefficients are standardised, and `tested` is a mask of them."""

    equation: Equation
    cluster: Indices | None
    axis: Axis | None  # None for exact scores
    estimate: Vector
    inverse_jacobian: Matrix
    precision: Matrix
    scale: Vector  # a coefficient is this times the slope
    basis: Matrix | None = None  # takes these coefficients to the equation's, if they differ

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

    def of_combinations(self, combinations: Tests) -> Self:
        """The same equation, with these combinations of the slopes as its first coefficients."""
        xp, first = namespace(self.estimate), combinations / self.scale
        others = xp.linalg.qr(first.T, mode="complete")[0].T[len(first) :]
        forward = xp.concatenate([first, others])
        basis = xp.linalg.inv(forward)
        return replace(
            self,
            estimate=forward @ self.estimate,
            inverse_jacobian=forward @ self.inverse_jacobian @ forward.T,
            precision=basis.T @ self.precision @ basis,
            scale=xp.ones_like(self.scale),
            basis=basis,
        )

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
            if self.basis is None:
                return self.equation.score(coef, self.axis)
            return self.equation.score(self.basis @ coef, self.axis) @ self.basis

        return _REFIT.solve(ChordSystem(score, steps, self.precision, others.any()), start).coef

    def statistic(self, tested: Free, coef: Vector, *, single: bool) -> Scalar:
        """Chi-squared, or NaN where no rows are comparable. A `single` slope costs much less."""
        # These rows combine the scores so that, to first order, only the tested slopes move them.
        xp, rows = namespace(coef), _rows_of(self.inverse_jacobian, tested, single=single)
        picks = _rows_of(xp.eye(coef.size, dtype=coef.dtype), tested, single=single)
        if (basis := self.basis) is not None:
            coef, rows, picks = basis @ coef, rows @ basis.T, picks @ xp.linalg.inv(basis)
        if self.equation.outcomes.left is not None:
            return _robust_statistic(self.equation, coef, rows, self.cluster)
        found, heavy = _statistic(self.equation, coef, rows, self.axis, self.cluster)

        def cautious() -> Scalar:
            other = _unweighted_statistic(self.equation, coef, picks, self.axis)
            least: Scalar = namespace(found).minimum(found, other)
            return least

        return when(heavy, cautious, found)

    def joint_statistic(self, tested: Free, slopes: Vector, *, single: bool = False) -> Scalar:
        """That of the hypothesis that the tested slopes are as in `slopes`."""
        wanted = slopes * self.scale
        start = self.estimate + self.path(tested) @ (wanted - self.estimate)
        coef = self.refit(tested, namespace(start).where(tested, wanted, start))
        return self.statistic(tested, coef, single=single)


def _rows_of(matrix: Matrix, tested: Free, *, single: bool) -> Tests:
    rows = matrix * tested[:, None]
    return rows.sum(axis=0, keepdims=True) if single else rows


class _Scores(NamedTuple):
    """Some combinations of the scores, at one point. Any that is all zeros is left out."""

    parts: list[ScoreComponents]
    columns: Columns
    score: Vector
    absent: Matrix

    @classmethod
    def at(cls, equation: Equation, coef: Vector, combinations: Tests, axis: Axis | None) -> Self:
        parts, size = equation.components(coef, axis), abs(combinations).max(axis=1, keepdims=True)
        columns = matmul(safe_divide(combinations, size), equation.model.columns(coef))
        score = matmul(columns, equation.total([part.row_scores() for part in parts]))
        return cls(parts, columns, score, jnp.diag(size[:, 0] == 0))

    def against(self, variance: Matrix) -> Scalar:
        return chi_squared(self.score, variance + self.absent)


@equation_stage
def _statistic(
    equation: Equation,
    coef: Vector,
    combinations: Tests,
    axis: Axis | None,
    cluster: Indices | None,
) -> tuple[Scalar, Flag]:
    """With whether one row has a heavy share of the sampling weight."""
    scores, rows = _Scores.at(equation, coef, combinations, axis), equation.outcomes
    martingale, joint = martingale_variance(scores.parts, scores.columns), len(combinations) > 1
    plain = scores.against(martingale)
    alike = (cluster is None) & (rows.frequency | rows.equally_weighted)
    heavy = safe_divide(rows.weights, rows.copies).max() > _HEAVY * rows.subject_weights.sum()

    def with_robust_variance() -> Scalar:
        variance = robust_variance(scores.parts, scores.columns, rows, cluster)
        if joint:  # outlying covariates, as in a spline's tails, mislead the two in opposite ways
            variance = jnp.where(alike, (variance + martingale) / 2, variance)
        robust = jnp.where(jnp.isnan(plain), jnp.nan, scores.against(variance))
        # Tiny risk sets make islands of rejection for either variance, and a heavy row hides from
        # the robust one, by pulling its risk sets' means to itself.
        return jnp.where(heavy | (alike & (not joint)), jnp.minimum(plain, robust), robust)

    statistic = when(~alike | rows.has_delayed_entry | joint, with_robust_variance, plain)
    return statistic * _for_few_events(equation, coef, cluster), heavy & ~alike


@equation_stage
def _robust_statistic(
    equation: Equation, coef: Vector, combinations: Tests, cluster: Indices | None
) -> Scalar:
    """For rows with no risk sets, and so no martingale."""
    size = abs(combinations).max(axis=1, keepdims=True)
    rows = lax.map(partial(equation.contributions, coef, None), safe_divide(combinations, size))
    variance = sum_of_squares(rows, equation.outcomes, cluster) + jnp.diag(size[:, 0] == 0)
    return chi_squared(rows.sum(axis=1), variance) * _for_few_events(equation, coef, cluster)


def _for_few_events(equation: Equation, coef: Vector, cluster: Indices | None) -> Setting:
    events, slopes = equation.outcomes.event_count, equation.model.columns(coef).any(axis=1).sum()
    return (events - slopes + 1) / events if cluster is None else 1.0


@equation_stage
def _unweighted_statistic(
    equation: Equation, coef: Vector, tested: Tests, axis: Axis | None
) -> Scalar:
    """A heavy row distorts the Jacobian and the hazard, so here they come from the rows alone."""
    copies = equation.outcomes.copies
    columns, _ = centred(equation.model.columns(coef), normalised(copies))
    products = matmul(columns * copies, columns.T)
    inverse = jnp.linalg.inv(products + jnp.diag(jnp.diag(products) == 0))
    scores = _Scores.at(equation, coef, matmul(tested, inverse), axis)
    variance = martingale_variance(scores.parts, scores.columns, by_rows=True)
    return scores.against(_PLAIN_SHARE * variance)


def martingale_variance(
    parts: list[ScoreComponents], columns: Columns, *, by_rows: bool = False
) -> Matrix:
    """That of independent rows whose weights say nothing of their outcomes."""
    return jnp.stack([part.variance(columns, by_rows=by_rows) for part in parts]).sum(axis=0)


def robust_variance(
    parts: list[ScoreComponents], columns: Columns, outcomes: Outcomes, cluster: Indices | None
) -> Matrix:
    """The sum of the rows' or the clusters' squared contributions, not centred."""

    def contributions(column: Rows) -> Rows:
        return jnp.stack([part.contributions(column) for part in parts]).sum(axis=0)

    return sum_of_squares(by_slope(contributions, columns, rows=outcomes.y.size), outcomes, cluster)


def chi_squared(score: Vector, variance: Matrix) -> Scalar:
    """NaN where the variance is singular, as it is when no rows are comparable."""
    size = jnp.sqrt(jnp.diag(variance))
    factor = jnp.linalg.cholesky(variance / jnp.outer(size, size))
    return (jax.scipy.linalg.solve_triangular(factor, score / size, lower=True) ** 2).sum()
