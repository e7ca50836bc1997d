"""A bootstrap replicate in two or three scores, with no sort and no Jacobian of its own."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxsurv.core.equation.score import Equation
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.fitting import checked_estimate, diagnoses_of
from jaxsurv.core.inference.resampling import Scheme
from jaxsurv.core.models.centring import unidentified
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import Rows, Scalar, Vector, cast_floats, matmul, nan_unless
from jaxsurv.core.solver.chord import Chord, ChordSystem
from jaxsurv.core.solver.diagnostics import ran_away
from jaxsurv.core.solver.root import Root
from jaxsurv.core.solver.status import Status, first_that_applies

# In standard errors.
_TOLERANCE = 0.1  # the step that is then taken leaves about a tenth of this
_FAR = 4.0


class FixedJacobianBootstrap(eqx.Module):
    """Finds where a replicate's binned score equals the full sample's at the estimate.

    Attributes:
        coef: The standardised estimate, or NaN if the full fit failed.
        inflation: What the variance is multiplied by, for holding a learnt score fixed.
    """

    equation: Equation
    root: Root
    coef: Vector
    scale: Vector
    target: Vector
    pairs_at_origin: Scalar
    inflation: Scalar

    @classmethod
    def of(cls, method: Estimator, problem: Problem) -> "FixedJacobianBootstrap":
        dtype = problem.origin.dtype
        estimate = checked_estimate(cast_floats(method, dtype), problem)
        status, _ = first_that_applies(diagnoses_of(estimate, problem))
        assert estimate.solution is not None
        equation, root = estimate.solution.equation, estimate.solution.root
        return cls(
            equation=equation,
            root=root,
            coef=nan_unless(status <= Status.WEAK_ROOT, root.coef),
            scale=problem.whitening.scale,
            target=equation.score(root.coef, root.newton.axis),
            pairs_at_origin=estimate.solution.pairs_at_origin,
            inflation=jnp.asarray(estimate.inflation, dtype),
        )

    @property
    def estimate(self) -> Vector:
        return self.coef / self.scale

    def refit(self, multiplier: Rows, scheme: Scheme) -> tuple[Vector, None]:
        root, axis, weights = self.root, self.root.newton.axis, self.equation.outcomes.weights
        # The same total weight, so that the full fit's Jacobian still applies.
        multiplier *= weights.sum() / matmul(weights, multiplier)
        equation = self.equation.reweighted(weights * multiplier)
        valid = jnp.isfinite(self.coef).all()
        if scheme == "multinomial":  # it can lose the events that identify a coefficient
            rows, columns = equation.outcomes, equation.model.columns(self.coef)
            valid &= ~unidentified(columns, rows, rows.event & rows.used).any()

        def excess(coef: Vector) -> Vector:
            return equation.score(coef, axis) - self.target

        system = ChordSystem(
            excess, root.inverse_jacobian, jnp.linalg.inv(root.sandwich.cov), valid
        )
        first_order = self.coef + matmul(root.influence, multiplier - 1)
        end = Chord(tolerance=_TOLERANCE).solve(system, first_order)
        move = end.coef - self.coef

        def overlapping() -> Bool[Array, ""]:
            return ~ran_away(equation.linearise(end.coef, axis).pairs, self.pairs_at_origin)

        far = jnp.any(move**2 > _FAR**2 * jnp.diag(root.sandwich.cov))
        valid &= (end.distance < _TOLERANCE) & lax.cond(far, overlapping, lambda: valid)
        return nan_unless(valid, (self.coef + jnp.sqrt(self.inflation) * move) / self.scale), None
