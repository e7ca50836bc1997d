"""The binned equation as a differentiable function of the data, and its root.

A derivative must follow the grid as well as the rows. So the grid's centre and scale, and those of
a scaled score, are tied to the events' mean and standard deviation, by ratios that are rounded so
that small changes leave them alone.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxsurv.core.equation import Equation
from jaxsurv.core.estimators.base import EquationEstimator
from jaxsurv.core.estimators.m import FixedShape, MEstimator, ScaledMEstimator
from jaxsurv.core.estimators.rank import RankEstimator
from jaxsurv.core.kernels.binned import Axis, Tie, binned_cells
from jaxsurv.core.law.binned import binned_masses
from jaxsurv.core.numerics import Rows, Scalar, Vector, epsilon, product, ratio
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.sample import Sample, unpack
from jaxsurv.core.solver.chord import chord
from jaxsurv.core.solver.problem import Problem
from jaxsurv.core.solver.solve import Search
from jaxsurv.core.weighting import Weighting

_SCORE_NOTCHES = 32
_INTERCEPT_STEPS = 8


class _Smooth(eqx.Module):
    """`found` is constant. Derivatives flow through `method` and `equation`."""

    method: EquationEstimator
    equation: Equation
    found: Search
    grid: Tie
    intervals: Scalar
    about: Tie | None

    def axis(self, residuals: Outcomes) -> Axis:
        return Axis(*self.grid.centre_and_scale(residuals), self.intervals)

    def centre_and_scale(self, residuals: Outcomes) -> tuple[Scalar, Scalar]:
        assert self.about is not None
        assert isinstance(self.method, ScaledMEstimator)
        centre, scale = self.about.centre_and_scale(residuals)
        fixed = self.method.fixed_scale()
        return centre, scale if fixed is None else jnp.asarray(fixed)

    def weighting(self, residuals: Outcomes) -> Weighting:
        method, location = self.method, self.found.location
        if isinstance(method, RankEstimator):
            return method
        if not isinstance(method, FixedShape):
            return self.equation.weighting
        assert location is not None
        if self.about is not None:
            centre, scale = self.centre_and_scale(residuals)
            location = replace(location, centre=centre, scale=scale)
        return method.at(location)

    def score(self, coef: Vector) -> Vector:
        residuals = self.equation.residuals(coef)
        equation = replace(self.equation, weighting=self.weighting(residuals))
        return equation.score(coef, self.axis(residuals))

    def centre(self, coef: Vector) -> Scalar:
        """As `method.locate`, under the binned law."""
        residuals, method = self.equation.residuals(coef), self.method
        mass = binned_masses(binned_cells(residuals, self.axis(residuals)), residuals)
        if not isinstance(method, ScaledMEstimator):
            return product(mass, residuals.y)
        start, scale = self.centre_and_scale(residuals)

        def newton_step(_: int, centre: Scalar) -> Scalar:
            z = (residuals.y - centre) / scale
            psi, slope = jax.jvp(method.standard_psi, (z,), (jnp.ones_like(z),))
            rise = product(mass, slope)
            return centre + scale * jnp.clip(ratio(product(mass, psi), rise, rise > 0), -1, 1)

        centre: Scalar = lax.fori_loop(0, _INTERCEPT_STEPS, newton_step, start)
        return centre


def smooth_root(
    method: EquationEstimator, sample: Sample, problem: Problem, found: Search
) -> tuple[Vector, Scalar | None, Bool[Array, ""]]:
    """The slopes, the intercept, and whether the root was reached. `found` lies close to it."""
    spread, start = problem.basis.spread, found.exact.coef
    columns, outcomes = unpack(sample)
    if not outcomes.frequency:
        outcomes = outcomes.reweighted(outcomes.weights / lax.stop_gradient(outcomes.weights.max()))
    columns = columns / spread[:, None]
    by = outcomes.event_weights if isinstance(method, RankEstimator) else outcomes.weights
    mean = product(columns, by) / by.sum()
    centred = jnp.where(outcomes.used, columns - mean[:, None], 0)
    predictors = columns if problem.anchored else centred
    equation = replace(found.equation, columns=centred, predictors=predictors, outcomes=outcomes)

    residuals, about = found.equation.residuals(start), None
    if isinstance(method, ScaledMEstimator) and found.location is not None:
        about = Tie.of(found.location.centre, found.location.scale, residuals, _SCORE_NOTCHES)
    smooth = _Smooth(
        method, equation, found, Tie.of_grid(residuals), found.binned.axis.intervals, about
    )

    def solve(score: Any, first: Vector) -> tuple[Vector, Scalar]:
        finest = jnp.asarray(epsilon(first) ** 0.6, first.dtype)
        end = chord(
            score, found.inverse_slope, found.sandwich.cov, first, found.exact.converged, finest
        )
        return end.coef, end.converged.astype(first.dtype)  # `grad` takes only floats here

    def solve_tangent(linear: Any, change: Vector) -> Vector:
        units = jnp.eye(change.size, dtype=change.dtype)
        solved: Vector = jnp.linalg.solve(lax.map(linear, units).T, change)
        return solved

    score = partial(_Smooth.score, smooth)  # JAX would hash a bound method, arrays and all
    coef, reached = lax.custom_root(score, start, solve, solve_tangent, has_aux=True)
    intercept = None
    if isinstance(method, MEstimator):
        intercept = smooth.centre(coef) - (0 if problem.anchored else product(coef, mean))
    return coef / spread, intercept, reached > 0


def without_derivative(values: Any, along: Rows) -> Any:
    """`values`, with NaN for a derivative wherever `along` has one. A zero would be wrong."""
    return jax.tree.map(lambda leaf: leaf + _unknown(along.sum()), values)


@jax.custom_jvp
def _unknown(value: Scalar) -> Scalar:
    return jnp.zeros_like(value)


_unknown.defjvps(lambda tangent, _, __: tangent * jnp.nan)
