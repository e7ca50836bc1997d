"""From a sample to slopes, standard errors and a verdict."""

from dataclasses import dataclass, replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsurv.core.equation import Equation, Matrix, Vector
from jaxsurv.core.estimators.base import EquationEstimator, Estimator
from jaxsurv.core.estimators.gehan import Gehan
from jaxsurv.core.estimators.weighted_least_squares import WeightedLeastSquares
from jaxsurv.core.inference.sandwich import (
    cluster_sandwich,
    fewest_df,
    row_sandwich,
    small_sample_factor,
)
from jaxsurv.core.inference.student import critical_value
from jaxsurv.core.kernels.sorted import sorted_cells
from jaxsurv.core.law.location import Location
from jaxsurv.core.law.masses import masses
from jaxsurv.core.numerics import (
    Scalar,
    Setting,
    cast_floats,
    nan_unless,
    product,
    refuse_derivative,
)
from jaxsurv.core.outcomes import Outcomes, cluster_numbers, random_order
from jaxsurv.core.sample import Sample, as_leaf, per_column, unpack
from jaxsurv.core.solver.basis import Basis, standardised
from jaxsurv.core.solver.solve import Solver
from jaxsurv.core.solver.status import Status
from jaxsurv.core.solver.verdict import Finding, root_findings, verdict

_iterated = refuse_derivative(
    "core.fit cannot be differentiated. core.score(..., smooth=True) can be."
)


class Fit(eqx.Module):
    """The result of `fit`. If it failed, its estimates are NaN and `status` says why.

    Attributes:
        coef: The slopes. A positive one means a longer life.
        intercept: For an M-estimator, the centre of the errors that can be seen. None for ranks.
        unseen_tail: With an intercept, the mass beyond the last residual, which it puts there.
        early_collapse: With an intercept, whether it skipped events that emptied an early risk set.
        cov: The slopes' sandwich covariance, or None if it was not asked for.
        df: The degrees of freedom of each slope's t interval, or None likewise.
        status: The value of a `Status`.
        suspect: The slopes that a status other than `ROOT` points to, if it points to any.
        steps: Newton steps and exact steps together.
        fallback: Whether an adaptive method had too little data, and used a simpler score.
        pilot: The slopes at which the method last learnt its scale or score.
        influence: If asked for, how far each row moves each slope, to first order.
    """

    coef: Vector
    intercept: Scalar | None
    unseen_tail: Scalar | None
    early_collapse: Bool[Array, ""] | None
    cov: Matrix | None
    df: Vector | None
    status: Int[Array, ""]
    suspect: Bool[Array, " p"]
    steps: Int[Array, ""]
    fallback: Bool[Array, ""]
    pilot: Vector
    influence: Float[Array, "n p"] | None

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status <= Status.WEAK_ROOT.value

    @property
    def se(self) -> Vector | None:
        return None if self.cov is None else self.cov.diagonal(axis1=-2, axis2=-1) ** 0.5

    def conf_int(self, *, alpha: float = 0.05) -> Float[Array, "p 2"]:
        """The lower and upper end of each slope's t interval, at level `1 - alpha`."""
        if self.se is None or self.df is None:
            raise ValueError("Intervals need a fit made with variance=True.")
        reach = critical_value(alpha, self.df) * self.se
        return jnp.stack([self.coef - reach, self.coef + reach], axis=-1)


def fit(
    method: Estimator,
    sample: Sample,
    *,
    smooth: bool = False,
    start: ArrayLike | None = None,
    variance: bool = True,
    influence: bool = False,
    key: PRNGKeyArray | None = None,
) -> Fit:
    """Finds the slopes at which `score` crosses zero, and tests that they are a true root.

    Args:
        method: An estimator, such as `Gehan()`.
        sample: The rows.
        smooth: Solve the binned equation in place of the exact one.
        start: Slopes to start from. By default Gehan starts at zero, and the others at its root.
        variance: Whether to report `cov` and `df`.
        influence: Whether to report `influence`.
        key: Seeds an adaptive method's split or folds. By default, `jax.random.key(0)`.
    """
    if not isinstance(method, Estimator):
        raise TypeError(f"method must be an estimator such as core.Gehan(), not {method!r}.")
    result: Fit = _fit(method, sample, as_leaf(start), key, smooth, variance, influence)
    return result


