"""The log-rank estimator."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxsurv.core.equation.weighting import PowerWeighting
from jaxsurv.core.estimators.rank import RankEstimator


class LogRank(RankEstimator):
    """Weights all events alike: `ψ = 1`. Efficient for extreme-value errors (Weibull times)."""

    name = "logrank"
    title = "Log-rank regression"

    def rank_weight(self, at_risk: Array, survival: Array) -> Array:
        return jnp.ones_like(at_risk)

    def as_power(self) -> PowerWeighting:
        return PowerWeighting(by_risk_set=False, rho=0.0, taper=self.taper)

    def rival(self, *, left_censored: bool) -> str:
        return "gehan"
