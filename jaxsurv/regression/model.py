"""A fit together with its rows, for the questions that need them."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.compute import in_64_bits, once
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.inference.resampling import Scheme
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.design.formula.matrix import Design
from jaxsurv.regression.hypotheses import GoodnessOfFit
from jaxsurv.regression.resample import Replicates, resample
from jaxsurv.regression.scale import Transform, padded_sample
from jaxsurv.regression.uncertainty import Uncertainty


@dataclass(frozen=True)
class Model:
    """`sample` holds the rows of `cohort`, padded, and `design` their covariates."""

    method: Estimator
    cohort: Cohort
    design: Design
    sample: core.Sample
    seed: int
    scheme: Scheme
    fit: core.Fit
    replicates: Replicates | None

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
        cluster = self.cohort.cluster
        return np.inf if cluster is None else len(np.unique(cluster)) - 1.0

    def goodness_of_fit(self, replicates: int) -> GoodnessOfFit:
        def call() -> Any:
            key = jax.random.key(self.seed)
            return core.goodness_of_fit(key, self.fit.coef, self.sample, replicates=replicates)

        found = {name: float(value) for name, value in vars(in_64_bits(call)).items()}
        return GoodnessOfFit(**found, replicates=replicates)

    def score_interval(self, alpha: float) -> Floats:
        def call() -> Any:
            key = jax.random.key(self.seed)
            return core.score_interval(self.method, self.fit, self.sample, alpha=alpha, key=key)

        return np.asarray(in_64_bits(call))

    def score_statistic(self, coef: Floats) -> float:
        def call() -> Any:
            key, pilot = jax.random.key(self.seed), self.fit.pilot
            return core.score_statistic(self.method, coef, self.sample, pilot=pilot, key=key)

        return float(in_64_bits(call))

    def error_law(self, errors: Floats | None) -> pd.DataFrame:
        method = self.method if isinstance(self.method, core.AdaptiveM) else core.AdaptiveM()
        rule: dict[str, Any] = {name: getattr(method, name) for name in ("knots", "folds", "tails")}
        intercept = 0.0 if self.fit.intercept is None else float(self.fit.intercept)
        sign = -1 if self.sample.reversed_time else 1

        def call() -> dict[str, Any]:
            coef, key = self.fit.coef, jax.random.key(self.seed)
            spline = core.spline_score(coef, self.sample, key=key, **rule)
            kernel = core.kernel_score(coef, self.sample)
            inner = np.sort(sign * np.asarray(kernel.grid[1:-1])) - intercept
            wanted = inner if errors is None else errors
            residuals = sign * (wanted + intercept)
            return {
                "error": wanted,
                "score": sign * spline(residuals),
                "kernel_score": sign * kernel.score(residuals),
                "density": kernel.density(residuals),
                "hazard": kernel.hazard(residuals),
            }

        return pd.DataFrame(in_64_bits(call))[
            ["error", "score", "kernel_score", "density", "hazard"]
        ]


def _fit(method: Estimator, sample: core.Sample, seed: int, *, variance: bool) -> core.Fit:
    return core.fit(method, sample, variance=variance, influence=True, key=jax.random.key(seed))


def fit_model(
    method: Estimator, cohort: Cohort, design: Design, transform: Transform, errors: Uncertainty
) -> Model:
    sample, seed = padded_sample(cohort, design.matrix, transform), errors.seed

    fit = once(_fit, method, sample, seed, rows=len(sample.y), variance=errors.wanted)
    replicates = None
    if errors.replicates and fit.converged:
        replicates = resample(method, sample, events=cohort.events, errors=errors)
    return Model(method, cohort, design, sample, seed, errors.scheme, fit, replicates)
