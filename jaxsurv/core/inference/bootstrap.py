"""The bootstrap: many refits in one compiled program, each started from the full fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsurv.core.batches import check_count, replicated
from jaxsurv.core.data.outcomes import cluster_numbers
from jaxsurv.core.data.sample import Sample, has_risk_sets, unpack
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.estimators.base import Estimate, Estimator, checked_estimator
from jaxsurv.core.fitting import checked_estimate, checked_model, diagnoses_of, fit, prepared
from jaxsurv.core.inference.resampling import Scheme, check_scheme, multipliers
from jaxsurv.core.models.base import Model
from jaxsurv.core.models.centring import Whitening, unidentified
from jaxsurv.core.models.problem import standard_problem
from jaxsurv.core.numerics import cast_floats, matmul, namespace, nan_unless
from jaxsurv.core.shapes import Count, Flag, Matrix, Rows, Scalar, Setting, Vector
from jaxsurv.core.solver.chord import Chord, ChordSystem
from jaxsurv.core.solver.diagnostics import ran_away
from jaxsurv.core.solver.root import Root
from jaxsurv.core.solver.status import Status, first_that_applies
from jaxsurv.core.tracing import compiled, refuse_derivative

_not_differentiable = refuse_derivative(
    "The bootstrap has no derivative. Differentiate the coef of core.fit(..., smooth=True) instead."
)
# In standard errors.
_TOLERANCE = 0.1  # the step that is then taken leaves about a tenth of this
_FAR = 4.0


class Bootstrap(eqx.Module):
    """What `bootstrap` returns. The summaries use the replicates that converged.

    Attributes:
        estimate: The full fit's slopes.
        coef: Each replicate's slopes, NaN if it failed. All fail if the full fit does.
        converged: Which replicates converged.
        intercept: Each replicate's intercept, if the method has one and the refits are exact.
    """

    estimate: Vector
    coef: Float[Array, "replicates p"]
    converged: Bool[Array, " replicates"]
    intercept: Float[Array, " replicates"] | None

    @property
    def failures(self) -> Count:
        return (~self.converged).sum(axis=-1)

    @property
    def cov(self) -> Matrix:
        xp, converged = namespace(self.coef), self.converged[..., None]
        kept, coef = converged.sum(axis=-2, keepdims=True), xp.where(converged, self.coef, 0)
        centred = (coef - coef.sum(axis=-2, keepdims=True) / xp.maximum(kept, 1)) * converged
        with jax.default_matmul_precision("highest"):
            cov: Matrix = centred.mT @ centred / xp.where(kept > 1, kept - 1, xp.nan)
        return cov

    @property
    def se(self) -> Vector:
        return jnp.sqrt(self.cov.diagonal(axis1=-2, axis2=-1))

    def conf_int(
        self, *, alpha: float = 0.05, kind: Literal["normal", "percentile"] = "normal"
    ) -> Float[Array, "p 2"]:
        """The lower and upper end of each slope's interval, at level `1 - alpha`."""
        levels = jnp.array([alpha / 2, 1 - alpha / 2], self.coef.dtype)
        if kind == "normal":
            ends = self.estimate[..., None] + ndtri(levels) * self.se[..., None]
        elif kind == "percentile":
            ends = jnp.moveaxis(jnp.nanquantile(self.coef, levels, axis=-2), 0, -1)
        else:
            raise ValueError(f"kind must be 'normal' or 'percentile', not {kind!r}.")
        return jnp.where((alpha > 0) & (alpha < 1), ends, jnp.nan)


