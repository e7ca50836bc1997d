"""The adaptive M-estimator of Kim & Lai (2000)."""

from collections.abc import Iterator
from dataclasses import replace

import equinox as eqx

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.knots import FEWEST_EVENTS, MOST_LOO_ROWS, KnotRule, SplineScore
from jaxsurv.core.equation.crossfit import CrossFit
from jaxsurv.core.equation.weighting import Weighting
from jaxsurv.core.estimators.base import Capabilities
from jaxsurv.core.estimators.m.base import MFamily
from jaxsurv.core.estimators.m.weighting import MWeighting
from jaxsurv.core.result import Fit
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.shapes import Flag, Indices, Setting
from jaxsurv.core.stages import stage

# The factor on the optimism. Knots fixed in advance would need 1; choosing them needs more. The
# value was tuned by simulation.
_SELECTION = 1.5


class AdaptiveM(MFamily, KnotRule):
    """Fits a spline score to the residuals of a Gehan fit, and solves the M-equation with it.

    Attributes:
        knots: The number of interior knots, up to 10, or the rule that chooses it: `"penalised"`,
            Jin's `"jin"`, m-fold `"cv"`, or leave-one-out `"loo"` for up to 4,096 rows.
        folds: The m of `"cv"`.
        tails: `"straight"` extends the end pieces. `"zero"` is the printed basis, which is biased.
        split: Give each random half the other half's score, as in (3.1).
    """

    name = "adaptive"
    title = "Adaptive M-regression"
    learns = True
    tests_by_score = False
    split: bool = eqx.field(static=True, default=False, kw_only=True)

    @property
    def supports(self) -> Capabilities:  # type: ignore[override]
        if self.knots != "loo":
            return MFamily.supports
        hint = "The limit is for knots 'loo' alone: choose them by 'penalised' or 'cv'."
        return replace(MFamily.supports, most_rows=MOST_LOO_ROWS, hint=hint)

    @property
    def knot_rule(self) -> KnotRule:  # type: ignore[override]
        return self

    @stage
    def weighting(self, residuals: Outcomes, order: Indices | None) -> Weighting:
        assert order is not None
        cells = sorted_cells(residuals)
        if not self.split:
            return _SplineWeighting(self.choose(cells, residuals, order), self.taper)
        first = order % 2 == 0
        scores = (self.choose(cells, residuals.only(half), order // 2) for half in (~first, first))
        return CrossFit([_SplineWeighting(score, self.taper) for score in scores], first)

    def caveats(self, fit: Fit, *, events: int, complete: bool) -> Iterator[str]:
        if fit.fallback:
            yield fallback_caveat("Buckley-James", events)
        if self.tails == "zero":
            yield (
                "Zero tails are the paper's printed basis, for comparison only: the score is "
                "biased and the intervals are much too short. Use straight tails."
            )


def fallback_caveat(simpler: str, events: int) -> str:
    return (
        f"The errors' score could not be estimated, so the fit falls back to the {simpler} score. "
        f"That takes {FEWEST_EVENTS} events, in each half if the sample is split, and enough "
        f"distinct residuals; there are {events:,} events."
    )


class _SplineWeighting(MWeighting):
    psi: SplineScore

    def fallback(self) -> Flag:
        return self.psi.fallback

    def inflation(self) -> Setting:
        # The spline was fitted to these same rows, so the sandwich is too small.
        return (1 + _SELECTION * self.psi.optimism) ** 2
