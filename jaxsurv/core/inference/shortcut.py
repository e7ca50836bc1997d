"""A bootstrap replicate in two or three scores, with no sort and no slope matrix of its own."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsurv.core.equation import Equation
from jaxsurv.core.estimators.base import EquationEstimator
from jaxsurv.core.kernels.binned import Axis
from jaxsurv.core.numerics import Matrix, Rows, Scalar, Vector, cast_floats, nan_unless, product
from jaxsurv.core.sample import Sample
from jaxsurv.core.solver import checks
from jaxsurv.core.solver.basis import standardised
from jaxsurv.core.solver.chord import chord
from jaxsurv.core.solver.estimate import by_search
from jaxsurv.core.solver.problem import posed
from jaxsurv.core.solver.status import Status
from jaxsurv.core.solver.verdict import verdict

# In standard errors.
_TOLERANCE = 0.1  # the step that is then taken leaves about a tenth of this
_FAR = 4.0


class Shortcut(eqx.Module):
    """Finds where a replicate's binned score equals the full sample's at the estimate.

    Attributes:
        coef: The estimate for the standardised columns, or NaN if the full fit failed.
        stretch: What a replicate's move is multiplied by, for holding a learnt score fixed.
        drops_rows: Whether a replicate can lose the events that identify a slope.
    """

    equation: Equation
    axis: Axis
    coef: Vector
    target: Vector
    inverse_slope: Matrix
    influence: Float[Array, "p n"]
    cov: Matrix
    pairs_at_zero: Scalar
    spread: Vector
    stretch: Scalar
    drops_rows: bool = eqx.field(static=True, default=False)

    @classmethod
    def of(cls, method: EquationEstimator, sample: Sample, key: PRNGKeyArray | None) -> "Shortcut":
        problem = posed(method, sample)
        dtype = problem.columns.dtype
        found = by_search(cast_floats(method, dtype), problem, None, key, smooth=False)
        status, _ = verdict(problem.outcomes, problem.basis, found.findings)
        search = found.search
        assert search is not None
        exactly = checks.fits_exactly(found.coef, search.sandwich.cov, problem.outcomes)
        return cls(
            equation=search.equation,
            axis=search.binned.axis,
            coef=nan_unless((status <= Status.WEAK_ROOT) & ~exactly, found.coef),
            target=search.equation.score(found.coef, search.binned.axis),
            inverse_slope=search.inverse_slope,
            influence=search.influence,
            cov=search.sandwich.cov,
            pairs_at_zero=search.pairs_at_zero,
            spread=problem.basis.spread,
            stretch=jnp.sqrt(jnp.asarray(found.inflation, dtype)),
        )

    @property
    def estimate(self) -> Vector:
        return self.coef / self.spread

    def __call__(self, multiplier: Rows) -> tuple[Vector, None]:
        outcomes = self.equation.outcomes
        # The same total weight, so that the full fit's slope matrix still applies.
        multiplier *= outcomes.weights.sum() / product(outcomes.weights, multiplier)
        outcomes = outcomes.reweighted(outcomes.weights * multiplier)
        equation = replace(self.equation, outcomes=outcomes)
        sound = jnp.isfinite(self.coef).all()
        if self.drops_rows:
            kept = replace(outcomes, event=outcomes.event & outcomes.used)
            sound &= ~standardised(equation.columns, kept)[1].unidentified.any()

        def excess(coef: Vector) -> Vector:
            return equation.score(coef, self.axis) - self.target

        linear = self.coef + product(self.influence, multiplier - 1)
        tolerance = jnp.asarray(_TOLERANCE, linear.dtype)
        end = chord(excess, self.inverse_slope, self.cov, linear, sound, tolerance)
        move = end.coef - self.coef

        def still_overlapping() -> Bool[Array, ""]:
            pairs = equation.reading(end.coef, self.axis).pairs
            return pairs >= checks.RUNAWAY_BELOW * self.pairs_at_zero

        far = jnp.any(move**2 > _FAR**2 * jnp.diag(self.cov))
        sound &= (end.distance < tolerance) & lax.cond(far, still_overlapping, lambda: sound)
        return nan_unless(sound, (self.coef + self.stretch * move) / self.spread), None