@compiled(
    *("replicates", "scheme", "exact", "chunk", "devices"),
    method=checked_estimator,
    model=checked_model,
    devices=lambda devices: devices and tuple(devices),
)
def bootstrap(
    key: PRNGKeyArray,
    method: Estimator,
    sample: Sample,
    *,
    model: Model | None = None,
    start: ArrayLike | None = None,
    replicates: int = 1000,
    scheme: Scheme = "exponential",
    exact: bool = False,
    chunk: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Bootstrap:
    """Refits with random weights on the rows, or on the clusters if the sample has them.

    Args:
        key: Replicate `r` draws from `fold_in(key, r)`, whatever the `chunk` and `devices`.
        method: An estimator, such as `Gehan()`.
        sample: The rows.
        model: A `Model` of your own, as for `fit`.
        start: Where the full fit starts, likewise.
        replicates: How many refits.
        scheme: `"exponential"` weights keep every row. `"multinomial"` draws with replacement.
        exact: Run the whole of `fit` for each. By default a rank or M-estimator solves its binned
            equation with the full fit's Jacobian, scale and score function.
        chunk: How many replicates a device holds at once. By default, what suits the platform.
        devices: The devices to share the replicates among, such as `jax.devices()`.

    Returns:
        A `Bootstrap`, with each replicate's coefficients and their summaries.

    Examples:
        >>> from jaxsurv import core, simulate
        >>> sample = simulate.Design(1.0).sample(jax.random.key(0), 400)
        >>> refits = core.bootstrap(jax.random.key(1), core.Gehan(), sample, replicates=200)
        >>> refits.coef.shape, int(refits.failures)
        ((200, 1), 0)
    """
    check_count("replicates", replicates)
    check_scheme(scheme)
    if chunk is not None:
        check_count("chunk", chunk)
    model = model and model.with_leaves(sample, start)
    method, sample, model, start = _not_differentiable((method, sample, model, start))
    full, numbers = _full_fit(method, sample, model, start, exact=exact), jnp.arange(replicates)
    return refits(key, full, sample, numbers, scheme=scheme, chunk=chunk, devices=devices)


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
        rows = unpack(self.sample, structured=True)[1]
        weights = rows.weights * multiplier
        if rows.subjects is not None:  # history has no multiplier, but must not become padding
            weights = jnp.where(rows.readable & ~rows.used, weights[rows.subjects.last], weights)
        sample = replace(self.sample, weights=weights)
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
        valid &= (end.distance < _TOLERANCE) & lax.cond(far, overlapping, lambda: valid)
        coef = self.coef + jnp.sqrt(self.inflation) * move
        return nan_unless(valid, coef / self.whitening.scale), None


def has_fixed_jacobian(method: Estimator, sample: Sample) -> bool:
    return method.supports.score and (has_risk_sets(sample) or method.supports.intervals)


def _full_fit(
    method: Estimator, sample: Sample, model: Model | None, start: ArrayLike | None, *, exact: bool
) -> ExactBootstrap | FixedJacobianBootstrap:
    """All that the replicates need of the fit to the full sample."""
    model, start = prepared(model, sample, start)
    if exact or not has_fixed_jacobian(method, sample):
        full = fit(method, sample, model=model, start=start, variance=False)
        return ExactBootstrap(method, sample, model, None, full.coef)
    problem = standard_problem(sample, method.centring, model=model, start=start, structured=True)
    estimate = checked_estimate(cast_floats(method, problem.origin.dtype), problem)
    status, _ = first_that_applies(diagnoses_of(estimate, problem))
    return FixedJacobianBootstrap.of(estimate, problem.whitening, status <= Status.WEAK_ROOT)


def refits(
    key: PRNGKeyArray,
    full: ExactBootstrap | FixedJacobianBootstrap,
    sample: Sample,
    numbers: Int[Array, " replicates"],
    *,
    scheme: Scheme,
    chunk: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Bootstrap:
    _, outcomes = unpack(sample, structured=True)
    cluster = cluster_numbers(sample.cluster, outcomes)
    valid = jnp.isfinite(full.estimate).all()
    if cluster is not None:
        # With no more clusters than coefficients, the replicates cannot vary in every direction.
        valid &= jnp.where(outcomes.used, cluster, 0).max() >= full.free_count

    def one(number: Count) -> tuple[Vector, Scalar | None]:
        return full.refit(multipliers(key, number, outcomes, cluster, scheme), scheme)

    found = replicated(one, numbers, rows=outcomes.y.size, chunk=chunk, devices=devices)
    coef, intercept = nan_unless(valid, found)
    return Bootstrap(full.estimate, coef, jnp.isfinite(coef).all(axis=1), intercept)
