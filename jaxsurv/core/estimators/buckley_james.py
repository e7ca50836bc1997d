"""The Buckley-James estimator, extended to delayed entry by Lai & Ying (1994)."""

import equinox as eqx
from jaxtyping import Array, Int

from jaxsurv.core.estimators.m import MEstimator, MWeighting
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.weighting import Weighting


class BuckleyJames(MEstimator):
    """Least squares, with what was not seen replaced by its mean. Efficient for normal errors."""

    def prepare(self, residuals: Outcomes, order: Int[Array, " n"]) -> Weighting:
        return MWeighting(_Identity(), self.taper)


class _Identity(eqx.Module):
    def __call__(self, residuals: Array) -> Array:
        return residuals
