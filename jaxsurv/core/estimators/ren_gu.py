"""The M-estimator of Ren & Gu (1997), for one covariate and doubly censored times."""

import equinox as eqx

from jaxsurv.core.estimators.base import Estimator
from jaxsurv.core.estimators.huber import Huber
from jaxsurv.core.estimators.m import FixedShape


class RenGu(Estimator):
    """Solves the M-equation (4.4) under the signed masses of `signed_masses`.

    It is biased if the censoring limits depend on the covariate, or the tails of `y` are never seen
    exactly. It has no sandwich: `bootstrap` gives its errors.

    Attributes:
        score: The estimator whose `ψ` and scale to use: `Huber`, `BuckleyJames` or `CustomM`.
    """

    score: FixedShape = eqx.field(default=Huber())

    def __check_init__(self) -> None:
        score = self.score
        if not isinstance(score, FixedShape) or score.taper is not None or score.anchored:
            raise ValueError(
                "score must be a Huber, a BuckleyJames or a CustomM, with no taper or location, "
                f"not {score!r}."
            )
