"""What the adaptive estimators share: they learn their score from the residuals of a Gehan fit."""

import abc
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.knots import FEWEST_EVENTS
from jaxsurv.core.equation.crossfit import Pilots, halves, pilot_residuals
from jaxsurv.core.equation.weighting import Weighting
from jaxsurv.core.estimators.estimating_equation import (
    EquationEstimator,
    SmoothRoot,
    gehan_pilot,
    rough_gehan_root,
)
from jaxsurv.core.estimators.gehan import Gehan
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.shapes import Count, Flag, Indices, Vector
from jaxsurv.core.solver.root import Solution
from jaxsurv.core.stages import scan, stage


class AdaptiveEstimator(EquationEstimator):
    """With `split`, each half of the rows has a pilot fit of its own."""

    learns = True
    tests_by_score = False
    split: bool = eqx.field(static=True, default=False, kw_only=True)

    @abc.abstractmethod
    def learn(self, residuals: Outcomes, order: Indices, *, smooth: bool) -> Weighting:
        """Fits the score to the pilots' residuals. If `smooth`, it has derivatives in them."""

    @stage
    def weighting(self, residuals: Outcomes, order: Indices | None) -> Weighting:
        assert order is not None
        return self.learn(residuals, order, smooth=False)

    def smooth_weighting(self, residuals: Outcomes, order: Indices | None) -> Weighting:
        assert order is not None
        return self.learn(residuals, order, smooth=True)

    def solve(self, problem: Problem) -> Solution:
        if problem.smooth:  # or the fit would depend on the start, which has no derivative
            problem = replace(problem, start=None)
        pilot = gehan_pilot(problem)
        if not self.split:
            return self.solve_from(problem, pilot)
        order = self.order(problem)

        def one_half(_: None, half: Count) -> tuple[None, Vector]:
            own = replace(problem, outcomes=_half(problem.outcomes, order, half))
            return None, rough_gehan_root(own).coef

        return self.solve_from(problem, pilot, scan(one_half, None, np.arange(2)))

    def smooth_root(self, problem: Problem, solution: Solution) -> SmoothRoot:
        """The pilots are smooth fits too, so derivatives pass through them and the learnt score."""
        order = self.order(problem)

        def smooth_pilot(half: Count | None) -> tuple[Pilots, Flag]:
            own = problem.outcomes if half is None else _half(problem.outcomes, order, half)
            live = replace(problem, outcomes=own, start=None)
            root = Gehan().smooth_root(live, Gehan().solve(lax.stop_gradient(live)))
            return root.coef, root.found

        pilots, found = lax.map(smooth_pilot, jnp.arange(2)) if self.split else smooth_pilot(None)
        learnt_from = pilot_residuals(problem.model, problem.outcomes, pilots, order)
        weighting = self.smooth_weighting(learnt_from, order)
        root = self.smooth_root_of(problem, solution, lambda _: weighting)
        return root._replace(pilot=pilots, found=root.found & found.all())


@stage
def _half(outcomes: Outcomes, order: Indices, half: Count) -> Outcomes:
    return outcomes.only(jnp.where(half == 0, *halves(order)))


def fallback_caveat(simpler: str, events: int) -> str:
    return (
        f"The errors' score could not be estimated, so the fit falls back to the {simpler} score. "
        f"That takes {FEWEST_EVENTS} events, in each half if the sample is split, enough "
        f"distinct residuals, and strata, if any, that are not many and small. There "
        f"are {events:,} events."
    )
