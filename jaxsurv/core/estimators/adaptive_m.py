"""The adaptive M-estimator of Kim & Lai (2000)."""

from collections.abc import Iterator
from dataclasses import replace

from jax import lax

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.cross_validation import MOST_LOO_ROWS
from jaxsurv.core.distributions.knots import KnotRule, SplineScore
from jaxsurv.core.equation.crossfit import CrossFit, halves
from jaxsurv.core.equation.weighting import Weighting
from jaxsurv.core.estimators.adaptive import AdaptiveEstimator, fallback_caveat
from jaxsurv.core.estimators.base import Capabilities
from jaxsurv.core.estimators.m.base import MFamily
from jaxsurv.core.estimators.m.weighting import MWeighting
from jaxsurv.core.result import Fit
from jaxsurv.core.risk.sorted import rounded_cells
from jaxsurv.core.shapes import Flag, Indices, Setting

# The factors on the optimism, tuned by simulation. Knots fixed in advance would need 1, or none
# under a split. Choosing them on the rows that they score needs more, the noisier the rule is.
_SELECTION, _IMPUTED_SELECTION, _OTHER_HALF_SELECTION = 1.5, 3.0, 0.75


class AdaptiveM(AdaptiveEstimator, MFamily, KnotRule):
    """Fits a spline score to the residuals of a Gehan fit, and solves the M-equation with it.

    Attributes:
        knots: The number of interior knots, up to 10, or the rule that chooses it: `"penalised"`,
            Jin's `"jin"`, m-fold `"cv"` or `"imputed-cv"`, leave-one-out `"loo"` for up to 4,096
            rows, or with a split `"other-half"`.
        folds: The m of `"cv"` and `"imputed-cv"`.
        tails: `"straight"` extends the end pieces. `"zero"` is the printed basis, which is biased.
        degree: 1 for a linear spline, and 3 for a natural cubic. By default it is cubic under the
            penalised rule with straight tails, and otherwise linear, as in the paper.
        most_knots: The most that a rule may choose. By default `0.92 · events^(1/3)`, up to 10.
        split: Give each random half its own pilot, and the other half's score, as in (3.1).
    """

    name = "adaptive"
    title = "Adaptive M-regression"

    def __check_init__(self) -> None:
        if self.knots == "other-half" and not self.split:
            raise ValueError("The knots 'other-half' need a split sample: turn split on.")

    @property
    def supports(self) -> Capabilities:  # type: ignore[override]
        if self.knots != "loo":
            return super().supports
        hint = "The limit is for knots 'loo' alone: choose them by 'penalised' or 'cv'."
        return replace(super().supports, subjects=False, most_rows=MOST_LOO_ROWS, hint=hint)

    @property
    def knot_rule(self) -> KnotRule:  # type: ignore[override]
        # Without a split, scoring each half on the other is two-fold cross-validation.
        knots, folds = ("cv", 2) if self.knots == "other-half" else (self.knots, self.folds)
        shape = {"tails": self.tails, "degree": self.degree, "most_knots": self.most_knots}
        return KnotRule(knots=knots, folds=folds, **shape)  # type: ignore[arg-type]

    def learn(self, residuals: Outcomes, order: Indices, *, smooth: bool) -> Weighting:
        cells = rounded_cells(lax.stop_gradient(residuals) if smooth else residuals)
        if not self.split:
            score = self.choose(cells, residuals, order, smooth=smooth)
            return _SplineWeighting(score, self.taper, self._selection)
        first, second = (residuals.only(half) for half in halves(order))
        scores = (
            self.choose(cells, learnt_from, order // 2, other_half=scored, smooth=smooth)
            for scored, learnt_from in ((first, second), (second, first))
        )
        parts = [_SplineWeighting(score, self.taper, self._selection) for score in scores]
        return CrossFit([*parts], order)

    @property
    def _selection(self) -> float:
        if self.split:
            return _OTHER_HALF_SELECTION if self.knots == "other-half" else 0.0
        return _IMPUTED_SELECTION if self.knots == "imputed-cv" else _SELECTION

    def caveats(self, fit: Fit, *, events: int, complete: bool) -> Iterator[str]:
        yield from super().caveats(fit, events=events, complete=complete)
        if fit.fallback:
            yield fallback_caveat("Buckley-James", events)
        if self.tails == "zero":
            yield (
                "Zero tails are the paper's printed basis, for comparison only: the score is "
                "biased and the intervals are much too short. Use straight tails."
            )


class _SplineWeighting(MWeighting):
    psi: SplineScore
    selection: Setting

    def fallback(self) -> Flag:
        return self.psi.fallback

    def inflation(self) -> Setting:
        # The spline was fitted to these same rows, so the sandwich is too small.
        return (1 + self.selection * self.psi.optimism) ** 2
