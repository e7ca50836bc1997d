"""The adaptive rank estimator of Lai & Ying (1991), section 3."""

from collections.abc import Iterable
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.kernel import Tabulated, efficient_weight
from jaxsurv.core.equation.crossfit import CrossFit
from jaxsurv.core.equation.weighting import CellWeights, Marks, TableWeighting, Weighting
from jaxsurv.core.estimators.adaptive import fallback_caveat
from jaxsurv.core.estimators.adaptive_kernel import KernelEstimator
from jaxsurv.core.numerics import safe_divide
from jaxsurv.core.result import Fit
from jaxsurv.core.risk.table import RiskTable
from jaxsurv.core.risk.taper import AnyTaper, Taper, check_taper, taper_weights
from jaxsurv.core.shapes import Flag, Indices, Rows, Scalar


class AdaptiveRank(KernelEstimator):
    """Weights each random half's events by `λ'/λ`, from the other half's kernel hazard `λ`.

    If either half has under 20 events, or there are many small strata, the weight is log-rank's.

    Attributes:
        bandwidth: The kernel's half-width, in the units of `y`. By default, a rule of thumb.
        smooth_twice: Smooth `λ'/λ` with the kernel again, as in (3.13).
        split: Give each half its own pilot, as in (3.8). By default they share one.
        taper: As for the other rank estimators. Its `n` is that of both halves, as in (3.3).
    """

    name = "adaptive-rank"
    title = "Adaptive rank regression"
    taper: AnyTaper | None = eqx.field(default=Taper(), kw_only=True)

    def __check_init__(self) -> None:
        check_taper(self.taper)

    def learn(self, residuals: Outcomes, order: Indices, *, smooth: bool) -> Weighting:
        estimates, few = self.kernels(residuals, order, smooth=smooth)
        weights = (efficient_weight(one, smooth_twice=self.smooth_twice) for one in estimates)
        rows = residuals.row_count
        return CrossFit([_KernelWeighting(one, few, self.taper, rows) for one in weights], order)

    def caveats(self, fit: Fit, *, events: int, complete: bool) -> Iterable[str]:
        return [fallback_caveat("log-rank", events)] if fit.fallback else []


class _KernelWeighting(TableWeighting):
    weight: Tabulated
    few_events: Flag
    taper: AnyTaper | None
    total_rows: Scalar

    def marks(self, residuals: Outcomes) -> Rows:
        return jnp.where(self.few_events, 1, self.weight(residuals.y))

    def on_table(self, table: RiskTable, marks: Marks | None) -> CellWeights:
        assert marks is not None
        taper = taper_weights(self.taper, replace(table, total_rows=self.total_rows))
        taper = jnp.where(table.occupied, taper, 0)
        increments = taper * safe_divide(marks.totals, table.at_risk, table.occupied)
        return CellWeights(None, increments, taper)

    def fallback(self) -> Flag:
        return self.few_events
