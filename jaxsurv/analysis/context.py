"""A fit together with its rows, for the questions that need them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxsurv import core
from jaxsurv.analysis.uncertainty import Replicates, Uncertainty, keeps_jacobian, resample
from jaxsurv.core.data.padding import pad_columns
from jaxsurv.core.fitting import linear_fit
from jaxsurv.core.inference.bootstrap import ExactBootstrap, FixedJacobianBootstrap
from jaxsurv.core.shapes import Free
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.design.formula.matrix import DesignMatrix
from jaxsurv.design.transform import Transform, padded_sample
from jaxsurv.runtime.memo import Memo
from jaxsurv.runtime.programs import (
    MOST_ROWS_TO_COMPILE_QUICKLY,
    Effort,
    run_stepwise,
    run_with,
    seeded_key,
)

_MOST_ROWS_FOR_A_SLOW_PROGRAM = 8192  # the methods that have no stages do the most for each row
_BY_SLOPE = ("coef", "df", "suspect", "pilot", "influence")


@dataclass(frozen=True)
class FitContext:
    """`sample` holds the rows of `cohort`, padded, and `design` their covariates."""

    method: core.Estimator
    cohort: Cohort
    design: DesignMatrix
    transform: Transform
    uncertainty: Uncertainty
    sample: core.Sample
    fit: core.Fit
    replicates: Replicates | None
    memo: Memo = field(default_factory=Memo, init=False)  # for what checks and figures share

    @property
    def key(self) -> Any:
        return seeded_key(self.uncertainty.seed)

    @property
    def rows(self) -> int:
        """With the padding."""
        return len(self.sample.y)

    def widened(self, by_slope: Any) -> Any:
        """Padded as the columns of `wide_sample` are."""
        return pad_columns(by_slope) if self.rows <= MOST_ROWS_TO_COMPILE_QUICKLY else by_slope

    @property
    def wide_sample(self) -> core.Sample:
        """With columns of zeros, so that formulas share a program that only makes residuals."""
        return replace(self.sample, x=self.widened(self.sample.x))

    @property
    def cov(self) -> Floats | None:
        if self.replicates is not None:
            return self.replicates.cov
        return None if self.fit.cov is None else np.asarray(self.fit.cov)

    @property
    def df(self) -> Floats | float:
        """The bootstrap's intervals are normal, unless they rest on clusters."""
        if self.cov is None:
            return np.nan
        if self.replicates is None:
            return np.asarray(self.fit.df)
        return np.inf if self.cohort.cluster is None else self.cohort.units - 1.0


def fit_rows(
    method: core.Estimator,
    cohort: Cohort,
    design: DesignMatrix,
    transform: Transform,
    uncertainty: Uncertainty,
    effort: Effort = Effort.FULL,
) -> FitContext:
    """`effort` is the compiler's, should the sample be large."""
    sample = padded_sample(cohort, design.matrix, transform)
    key, kept = seeded_key(uncertainty.seed), keeps_jacobian(method, sample, cohort, uncertainty)
    fit, fixed = fit_sample(
        method, sample, key, effort, variance=uncertainty.wanted, for_bootstrap=kept
    )
    replicates = None
    if uncertainty.replicates and fit.converged:
        full = fixed or ExactBootstrap(method, sample, None, key, fit.coef)
        replicates = resample(method, full, sample, uncertainty)
    return FitContext(method, cohort, design, transform, uncertainty, sample, fit, replicates)


def fit_sample(
    method: core.Estimator, sample: core.Sample, key: Any, effort: Effort, **settings: bool
) -> tuple[core.Fit, FixedJacobianBootstrap | None]:
    """A small sample goes stepwise, and with padded columns, so that fits share their programs."""
    rows, slopes = sample.x.shape
    stepwise = method.staged and method.supports.several_slopes and sample.left_censored is None
    if not stepwise or rows > MOST_ROWS_TO_COMPILE_QUICKLY:
        effort = Effort.QUICK if rows <= _MOST_ROWS_FOR_A_SLOW_PROGRAM else effort
        return run_with(effort, _fit, method, sample, key, None, **settings)
    wide, free = replace(sample, x=pad_columns(sample.x)), pad_columns(np.ones(slopes, bool))
    fit, full = run_stepwise(_fit, method, wide, key, free, **settings)
    by_slope = {name: getattr(fit, name) for name in _BY_SLOPE}
    real = {name: values[..., :slopes] for name, values in by_slope.items() if values is not None}
    return replace(fit, cov=None if fit.cov is None else fit.cov[:slopes, :slopes], **real), full


def _fit(
    method: core.Estimator,
    sample: core.Sample,
    key: PRNGKeyArray,
    free: Free | None,
    *,
    variance: bool,
    for_bootstrap: bool,
) -> tuple[core.Fit, FixedJacobianBootstrap | None]:
    fit, estimate, whitening = linear_fit(method, sample, key, free, variance=variance)
    if not for_bootstrap:
        return fit, None
    return fit, FixedJacobianBootstrap.of(estimate, whitening, fit.converged)
