"""Gehan's rank estimator."""

from dataclasses import replace

import equinox as eqx
from jaxtyping import Array

from jaxsurv.core.equation.crossfit import Pilots
from jaxsurv.core.equation.intervals import IntervalEquation
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.equation.weighting import PowerWeighting, Weighting
from jaxsurv.core.estimators.base import Capabilities, Estimate
from jaxsurv.core.estimators.estimating_equation import gehan_equation, gehan_pilot
from jaxsurv.core.estimators.rank import RankEstimator
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.risk.taper import AnyTaper
from jaxsurv.core.solver.diagnostics import censored_one_way
from jaxsurv.core.solver.root import Pilot, Solution


class Gehan(RankEstimator):
    """Weights each event by its risk set, so that every comparable pair of rows counts once.

    A left-censored or interval-censored row scores its conditional mean, under a spline hazard.

    Attributes:
        taper: None by default, because this weight already fades with the risk set.
    """

    name = "gehan"
    title = "Gehan rank regression"
    staged = True
    taper: AnyTaper | None = eqx.field(default=None, kw_only=True)

    @property
    def supports(self) -> Capabilities:  # type: ignore[override]
        if self._is_plain:
            return replace(super().supports, left_censoring=True, intervals=True)
        hint = "With no taper it takes left and interval censoring." * self._has_gehans_weight
        return replace(super().supports, hint=hint)

    def rank_weight(self, at_risk: Array, survival: Array) -> Array:
        return at_risk

    def as_power(self) -> PowerWeighting:
        return PowerWeighting(by_risk_set=True, taper=self.taper)

    def estimate(self, problem: Problem) -> Estimate:
        found = super().estimate(problem)
        if problem.outcomes.left is None:
            return found
        return replace(found, diagnoses=[censored_one_way(problem), *found.diagnoses])

    def solve(self, problem: Problem) -> Solution:
        if problem.outcomes.left is not None:
            imputed = replace(problem, outcomes=problem.outcomes.at_midpoints())
            return self.solve_from(problem, gehan_pilot(imputed))
        if problem.start is None and self._has_gehans_weight:
            return self.solve_from(problem, Pilot(problem.origin))
        return super().solve(problem)

    def equation_at(self, problem: Problem, pilots: Pilots) -> Equation:
        if problem.outcomes.left is None or not self._is_plain:
            return super().equation_at(problem, pilots)
        return IntervalEquation.near(pilots, problem.model, problem.outcomes)

    def equation(self, problem: Problem, weighting: Weighting) -> Equation:
        return gehan_equation(problem) if self._is_plain else super().equation(problem, weighting)

    @property
    def _is_plain(self) -> bool:
        return self.taper is None and self._has_gehans_weight

    @property
    def _has_gehans_weight(self) -> bool:
        """The fast paths have the weight built in, so a subclass that changes it loses them."""
        hooks = ("rank_weight", "event_weight", "components")
        return all(getattr(type(self), hook) is getattr(Gehan, hook) for hook in hooks)
