"""A bootstrap's refits: many in one compiled program, each started from the full fit."""

from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxsurv.core.batches import footprint
from jaxsurv.core.conclusion import diagnoses_of
from jaxsurv.core.data.outcomes import cluster_numbers
from jaxsurv.core.data.sample import Sample, has_risk_sets, unpack
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.estimators.base import Estimate, Estimator
from jaxsurv.core.fitting import checked_estimate, fit, prepared
from jaxsurv.core.inference.resampling import Resamples, Scheme, reweighted
from jaxsurv.core.models.base import Model
from jaxsurv.core.models.centring import Whitening, unidentified
from jaxsurv.core.models.problem import standard_problem
from jaxsurv.core.numerics import cast_floats, matmul, namespace, nan_unless
from jaxsurv.core.shapes import Count, Flag, Rows, Scalar, Setting, Vector
from jaxsurv.core.sharing import replicated
from jaxsurv.core.solver.chord import Chord, ChordSystem
from jaxsurv.core.solver.diagnostics import ran_away
from jaxsurv.core.solver.root import Root
from jaxsurv.core.solver.status import Status, first_that_applies
from jaxsurv.core.stages import when

# In standard errors.
_TOLERANCE = 0.1  # the step that is then taken leaves about a tenth of this
_FAR = 4.0


class ExactBootstrap(eqx.Module):
    """Runs the whole fit again, from the full fit's estimate."""

    method: Estimator
    sample: Sample
    model: Model | None
    key: PRNGKeyArray | None
    estimate: Vector

    @property
    def free_count(self) -> int:
        return self.estimate.size

    def refit(self, multiplier: Rows, scheme: Scheme) -> tuple[Vector, Scalar | None]:
        sample = reweighted(self.sample, multiplier)
        again = fit(
            self.method, sample, model=self.model, start=self.estimate, variance=False, key=self.key
        )
        return again.coef, again.intercept


class FixedJacobianBootstrap(eqx.Module):
    """Finds where a replicate's binned score equals the full sample's at the estimate."""

    equation: Equation
    root: Root
    coef: Vector  # the standardised estimate, or NaN if the full fit failed
    whitening: Whitening
    target: Vector
    pairs_at_origin: Scalar
    inflation: Setting  # what the variance is multiplied by, for holding a learnt score fixed

    @classmethod
    def of(cls, estimate: Estimate, whitening: Whitening, converged: Flag) -> Self:
        assert estimate.solution is not None
        equation, root = estimate.solution.equation, estimate.solution.root
        return cls(
            equation=equation,
            root=root,
            coef=namespace(root.coef).where(converged, root.coef, jnp.nan),
            whitening=whitening,
            target=equation.score(root.coef, root.newton.axis),
            pairs_at_origin=estimate.solution.pairs_at_origin,
            inflation=estimate.inflation,
        )

    @property
    def free_count(self) -> Count | int:
        return self.whitening.free_count

    @property
    def estimate(self) -> Vector:
        return self.coef / self.whitening.scale

    def refit(self, multiplier: Rows, scheme: Scheme) -> tuple[Vector, None]:
        root, axis, weights = self.root, self.root.newton.axis, self.equation.outcomes.weights
        # The same total weight, so that the full fit's Jacobian still applies.
        multiplier *= weights.sum() / matmul(weights, multiplier)
        equation = self.equation.reweighted(weights * multiplier)
        valid = jnp.isfinite(self.coef).all()
        if scheme == "multinomial":  # it can lose the events that identify a coefficient
            rows, columns = equation.outcomes, equation.model.columns(self.coef)
            terms = self.whitening.free, self.whitening.split
            valid &= ~unidentified(columns, rows, rows.seen_events, *terms).any()

        def excess(coef: Vector) -> Vector:
            return equation.score(coef, axis) - self.target

        system = ChordSystem(excess, root.inverse_jacobian, root.precision, valid, self.free_count)
        first_order = self.coef + matmul(root.influence, multiplier - 1)
        end = Chord(tolerance=_TOLERANCE).solve(system, first_order)
        move = end.coef - self.coef

        def overlapping() -> Flag:
            return ~ran_away(equation.linearise(end.coef, axis).pairs, self.pairs_at_origin)

        far = jnp.any(move**2 > _FAR**2 * jnp.diag(root.sandwich.cov))
        valid &= (end.distance < _TOLERANCE) & when(far, overlapping, valid)
        coef = self.coef + jnp.sqrt(self.inflation) * move
        return nan_unless(valid, coef / self.whitening.scale), None


def has_fixed_jacobian(method: Estimator, sample: Sample) -> bool:
    return method.supports.score and (has_risk_sets(sample) or method.supports.intervals)


def full_fit(
    method: Estimator, sample: Sample, model: Model | None, start: ArrayLike | None, *, exact: bool
) -> ExactBootstrap | FixedJacobianBootstrap:
    """All that the replicates need of the full fit. It must be `exact`, or `has_fixed_jacobian`."""
    model, start = prepared(model, sample, start)
    if exact:
        full = fit(method, sample, model=model, start=start, variance=False)
        return ExactBootstrap(method, sample, model, None, full.coef)
    problem = standard_problem(sample, method.centring, model=model, start=start, structured=True)
    estimate = checked_estimate(cast_floats(method, problem.origin.dtype), problem)
    status, _ = first_that_applies(diagnoses_of(estimate, problem))
    return FixedJacobianBootstrap.of(estimate, problem.whitening, status <= Status.WEAK_ROOT)


def refits(
    full: ExactBootstrap | FixedJacobianBootstrap,
    resamples: Resamples,
    numbers: Int[Array, " replicates"],
    *,
    chunk: int | None = None,
    devices: Sequence[Any] | None = None,
) -> tuple[Float[Array, "replicates p"], Float[Array, " replicates"] | None]:
    """Each one's slopes and any intercept, or NaN."""
    sample, multiplier = resamples.sample, resamples.multiplier()
    valid = jnp.isfinite(full.estimate).all() & can_vary(sample, full.free_count)

    def one(number: Count) -> tuple[Vector, Scalar | None]:
        return full.refit(multiplier(number), resamples.scheme)

    values = footprint(len(sample.y), full.estimate.size)
    found = replicated(one, numbers, values=values, chunk=chunk, devices=devices)
    return nan_unless(valid, found)


def can_vary(sample: Sample, coefficients: Count | int) -> Flag:
    """With no more clusters than coefficients, the replicates cannot vary in every direction."""
    _, outcomes = unpack(sample, structured=True)
    if (cluster := cluster_numbers(sample.cluster, outcomes)) is None:
        return outcomes.valid
    return jnp.where(outcomes.used, cluster, 0).max() >= coefficients
