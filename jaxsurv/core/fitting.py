"""A fit's stages, composed: standardise, estimate, measure the errors, and judge the result."""

from dataclasses import replace
from typing import cast

import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike, PRNGKeyArray

from jaxsurv.core.batches import batchable
from jaxsurv.core.data.sample import Sample, has_risk_sets, is_structured, values_in
from jaxsurv.core.equation.sandwich import (
    Sandwich,
    by_unit,
    cluster_sandwich,
    fewest_df,
    row_sandwich,
    small_sample_factor,
)
from jaxsurv.core.estimators.base import Estimate, Estimator, Needs, checked_estimator
from jaxsurv.core.estimators.estimating_equation import SmoothRoot, rough_gehan_root, with_score
from jaxsurv.core.estimators.registry import check_support
from jaxsurv.core.models.base import Model
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.linear import Linear
from jaxsurv.core.models.problem import Problem, standard_problem
from jaxsurv.core.numerics import cast_floats, matmul, nan_unless, safe_divide
from jaxsurv.core.result import Fit
from jaxsurv.core.shapes import Columns, Matrix, Rows, Scalar, Vector
from jaxsurv.core.solver.diagnostics import fits_exactly
from jaxsurv.core.solver.root import with_unknown_derivative
from jaxsurv.core.solver.status import Diagnosis, Status, first_that_applies
from jaxsurv.core.stages import stage
from jaxsurv.core.tracing import compiled, refuse_derivative

_not_smooth = refuse_derivative(
    "An exact fit is the root of a step function, and has no useful derivative. Differentiate "
    "core.fit(..., smooth=True)."
)
_no_smooth_form = refuse_derivative(
    "This method has no smooth form, or none with left censoring, upper, strata or subjects. "
    "Differentiate a rank or M-estimator without them, as in core.fit(core.Huber(), sample, "
    "smooth=True)."
)


def checked_model(model: object) -> Model | None:
    if not isinstance(model, Model | None):
        raise TypeError(f"model must be an instance of a subclass of core.Model, not {model!r}.")
    return model


@compiled("smooth", "variance", "influence", method=checked_estimator, model=checked_model)
def fit(
    method: Estimator,
    sample: Sample,
    *,
    model: Model | None = None,
    smooth: bool = False,
    start: ArrayLike | None = None,
    variance: bool = True,
    influence: bool = False,
    key: PRNGKeyArray | None = None,
) -> Fit:
    """Estimates the coefficients by `method`, and tests whether the data identify them.

    Args:
        method: An estimator, such as `Gehan()`.
        sample: The rows.
        model: `LocationScale`; or `Nonlinear` or a `Model` of your own, which need a `start`. By
            default, `y = xᵀβ + ε`.
        smooth: Solve the binned equation, so that `coef` and `intercept` can be differentiated.
        start: Where to start. By default Gehan starts at zero, and the others at its root.
        variance: Whether to report `cov` and `df`. `RenGu` has none: use `bootstrap`.
        influence: Whether to report `influence`.
        key: Seeds an adaptive method's split or folds. By default, `jax.random.key(0)`.

    Returns:
        A `Fit`. If it failed, its numbers are NaN and its `status` says why.

    Examples:
        >>> import jax
        >>> from jaxsurv import core, simulate
        >>> design = simulate.Design(1.0, censoring=simulate.Normal(mean=1))
        >>> fit = core.fit(core.Gehan(), design.sample(jax.random.key(0), 400))
        >>> bool(fit.converged), bool(abs(fit.coef[0] - 1) < 3 * fit.se[0])
        (True, True)
    """
    model = model and model.with_leaves(sample, start)
    if not smooth:
        has_one = method.supports.score and has_risk_sets(sample) and not is_structured(sample)
        refuse = _not_smooth if has_one else _no_smooth_form
        method, sample, model, start = refuse((method, sample, model, start))
    wanted = {"smooth": smooth, "variance": variance, "influence": influence}
    return batchable(
        lambda: _whole_fit(method, sample, model, start, key, **wanted), values=values_in(sample)
    )


def _whole_fit(
    method: Estimator,
    sample: Sample,
    model: Model | None,
    start: ArrayLike | None,
    key: PRNGKeyArray | None,
    *,
    smooth: bool,
    variance: bool,
    influence: bool,
) -> Fit:
    model, start = prepared(model, sample, start)
    live_problem = standard_problem(
        sample, method.centring, model=model, start=start, key=key, smooth=smooth, structured=True
    )
    live_method = cast_floats(method, live_problem.origin.dtype)
    # Only `smooth_root` is differentiated. The search that leads up to it sees constants.
    method, problem = lax.stop_gradient((live_method, live_problem))
    estimate = checked_estimate(method, problem)
    root = None
    if smooth and estimate.solution is not None:
        root = with_score(live_method).smooth_root(live_problem, estimate.solution)
    result = _concluded(estimate, live_problem, root, variance=variance, influence=influence)
    if not smooth:
        return result
    return nan_unless(result.converged, result, inputs=(live_method, sample, model))


