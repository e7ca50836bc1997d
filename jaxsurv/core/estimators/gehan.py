"""Gehan's rank estimator."""

import equinox as eqx
from jaxtyping import Array

from jaxsurv.core.equation.score import Equation
from jaxsurv.core.equation.weighting import PowerWeighting, Weighting
from jaxsurv.core.estimators.estimating_equation import gehan_equation
from jaxsurv.core.estimators.rank import RankEstimator
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.risk.taper import AnyTaper
from jaxsurv.core.solver.root import Pilot, Solution


class Gehan(RankEstimator):
    """Weights each event by its risk set, so that every comparable pair of rows counts once.

    Attributes:
        taper: None by default, because this weight already fades with the risk set.
    """

    name = "gehan"
    title = "Gehan rank regression"
    taper: AnyTaper | None = eqx.field(default=None, kw_only=True)

    def rank_weight(self, at_risk: Array, survival: Array) -> Array:
        return at_risk

    def as_power(self) -> PowerWeighting:
        return PowerWeighting(by_risk_set=True, taper=self.taper)

    def solve(self, problem: Problem) -> Solution:
        if problem.start is None and self._has_gehans_weight:
            return self.solve_from(problem, Pilot(problem.origin))
        return super().solve(problem)

    def equation(self, problem: Problem, weighting: Weighting) -> Equation:
        if self.taper is None and self._has_gehans_weight:
            return gehan_equation(problem)
        return super().equation(problem, weighting)

    @property
    def _has_gehans_weight(self) -> bool:
        """The fast paths have the weight built in, so a subclass that changes it loses them."""
        hooks = ("rank_weight", "event_weight", "components")
        return all(getattr(type(self), hook) is getattr(Gehan, hook) for hook in hooks)
