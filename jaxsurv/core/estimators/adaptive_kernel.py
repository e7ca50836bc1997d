"""The adaptive M-estimator of Lai & Ying (1994), (5.6) to (5.8), whose score is a kernel's."""

from collections.abc import Iterator
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.kernel import (
    KernelEstimate,
    Tabulated,
    efficient_score,
    kernel_estimate,
)
from jaxsurv.core.distributions.knots import FEWEST_EVENTS
from jaxsurv.core.equation.crossfit import CrossFit, halves
from jaxsurv.core.equation.weighting import Weighting
from jaxsurv.core.estimators.adaptive import AdaptiveEstimator, fallback_caveat
from jaxsurv.core.estimators.m.base import MFamily
from jaxsurv.core.estimators.m.weighting import MWeighting
from jaxsurv.core.result import Fit
from jaxsurv.core.risk.sorted import rounded_cells
from jaxsurv.core.shapes import Flag, Indices, Setting
from jaxsurv.core.tracing import check_positive


class KernelEstimator(AdaptiveEstimator):
    """Scores each random half by the other half's kernel hazard."""

    bandwidth: Setting | None = eqx.field(default=None, kw_only=True)
    smooth_twice: bool = eqx.field(static=True, default=False, kw_only=True)

    def __check_init__(self) -> None:
        check_positive("bandwidth", self.bandwidth)

    def kernels(
        self, residuals: Outcomes, order: Indices, *, smooth: bool
    ) -> tuple[list[KernelEstimate], Flag]:
        """The estimate that each half is to use, and whether either rests on too few events.

        Strata, each about its own centre, share one estimate.
        """
        strata, residuals = residuals.strata, replace(residuals, strata=None)
        cells = None if smooth else rounded_cells(residuals)
        others = [residuals.only(half) for half in halves(order)[::-1]]
        few = jnp.minimum(*(half.event_count for half in others)) < FEWEST_EVENTS
        if strata is not None:  # a small stratum's centre would tie the weight to its outcomes
            few |= strata.crowded
        return [kernel_estimate(cells, half, self.bandwidth) for half in others], few


class AdaptiveKernelM(KernelEstimator, MFamily):
    """Solves each random half's M-equation with the other half's kernel score, `λ - λ'/λ`.

    If either half has under 20 events, the score is Buckley and James's.

    Attributes:
        bandwidth: The kernel's half-width, in the units of `y`. By default, a rule of thumb.
        smooth_twice: Smooth `λ'/λ` with the kernel again, as in the paper.
        split: Give each half its own pilot, as in the paper. By default they share one.
    """

    name = "adaptive-kernel"
    title = "Adaptive M-regression with a kernel score"

    def learn(self, residuals: Outcomes, order: Indices, *, smooth: bool) -> Weighting:
        estimates, few = self.kernels(residuals, order, smooth=smooth)
        scores = (efficient_score(one, smooth_twice=self.smooth_twice) for one in estimates)
        return CrossFit([_KernelWeighting(_Score(one, few), self.taper) for one in scores], order)

    def caveats(self, fit: Fit, *, events: int, complete: bool) -> Iterator[str]:
        yield from super().caveats(fit, events=events, complete=complete)
        if fit.fallback:
            yield fallback_caveat("Buckley-James", events)


class _Score(eqx.Module):
    learnt: Tabulated
    few_events: Flag

    def __call__(self, residuals: Array) -> Array:
        return jnp.where(self.few_events, residuals, self.learnt(residuals))


class _KernelWeighting(MWeighting):
    psi: _Score

    def fallback(self) -> Flag:
        return self.psi.few_events