def prepared(
    model: Model | None, sample: Sample, start: ArrayLike | None
) -> tuple[Model | None, ArrayLike | None]:
    """The model and its start, after any plain Gehan fit that the model needs first."""
    if model is None or (first := _first_stage(model, sample, started=start is not None)) is None:
        return model, start
    model, found = _after(model, rough_gehan_root(first).coef / first.whitening.scale, sample)
    return model, found if start is None else start


@stage
def _first_stage(model: Model, sample: Sample, *, started: bool) -> Problem | None:
    first = model.first_stage(lax.stop_gradient(sample), started=started)
    return first and standard_problem(first[0], Centring.EVENTS, model=Linear(first[1]))


@stage
def _after(model: Model, slopes: Vector, sample: Sample) -> tuple[Model, Vector]:
    return model.after_first_stage(slopes, sample)


def staged_fit(
    method: Estimator, sample: Sample, key: PRNGKeyArray, model: Model, *, variance: bool
) -> tuple[Fit, Estimate, Problem]:
    """`fit` with the rows' influence, and what inference can go on from. It can run stepwise.

    A model may hold some coefficients at zero. That needs an estimator that is `staged`.
    """
    problem = _problem(sample, key, *prepared(model, sample, None), centring=method.centring)
    estimate = checked_estimate(method, problem)
    # Without its equation, an estimate looks the same for many methods, which share the stage.
    bare = replace(estimate, solution=None, strayed=False)
    result = _concluded(bare, problem, None, variance=variance, influence=True)
    return result, estimate, problem


@stage
def _problem(
    sample: Sample,
    key: PRNGKeyArray,
    model: Model | None,
    start: ArrayLike | None,
    *,
    centring: Centring,
) -> Problem:
    return standard_problem(sample, centring, model=model, start=start, key=key, structured=True)


@stage
def _concluded(
    estimate: Estimate,
    live_problem: Problem,
    smooth_root: SmoothRoot | None,
    *,
    variance: bool,
    influence: bool,
) -> Fit:
    """An estimate in the covariates' own units, with its errors and its status."""
    problem = lax.stop_gradient(live_problem)
    diagnoses, whitening = diagnoses_of(estimate, problem), problem.whitening
    scale, no_suspects = whitening.scale, jnp.zeros(whitening.scale.size, bool)

    cov = df = by_row = joint_cov = intercept_df = None
    if variance and estimate.influence is not None:
        sandwich = sandwich_of(estimate, problem)
        cov, df = sandwich.cov, sandwich.df
        too_few = (sandwich.units <= whitening.free_count) & (problem.cluster is not None)
        in_range = jnp.isfinite(cov).all() & (whitening.if_free(jnp.diag(cov), 1) > 0).all()
        diagnoses.append(Diagnosis(Status.TOO_FEW_CLUSTERS, too_few, no_suspects))
        diagnoses.append(Diagnosis(Status.INVALID_INPUT, ~in_range, no_suspects))
        if estimate.intercept_influence is not None:
            joint_cov, intercept_df = _joint(estimate, problem, cov)
    if influence and estimate.influence is not None:
        by_row = estimate.influence.T / scale

    coef, location = estimate.coef, estimate.location
    pilot, intercept = coef if estimate.pilot is None else estimate.pilot, None
    errors = cov, df, by_row, joint_cov, intercept_df
    if smooth_root is not None:
        coef, pilot, location, found = smooth_root
        diagnoses.append(Diagnosis(Status.NO_ROOT, ~found, no_suspects))
        # The intercept can depend on a setting, such as its window, that no slope does.
        moving = coef if location is None else jnp.append(coef, jnp.nan_to_num(location.centre))
        cov, df, by_row, joint_cov, intercept_df = with_unknown_derivative(errors, moving)
    if location is not None:
        intercept = location.centre - live_problem.model.level(coef, live_problem.outcomes)
        intercept *= -1 if problem.reversed_time else 1

    status, suspect = first_that_applies(diagnoses)
    result = Fit(
        coef=coef / scale,
        intercept=intercept,
        unseen_tail=None if location is None else location.unseen,
        early_collapse=None if location is None else location.collapsed,
        cov=cov,
        df=df,
        status=status,
        suspect=suspect,
        steps=jnp.asarray(estimate.steps, jnp.int32),
        fallback=jnp.asarray(estimate.fallback),
        pilot=pilot / scale,
        influence=by_row,
        linear=problem.model.linear,
        joint_cov=joint_cov,
        intercept_df=intercept_df,
        pivot=live_problem.model.pivot,
    )
    return nan_unless(result.converged, result)


