"""A fit together with its rows, for the questions that need them."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxsurv import core
from jaxsurv.analysis.uncertainty import Replicates, Uncertainty, keeps_jacobian, resample
from jaxsurv.core.data.padding import pad_columns
from jaxsurv.core.fitting import linear_fit
from jaxsurv.core.inference.bootstrap import ExactBootstrap, FixedJacobianBootstrap
from jaxsurv.core.inference.score_tests import ScoreTester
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


class Solved(NamedTuple):
    """What a fit leaves for inference. Coefficients are padded if the fit's were."""

    bootstrap: FixedJacobianBootstrap | None
    tester: ScoreTester | None  # None if the fit has no score test
    strayed: Any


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
    solved: Solved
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
    def tests_by_score(self) -> bool:
        """Whether its default intervals and p-values are the score test's."""
        sandwich = self.fit.cov is not None and self.replicates is None
        return self.method.tests_by_score and self.solved.tester is not None and sandwich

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
    fit, solved = fit_sample(
        method, sample, key, effort, variance=uncertainty.wanted, for_bootstrap=kept
    )
    replicates = None
    if uncertainty.replicates and fit.converged:
        full = solved.bootstrap or ExactBootstrap(method, sample, None, key, fit.coef)
        replicates = resample(method, full, sample, uncertainty)
    rows = cohort, design, transform
    return FitContext(method, *rows, uncertainty, sample, fit, replicates, solved)


def fit_sample(
    method: core.Estimator, sample: core.Sample, key: Any, effort: Effort, **settings: bool
) -> tuple[core.Fit, Solved]:
    """A small sample goes stepwise, and with padded columns, so that fits share their programs."""
    rows, slopes = sample.x.shape
    stepwise = method.staged and method.supports.several_slopes and sample.left_censored is None
    if not stepwise or rows > MOST_ROWS_TO_COMPILE_QUICKLY:
        effort = Effort.QUICK if rows <= _MOST_ROWS_FOR_A_SLOW_PROGRAM else effort
        return run_with(effort, _fit, method, sample, key, None, **settings)
    wide, free = replace(sample, x=pad_columns(sample.x)), pad_columns(np.ones(slopes, bool))
    fit, solved = run_stepwise(_fit, method, wide, key, free, **settings)
    by_slope = {name: getattr(fit, name) for name in _BY_SLOPE}
    real = {name: values[..., :slopes] for name, values in by_slope.items() if values is not None}
    for name, size in (("cov", slopes), ("joint_cov", slopes + 1)):
        if (matrix := getattr(fit, name)) is not None:
            real[name] = matrix[:size, :size]
    return replace(fit, **real), solved


def _fit(
    method: core.Estimator,
    sample: core.Sample,
    key: PRNGKeyArray,
    free: Free | None,
    *,
    variance: bool,
    for_bootstrap: bool,
) -> tuple[core.Fit, Solved]:
    fit, estimate, problem = linear_fit(method, sample, key, free, variance=variance)
    fixed = tester = None
    if for_bootstrap:
        fixed = FixedJacobianBootstrap.of(estimate, problem.whitening, fit.converged)
    if estimate.solution is not None:
        equation, root = estimate.solution.equation, estimate.solution.root
        found = root.newton.axis, root.coef, root.inverse_jacobian, root.precision
        tester = ScoreTester.of(equation, problem, *found)
    return fit, Solved(fixed, tester, estimate.strayed)
