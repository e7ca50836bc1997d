"""The Peto-Prentice estimator."""

from jaxtyping import Array

from jaxsurv.core.equation.weighting import PowerWeighting
from jaxsurv.core.estimators.rank import RankEstimator


class Peto(RankEstimator):
    """Weights each event by the residuals' survival: `ψ = 1 - F`. Efficient for logistic errors."""

    name = "peto"
    title = "Peto-Prentice rank regression"

    def rank_weight(self, at_risk: Array, survival: Array) -> Array:
        return survival

    def as_power(self) -> PowerWeighting:
        return PowerWeighting(by_risk_set=False, rho=1.0, taper=self.taper)