def checked_estimate(method: Estimator, problem: Problem) -> Estimate:
    """Holds both the problem and the estimator to what the estimator says it supports."""
    needs, supports, name = Needs.of(problem), method.supports, type(method).__name__
    if problem.smooth and (needs.left_censoring or not supports.score):
        raise ValueError(
            "smooth=True is for the rank and M-estimators, with no left censoring and no upper."
        )
    check_support(method, needs)
    estimate = method.estimate(problem)
    shapes = jnp.shape(estimate.coef), getattr(estimate.influence, "shape", None)
    wanted = (needs.slopes,), (needs.slopes, needs.rows) if supports.sandwich else None
    if shapes != wanted:
        raise ValueError(
            f"The coef and influence of {name} have shapes {shapes}, not {wanted}. An estimator "
            "gives an influence just when its Capabilities have sandwich=True."
        )
    if estimate.influence is None or estimate.sandwich is not None:
        return estimate
    return replace(estimate, sandwich=row_sandwich(estimate.influence, problem.outcomes))


def diagnoses_of(estimate: Estimate, problem: Problem) -> list[Diagnosis]:
    """The faults of the data first, then the estimator's own, then those of any estimate."""
    outcomes, coef = problem.outcomes.with_left_events(), estimate.coef
    no_suspects, at_root = jnp.zeros(coef.size, bool), problem.standardised_at(coef)[1]
    diagnoses = [
        Diagnosis(Status.INVALID_INPUT, ~outcomes.valid, no_suspects),
        Diagnosis.of(Status.UNIDENTIFIED, problem.whitening.unidentified),
        *estimate.diagnoses,
        Diagnosis(Status.NO_ROOT, ~(jnp.isfinite(coef).all() & estimate.converged), no_suspects),
        Diagnosis.of(Status.UNIDENTIFIED, at_root.unidentified),
        Diagnosis.of(Status.WEAK_ROOT, at_root.dominated),
    ]
    if estimate.sandwich is not None:
        variances = problem.whitening.if_free(jnp.diag(estimate.sandwich.cov), jnp.inf)
        exact = fits_exactly(coef, variances, outcomes)
        diagnoses.append(Diagnosis(Status.NO_SPREAD, exact, no_suspects))
    return diagnoses


def sandwich_of(estimate: Estimate, problem: Problem) -> Sandwich:
    """As it is reported: by any clusters, and in the covariates' own units."""
    outcomes, scale = problem.outcomes.with_left_events(), problem.whitening.scale
    if problem.cluster is not None:
        sandwich = cluster_sandwich(cast(Columns, estimate.influence), outcomes, problem.cluster)
    else:
        sandwich = cast(Sandwich, estimate.sandwich)
        columns, whitening = problem.standardised_at(estimate.coef)
        fewest = fewest_df(columns, whitening.to_coef(whitening.directions), outcomes)
        sandwich = replace(sandwich, df=jnp.maximum(sandwich.df, fewest))
    factor = small_sample_factor(outcomes, problem.whitening.free_count) * estimate.inflation
    return replace(sandwich, cov=sandwich.cov * factor / jnp.outer(scale, scale))


def _joint(estimate: Estimate, problem: Problem, cov: Matrix) -> tuple[Matrix, Scalar]:
    """The slopes' `cov`, bordered by the intercept's, and the intercept's degrees of freedom."""
    outcomes, whitening = problem.outcomes.with_left_events(), problem.whitening
    own = (-1 if problem.reversed_time else 1) * cast(Rows, estimate.intercept_influence)[None]
    if problem.cluster is None:
        alone = row_sandwich(own, outcomes)
    else:
        alone = cluster_sandwich(own, outcomes, problem.cluster)
    slopes, copies = by_unit(cast(Columns, estimate.influence), outcomes, problem.cluster)
    (units,), _ = by_unit(own, outcomes, problem.cluster)
    each = safe_divide(units, copies)
    on_slopes = safe_divide(matmul(slopes, each), matmul(units, each))
    border = alone.cov[0] * jnp.append(1, on_slopes * estimate.inflation**0.5 / whitening.scale)
    border *= small_sample_factor(outcomes, whitening.free_count)
    return jnp.vstack([border, jnp.column_stack([border[1:], cov])]), alone.df[0]
