"""Runs the core's fit of a padded sample, in the way that compiles least."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxsurv import core
from jaxsurv.core.data.padding import pad_columns
from jaxsurv.core.equation.sandwich import Sandwich
from jaxsurv.core.fitting import staged_fit
from jaxsurv.core.inference.refits import FixedJacobianBootstrap
from jaxsurv.core.inference.scale_test import one_step_scale
from jaxsurv.core.inference.score_tests import ScoreTester
from jaxsurv.core.models.linear import Linear
from jaxsurv.design.columns import Floats
from jaxsurv.runtime.programs import (
    MOST_ROWS_TO_COMPILE_QUICKLY,
    Effort,
    run,
    run_stepwise,
    run_with,
)

_MOST_ROWS_FOR_A_SLOW_PROGRAM = 8192  # the methods that have no stages do the most for each row
_BY_SLOPE = ("coef", "df", "suspect", "pilot", "influence")


class Solved(NamedTuple):
    """What a fit leaves for inference. Coefficients are padded if the fit's were."""

    bootstrap: FixedJacobianBootstrap | None
    tester: ScoreTester | None  # None if the fit has no score test
    strayed: Any  # this is never padded


def fit_sample(
    method: core.Estimator,
    sample: core.Sample,
    key: Any,
    effort: Effort,
    *,
    scales: int = 0,
    **settings: bool,
) -> tuple[core.Fit, Solved]:
    """A small sample goes stepwise, and with padded columns, so that fits share their programs.

    The last `scales` columns are those of the scale.
    """
    rows = len(sample.y)
    stepwise = method.staged and method.supports.several_slopes and sample.left_censored is None
    if not stepwise or rows > MOST_ROWS_TO_COMPILE_QUICKLY:
        effort = Effort.QUICK if rows <= _MOST_ROWS_FOR_A_SLOW_PROGRAM else effort
        whole = core.LocationScale(scales) if scales else Linear()
        return run_with(effort, _fit, method, sample, key, whole, **settings)
    wide, model, real = _widened(sample, scales)
    fit, solved = run_stepwise(_fit, method, wide, key, model, **settings)
    by_slope = {name: getattr(fit, name) for name in _BY_SLOPE}
    own = {name: values[..., real] for name, values in by_slope.items() if values is not None}
    for name, kept in (("cov", real), ("joint_cov", np.append(True, real))):
        if (matrix := getattr(fit, name)) is not None:
            own[name] = matrix[np.ix_(kept, kept)]
    if fit.pivot is not None:
        own["pivot"] = replace(fit.pivot, mean=fit.pivot.mean[real])
    strayed = np.broadcast_to(solved.strayed, real.shape)[real]
    return replace(fit, **own), solved._replace(strayed=strayed)


def scale_test(coef: Floats, sample: core.Sample, z: Floats) -> tuple[Floats, Sandwich]:
    """After a plain fit, the one-step `γ` of the columns `z`, and its sandwich."""
    both, scales = replace(sample, x=np.column_stack([sample.x, z])), z.shape[1]  # type: ignore[arg-type]
    model: core.Model = core.LocationScale(scales)
    if len(z) <= MOST_ROWS_TO_COMPILE_QUICKLY:
        (both, model, _), coef = _widened(both, scales), pad_columns(coef)
    gamma, found = run(one_step_scale, model, coef, both, rows=len(z))
    own = replace(found, cov=found.cov[:scales, :scales], df=found.df[:scales])
    return np.asarray(gamma[:scales]), own


def _widened(sample: core.Sample, scales: int) -> tuple[core.Sample, core.Model, Any]:
    """With zeros after the location's columns and the scale's, and a mask of the real ones."""
    blocks = np.split(np.asarray(sample.x), [-scales], axis=1) if scales else [sample.x]
    real = [pad_columns(np.ones(block.shape[1], bool)) for block in blocks]
    free: Any = np.concatenate(real)
    model = core.LocationScale(len(real[-1]), free=free) if scales else Linear(free)
    return replace(sample, x=np.hstack([*map(pad_columns, blocks)])), model, free  # type: ignore[arg-type]


def _fit(
    method: core.Estimator,
    sample: core.Sample,
    key: PRNGKeyArray,
    model: core.Model,
    *,
    variance: bool,
    for_bootstrap: bool,
) -> tuple[core.Fit, Solved]:
    fit, estimate, problem = staged_fit(method, sample, key, model, variance=variance)
    fixed = tester = None
    if for_bootstrap:
        fixed = FixedJacobianBootstrap.of(estimate, problem.whitening, fit.converged)
    if estimate.solution is not None and fit.linear:
        equation, root = estimate.solution.equation, estimate.solution.root
        found = root.newton.axis, root.coef, root.inverse_jacobian, root.precision
        tester = ScoreTester.of(equation, problem, *found)
    return fit, Solved(fixed, tester, estimate.strayed)
