"""A fit together with its rows, for the questions that need them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxsurv import core
from jaxsurv.analysis.solving import Solved, fit_sample
from jaxsurv.analysis.uncertainty import Replicates, Uncertainty, keeps_jacobian, resample
from jaxsurv.analysis.wald import JointTest, combined_df, wald_test
from jaxsurv.core.data.padding import pad_columns
from jaxsurv.core.inference.refits import ExactBootstrap
from jaxsurv.core.inference.score_tests import ScoreTester
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.design.formula.matrix import DesignMatrix, of_the_scale
from jaxsurv.design.rounding import spread_times
from jaxsurv.design.transform import Transform, padded_sample
from jaxsurv.errors import DataError
from jaxsurv.runtime.memo import Memo
from jaxsurv.runtime.programs import (
    MOST_ROWS_TO_COMPILE_QUICKLY,
    Effort,
    seeded_key,
)


@dataclass(frozen=True)
class FitContext:
    """`sample` holds the rows of `cohort`, padded, and `design` their covariates.

    With a `scale`, its columns follow the design's in `sample.x`, and its slopes theirs in `fit`.
    """

    method: core.Estimator
    cohort: Cohort
    design: DesignMatrix
    transform: Transform
    uncertainty: Uncertainty
    sample: core.Sample
    fit: core.Fit
    replicates: Replicates | None
    solved: Solved
    scale: DesignMatrix | None = None
    rounded: Cohort | None = None  # the rows as they were given, if rounding made them intervals
    memo: Memo = field(default_factory=Memo, init=False)  # for what checks and figures share

    @property
    def key(self) -> Any:
        return seeded_key(self.uncertainty.seed)

    @property
    def model(self) -> core.Model | None:
        """None unless the scale changes: the sample itself carries any strata and subjects."""
        return _model(self.scale, self.fit)

    @property
    def is_plain(self) -> bool:
        """Whether `y - x @ coef` of `sample` has one distribution in all rows."""
        return self.scale is None and self.cohort.stratum is None and self.cohort.subject is None

    @property
    def designs(self) -> list[DesignMatrix]:
        return [self.design] if self.scale is None else [self.design, self.scale]

    @cached_property
    def columns(self) -> DesignMatrix:
        """A column and a name for each of `fit.coef`."""
        return self.design.with_scale(self.scale)

    @property
    def basis_terms(self) -> list[str]:
        """Those of `columns` that belong to a spline or a polynomial."""
        of_scale = self.scale.spec.basis_terms if self.scale else ()
        return [*self.design.spec.basis_terms, *map(of_the_scale, of_scale)]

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

    @cached_property
    def spread(self) -> tuple[Cohort, NDArray[np.intp]]:
        """Rows that rounding made intervals, as spread times instead; and each one's row here."""
        if self.rounded is None or self.cohort.rounded_to is None:
            return self.cohort, np.arange(len(self.cohort.time))
        settings: Any = {"seed": self.uncertainty.seed, "transform": self.transform}
        return spread_times(self.rounded, self.cohort.rounded_to, **settings)

    @property
    def on_spread_times(self) -> "FitContext":
        """This model, fitted so that there are risk sets, if only rounding took them away."""
        if self.rounded is None:
            return self

        def refit() -> FitContext:
            (cohort, rows), plain = self.spread, replace(self.uncertainty, replicates=0)
            return fit_rows(self.method, cohort, self.design.subset(rows), self.transform, plain)

        if not (other := self.memo.get("spread times", refit)).fit.converged:
            raise DataError("This needs the fit of spread times, which found no root.")
        return other

    def refit(self, cohort: Cohort) -> core.Fit:
        """Of the same rows with other times, by the same programs."""
        rows = cohort, self.design, self.transform
        return _solve(self.method, *rows, self.uncertainty, Effort.FULL, self.scale)[1]

    @property
    def rough_errors(self) -> Floats | None:
        """The standard errors, or failing those, what the rows' influences suggest."""
        if self.cov is not None:
            return np.sqrt(np.diag(self.cov))
        if self.fit.influence is None:
            return None
        influence = np.asarray(self.fit.influence)[: len(self.cohort.time)]
        return np.asarray(np.sqrt((1 / self.cohort.copies) @ influence**2))

    @property
    def cov(self) -> Floats | None:
        if self.replicates is not None:
            return self.replicates.cov
        return None if self.fit.cov is None else np.asarray(self.fit.cov)

    @property
    def units(self) -> int:
        """How many rows, subjects, clusters or replicates `cov` rests on."""
        if self.replicates is None:
            return self.cohort.units
        return min(self.cohort.units, int(self.replicates.refits.converged.sum()))

    def wald_test(self, combinations: Floats) -> JointTest:
        """That these combinations of the coefficients are all zero. The fit must have errors."""
        coef, cov = np.asarray(self.fit.coef), np.asarray(self.cov)
        df = combined_df(combinations, cov, np.full(len(coef), self.df))
        return wald_test(combinations @ coef, combinations @ cov @ combinations.T, df, self.units)

    def tester_of(self, combinations: Floats) -> ScoreTester:
        """The score test whose first coefficients are these combinations of the slopes."""
        tester: Any = self.solved.tester
        padding = tester.scale.size - combinations.shape[1]
        found: ScoreTester = tester.of_combinations(np.pad(combinations, ((0, 0), (0, padding))))
        return found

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
    *,
    scale: DesignMatrix | None = None,
) -> FitContext:
    """`effort` is the compiler's, should the sample be large."""
    rows, key, replicates = (cohort, design, transform), seeded_key(uncertainty.seed), None
    sample, fit, solved = _solve(method, *rows, uncertainty, effort, scale)
    if uncertainty.replicates and fit.converged:
        full = solved.bootstrap or ExactBootstrap(method, sample, _model(scale, fit), key, fit.coef)
        replicates = resample(method, full, sample, uncertainty)
    return FitContext(method, *rows, uncertainty, sample, fit, replicates, solved, scale)


def _solve(
    method: core.Estimator,
    cohort: Cohort,
    design: DesignMatrix,
    transform: Transform,
    uncertainty: Uncertainty,
    effort: Effort,
    scale: DesignMatrix | None,
) -> tuple[core.Sample, core.Fit, Solved]:
    intervals = cohort.left is not None and method.supports.intervals
    sample = padded_sample(cohort, design.with_scale(scale).matrix, transform, intervals=intervals)
    key, kept = seeded_key(uncertainty.seed), keeps_jacobian(method, sample, cohort, uncertainty)
    scales = 0 if scale is None else len(scale.terms)
    return sample, *fit_sample(
        method, sample, key, effort, scales=scales, variance=uncertainty.wanted, for_bootstrap=kept
    )


def _model(scale: DesignMatrix | None, fit: core.Fit) -> core.Model | None:
    return None if scale is None else core.LocationScale(len(scale.terms), pivot=fit.pivot)