@dataclass
class _Estimate:
    """What a method found, for standardised columns."""

    coef: Vector
    pilot: Vector
    influence: Float[Array, "p n"]
    location: Location | None
    findings: list[Finding]
    steps: Int[Array, ""]
    fallback: Bool[Array, ""]
    inflation: Setting = 1.0
    centred: bool = True


@partial(jax.jit, static_argnames=("smooth", "variance", "influence"))
def _fit(
    method: Estimator,
    sample: Sample,
    start: ArrayLike | None,
    key: PRNGKeyArray | None,
    smooth: bool,
    variance: bool,
    influence: bool,
) -> Fit:
    method, sample = _iterated((method, sample))
    columns, outcomes = unpack(sample)
    if not outcomes.frequency:
        largest = outcomes.weights.max()
        outcomes = outcomes.reweighted(outcomes.weights / jnp.where(largest > 0, largest, 1))
    columns, basis = standardised(columns, outcomes)
    if start is not None:
        start = per_column("start", lax.stop_gradient(start), columns) * basis.spread
    if isinstance(method, WeightedLeastSquares):
        found = _in_closed_form(method, columns, outcomes)
    else:
        assert isinstance(method, EquationEstimator)
        order = random_order(key, outcomes, sample.cluster)
        found = _by_search(
            cast_floats(method, columns.dtype), columns, outcomes, basis, start, order, smooth
        )

    status, suspect = verdict(outcomes, basis, found.findings)
    if variance and sample.cluster is not None:
        sandwich = cluster_sandwich(
            found.influence, outcomes, cluster_numbers(sample.cluster, outcomes)
        )
        too_few = (status <= Status.WEAK_ROOT) & (sandwich.units <= len(columns))
        status = jnp.where(too_few, Status.TOO_FEW_CLUSTERS.value, status)
    else:
        sandwich = row_sandwich(found.influence, outcomes)
        fewest = fewest_df(basis.to_coef(basis.along(columns)), outcomes)
        sandwich = replace(sandwich, df=jnp.maximum(sandwich.df, fewest))
    cov = sandwich.cov * small_sample_factor(outcomes, len(columns)) * found.inflation

    location, intercept = found.location, None
    if location is not None:
        intercept = location.centre - (product(found.coef, basis.mean) if found.centred else 0)
        intercept = -intercept if sample.reversed_time else intercept
    result = Fit(
        coef=found.coef / basis.spread,
        intercept=intercept,
        unseen_tail=None if location is None else location.unseen,
        early_collapse=None if location is None else location.collapsed,
        cov=cov / jnp.outer(basis.spread, basis.spread) if variance else None,
        df=sandwich.df if variance else None,
        status=status,
        suspect=suspect,
        steps=found.steps,
        fallback=found.fallback,
        pilot=found.pilot / basis.spread,
        influence=found.influence.T / basis.spread if influence else None,
    )
    return nan_unless(result.converged, result)


def _in_closed_form(
    method: WeightedLeastSquares, columns: Float[Array, "p n"], outcomes: Outcomes
) -> _Estimate:
    coef, moves, location = method.solve(columns, outcomes)
    # Events that the curve skips, or meets after reaching zero, have no weight in the fit.
    counted = masses(sorted_cells(outcomes), outcomes).seen > 0
    lost = standardised(columns, replace(outcomes, event=counted))[1].unidentified
    findings = [(lost.any(), Status.UNIDENTIFIED, lost)]
    return _Estimate(coef, coef, moves, location, findings, jnp.int32(0), jnp.bool(False))


def _by_search(
    method: EquationEstimator,
    columns: Float[Array, "p n"],
    outcomes: Outcomes,
    basis: Basis,
    start: Vector | None,
    order: Int[Array, " n"],
    smooth: bool,
) -> _Estimate:
    predictors = columns + basis.mean[:, None] if method.anchored else columns
    solver = Solver(method, Equation(Gehan(), columns, predictors, outcomes), basis, smooth)
    search = solver.search(start, order)
    weighting = search.weighting
    return _Estimate(
        coef=search.exact.coef,
        pilot=search.pilot,
        influence=search.influence,
        location=search.location,
        findings=root_findings(solver, search),
        steps=search.steps,
        fallback=weighting.fallback(),
        inflation=weighting.inflation(),
        centred=not method.anchored,
    )
