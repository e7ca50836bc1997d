"""From an estimate to a `Fit`: in the covariates' own units, with its errors and its status."""

from dataclasses import replace
from typing import cast

import jax.numpy as jnp
from jax import lax

from jaxsurv.core.equation.sandwich import (
    Sandwich,
    by_unit,
    cluster_sandwich,
    fewest_df,
    row_sandwich,
    small_sample_factor,
)
from jaxsurv.core.estimators.base import Estimate
from jaxsurv.core.estimators.estimating_equation import SmoothRoot
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import matmul, nan_unless, safe_divide
from jaxsurv.core.result import Fit
from jaxsurv.core.shapes import Columns, Matrix, Rows, Scalar
from jaxsurv.core.solver.diagnostics import fits_exactly
from jaxsurv.core.solver.root import with_unknown_derivative
from jaxsurv.core.solver.status import Diagnosis, Status, first_that_applies
from jaxsurv.core.stages import stage


@stage
def concluded(
    estimate: Estimate,
    live_problem: Problem,
    smooth_root: SmoothRoot | None,
    *,
    variance: bool,
    influence: bool,
) -> Fit:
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
