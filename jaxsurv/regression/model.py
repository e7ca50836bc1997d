"""A fit together with its rows, for the questions that need them."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsurv import core
from jaxsurv.compute import in_64_bits
from jaxsurv.core.estimators.base import Estimator
from jaxsurv.data.columns import Floats


@dataclass(frozen=True)
class Model:
    """`sample` is padded, and `rows` labels its real rows."""

    method: Estimator
    sample: core.Sample
    seed: int
    rows: "pd.Index[Any]"
    fit: core.Fit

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


def fit_model(
    method: Estimator, sample: core.Sample, rows: "pd.Index[Any]", *, seed: int, variance: bool
) -> Model:
    def call() -> core.Fit:
        return core.fit(method, sample, variance=variance, influence=True, key=jax.random.key(seed))

    return Model(method, sample, seed, rows, in_64_bits(call))
