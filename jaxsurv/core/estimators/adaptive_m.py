"""The adaptive M-estimator of Kim & Lai (2000)."""

from typing import ClassVar

import equinox as eqx
from jaxtyping import Array, Bool, Int

from jaxsurv.core.estimators.m import MEstimator, MWeighting
from jaxsurv.core.kernels.sorted import sorted_cells
from jaxsurv.core.law.knots import KnotRule, SplineScore
from jaxsurv.core.numerics import Setting
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.weighting import Halves, Weighting

# 1 would do for knots fixed in advance. The rest, for choosing them, was set by simulation.
_SELECTION = 1.5


class AdaptiveM(MEstimator, KnotRule):
    """Fits a spline score to the residuals of a Gehan fit, and solves the M-equation with it.

    Attributes:
        knots: The number of interior knots, up to 10, or the rule that chooses it: `"penalised"`,
            Jin's `"jin"`, m-fold `"cv"`, or leave-one-out `"loo"` for up to 4,096 rows.
        folds: The m of `"cv"`.
        tails: `"straight"` extends the end pieces. `"zero"` is the printed basis, which is biased.
        split: Give each random half the other half's score, as in (3.1).
    """

    learns: ClassVar[bool] = True
    split: bool = eqx.field(static=True, default=False, kw_only=True)

    def prepare(self, residuals: Outcomes, order: Int[Array, " n"]) -> Weighting:
        cells = sorted_cells(residuals)
        if not self.split:
            return _SplineWeighting(self.choose(cells, residuals, order), self.taper)
        first = order % 2 == 0
        scores = (self.choose(cells, residuals.only(half), order // 2) for half in (~first, first))
        return Halves([_SplineWeighting(score, self.taper) for score in scores], first)


class _SplineWeighting(MWeighting):
    psi: SplineScore

    def fallback(self) -> Bool[Array, ""]:
        return self.psi.fallback

    def inflation(self) -> Setting:
        # Noise in the score raises its variance, yet in these rows it passes for information.
        return (1 + _SELECTION * self.psi.optimism) ** 2
