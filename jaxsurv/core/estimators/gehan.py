"""Gehan's rank estimator."""

import equinox as eqx
from jaxtyping import Array

from jaxsurv.core.estimators.rank import RankEstimator
from jaxsurv.core.taper import AnyTaper


class Gehan(RankEstimator):
    """Weights each event by its risk set, so that every comparable pair of rows counts once.

    Attributes:
        taper: None by default, because this weight already fades with the risk set.
    """

    taper: AnyTaper | None = eqx.field(default=None, kw_only=True)

    def rank_weight(self, at_risk: Array, survival: Array) -> Array:
        return at_risk
