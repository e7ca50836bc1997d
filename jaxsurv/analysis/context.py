"""A fit together with its rows, for the questions that need them."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxsurv import core
from jaxsurv.analysis.uncertainty import Replicates, Uncertainty, resample
from jaxsurv.design.cohort import Cohort
from jaxsurv.design.columns import Floats
from jaxsurv.design.formula.matrix import DesignMatrix
from jaxsurv.design.transform import Transform, padded_sample
from jaxsurv.runtime.programs import run_unoptimised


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

    @property
    def key(self) -> PRNGKeyArray:
        """Use it under `in_64_bits`, where a large seed keeps all its bits."""
        return jax.random.key(self.uncertainty.seed)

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
) -> FitContext:
    sample = padded_sample(cohort, design.matrix, transform)
    fit = run_unoptimised(
        _fit, method, sample, uncertainty.seed, rows=len(sample.y), variance=uncertainty.wanted
    )
    replicates = None
    if uncertainty.replicates and fit.converged:
        replicates = resample(method, sample, cohort.events, uncertainty)
    return FitContext(method, cohort, design, transform, uncertainty, sample, fit, replicates)


def _fit(method: core.Estimator, sample: core.Sample, seed: int, *, variance: bool) -> core.Fit:
    return core.fit(method, sample, variance=variance, influence=True, key=jax.random.key(seed))
