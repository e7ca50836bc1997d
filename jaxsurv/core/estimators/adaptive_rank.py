"""The adaptive rank estimator of Lai & Ying (1991), section 3."""

from collections.abc import Iterable

import equinox as eqx
import jax.numpy as jnp

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.kernel import KernelEstimate, efficient_weight, kernel_estimate
from jaxsurv.core.distributions.knots import FEWEST_EVENTS
from jaxsurv.core.distributions.masses import masses
from jaxsurv.core.equation.crossfit import CrossFit
from jaxsurv.core.equation.weighting import ScoreComponents, Weighting
from jaxsurv.core.estimators.adaptive_m import fallback_caveat
from jaxsurv.core.estimators.estimating_equation import EquationEstimator
from jaxsurv.core.numerics import safe_divide
from jaxsurv.core.result import Fit
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import Cells, risk_table
from jaxsurv.core.risk.taper import AnyTaper, Taper, check_taper, taper_weights
from jaxsurv.core.shapes import Flag, Indices, Setting
from jaxsurv.core.stages import stage
from jaxsurv.core.tracing import check_positive


class AdaptiveRank(EquationEstimator):
    """Weights each random half's events by `λ'/λ`, from the other half's kernel hazard `λ`.

    If either half has under 20 events, the weight is log-rank's.

    Attributes:
        bandwidth: The kernel's half-width, in the units of `y`. By default, a rule of thumb.
        taper: As for the other rank estimators.
    """

    name = "adaptive-rank"
    title = "Adaptive rank regression"
    learns = True
    tests_by_score = False
    bandwidth: Setting | None = eqx.field(default=None, kw_only=True)
    taper: AnyTaper | None = eqx.field(default=Taper(), kw_only=True)

    def __check_init__(self) -> None:
        check_taper(self.taper)
        check_positive("bandwidth", self.bandwidth)

    @stage
    def weighting(self, residuals: Outcomes, order: Indices | None) -> Weighting:
        assert order is not None
        cells, first = sorted_cells(residuals), order % 2 == 0
        others = [residuals.only(half) for half in (~first, first)]
        few = jnp.minimum(*(half.event_count for half in others)) < FEWEST_EVENTS
        estimates = (kernel_estimate(masses(cells, half), self.bandwidth) for half in others)
        return CrossFit([_KernelWeighting(one, few, self.taper) for one in estimates], first)

    def caveats(self, fit: Fit, *, events: int, complete: bool) -> Iterable[str]:
        return [fallback_caveat("log-rank", events)] if fit.fallback else []


class _KernelWeighting(Weighting):
    estimate: KernelEstimate
    few_events: Flag
    taper: AnyTaper | None

    def components(self, cells: Cells, residuals: Outcomes) -> list[ScoreComponents]:
        table = risk_table(cells, residuals)
        weight = jnp.where(self.few_events, 1, efficient_weight(self.estimate, residuals.y))
        taper = jnp.where(table.occupied, taper_weights(self.taper, table), 0)
        totals = cells.exit.tally(residuals.event_weights * weight, cells.size)
        increments = taper * safe_divide(totals, table.at_risk, table.occupied)
        return [
            ScoreComponents(cells, residuals, table, weight * cells.exit.read(taper), increments)
        ]

    def fallback(self) -> Flag:
        return self.few_events
