"""The adaptive rank estimator of Lai & Ying (1991), section 3."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxsurv.core.estimators.base import EquationEstimator
from jaxsurv.core.kernels.sorted import sorted_cells
from jaxsurv.core.kernels.table import Cells, risk_table
from jaxsurv.core.law.kernel import KernelEstimate, kernel_estimate
from jaxsurv.core.law.knots import FEWEST_EVENTS
from jaxsurv.core.law.masses import masses
from jaxsurv.core.numerics import Setting, known, ratio
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.taper import AnyTaper, Taper, check_taper, taper_weights
from jaxsurv.core.weighting import Halves, Terms, Weighting


class AdaptiveRank(EquationEstimator):
    """Weights each random half's events by `λ'/λ`, from the other half's kernel hazard `λ`.

    If either half has under 20 events, the weight is log-rank's.

    Attributes:
        bandwidth: The kernel's half-width, in the units of `y`. By default, a rule of thumb.
        taper: As for the other rank estimators.
    """

    learns: ClassVar[bool] = True
    bandwidth: Setting | None = eqx.field(default=None, kw_only=True)
    taper: AnyTaper | None = eqx.field(default=Taper(), kw_only=True)

    def __check_init__(self) -> None:
        check_taper(self.taper)
        if known(self.bandwidth) and not 0 < self.bandwidth < jnp.inf:
            raise ValueError(f"bandwidth must be positive, not {self.bandwidth}.")

    def prepare(self, residuals: Outcomes, order: Int[Array, " n"]) -> Weighting:
        cells, first = sorted_cells(residuals), order % 2 == 0
        others = [residuals.only(half) for half in (~first, first)]
        few = jnp.minimum(*(half.event_count for half in others)) < FEWEST_EVENTS
        estimates = (kernel_estimate(masses(cells, half), self.bandwidth) for half in others)
        return Halves([_KernelWeighting(one, few, self.taper) for one in estimates], first)


class _KernelWeighting(Weighting):
    estimate: KernelEstimate
    few_events: Bool[Array, ""]
    taper: AnyTaper | None

    def terms(self, cells: Cells, residuals: Outcomes) -> list[Terms]:
        table = risk_table(cells, residuals)
        weight = jnp.where(self.few_events, 1, self.estimate._efficient_weight(residuals.y))
        taper = jnp.where(table.occupied, taper_weights(self.taper, table), 0)
        totals = cells.exit.tally(residuals.event_weights * weight, cells.size)
        increments = taper * ratio(totals, table.at_risk, table.occupied)
        return [Terms(cells, residuals, table, weight * cells.exit.read(taper), increments)]

    def fallback(self) -> Bool[Array, ""]:
        return self.few_events
