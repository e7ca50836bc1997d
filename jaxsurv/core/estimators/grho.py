"""The G-rho family of rank estimators (Harrington & Fleming 1982)."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxsurv.core.equation.weighting import PowerWeighting, power
from jaxsurv.core.estimators.rank import RankEstimator
from jaxsurv.core.shapes import Setting
from jaxsurv.core.tracing import is_concrete


class GRho(RankEstimator):
    """Weights each event by a power of the residuals' survival: `ψ = (1 - F)^rho`.

    Attributes:
        rho: 0 is log-rank and 1 is Peto-Prentice; more favours early events.
    """

    name = "grho"
    rho: Setting = eqx.field(default=1.0)

    def __check_init__(self) -> None:
        if is_concrete(self.rho) and not 0 <= self.rho < jnp.inf:
            raise ValueError(f"rho must be 0 or more, not {self.rho}.")

    @property
    def title(self) -> str:  # type: ignore[override]
        return f"G-rho rank regression (rho = {float(self.rho):g})"

    def rank_weight(self, at_risk: Array, survival: Array) -> Array:
        return power(survival, self.rho)

    def as_power(self) -> PowerWeighting:
        return PowerWeighting(by_risk_set=False, rho=self.rho, taper=self.taper)

    def rival(self, *, left_censored: bool) -> str:
        return "gehan" if self.rho < 0.5 else "logrank"
