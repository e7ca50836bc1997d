"""What the rank estimators of Lai & Ying (1991) share."""

import abc
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.equation.weighting import Point, PowerWeighting, RankWeighting, Weighting, tapered
from jaxsurv.core.estimators.estimating_equation import PILOT_TOLERANCE, EquationEstimator
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import namespace
from jaxsurv.core.risk.table import RiskTable
from jaxsurv.core.risk.taper import AnyTaper, Taper, check_taper
from jaxsurv.core.shapes import Column, Flag, Indices, Setting, Vector
from jaxsurv.core.solver.newton import Newton, NewtonState
from jaxsurv.core.solver.root import Pilot, Solution, polish
from jaxsurv.core.stages import scan


class RankEstimator(EquationEstimator, RankWeighting):
    """The base of the rank estimators, equation (1.5). For one of your own, define `rank_weight`.

    Attributes:
        taper: A `Taper`, a `PaperTaper`, or None to count every event in full.
    """

    centring = Centring.EVENTS
    taper: AnyTaper | None = eqx.field(default=Taper(), kw_only=True)

    def __check_init__(self) -> None:
        check_taper(self.taper)

    @abc.abstractmethod
    def rank_weight(self, at_risk: Column, survival: Column) -> Column:
        """An event's weight, from the weight at risk and the residuals' survival just before it.

        Under strata both are the stratum's, and `at_risk` is a share of its whole weight.
        """

    def event_weight(self, table: RiskTable) -> Column:
        return tapered(self.rank_weight, self.taper, table)

    def as_power(self) -> PowerWeighting | None:
        """The same weight, if it has that form."""
        return None

    def shared(self, point: Point) -> Weighting:
        # A subclass may have changed the weight, so it does not inherit the form.
        form = self.as_power() if "as_power" in vars(type(self)) else None
        return self if form is None else form.shared(point)

    def weighting(self, residuals: Outcomes, order: Indices | None) -> Weighting:
        return self

    def solve(self, problem: Problem) -> Solution:
        """The pilot and the method take turns in one loop, which then compiles only once."""
        if problem.start is not None:
            return super().solve(problem)

        def turn(coef: Vector, is_pilot: Flag) -> tuple[Vector, NewtonState]:
            tolerance = namespace(coef).where(is_pilot, PILOT_TOLERANCE, Newton().tolerance)
            system = self.equation(problem, _InTurn(self, is_pilot)), problem.whitening
            end = Newton(tolerance=tolerance, final_jacobian=~is_pilot).solve(system, coef)
            return end.coef, end

        ends = scan(turn, problem.origin, np.array([True, False]))
        pilot = Pilot(ends.coef[0], ends.first_pairs[0], steps=ends.steps[0])
        equation = self.equation(problem, self)
        root = polish(equation, problem, jax.tree.map(lambda leaf: leaf[1], ends), precise=False)
        return Solution(pilot, equation, root, problem.origin, None)


class _InTurn(RankWeighting):
    """Gehan's weight while `is_pilot`, and then the method's."""

    method: RankEstimator
    is_pilot: Flag

    def event_weight(self, table: RiskTable) -> Column:
        return jnp.where(self.is_pilot, table.gehan_weight, self.method.event_weight(table))

    def orientation(self) -> Setting:
        xp = namespace(self.is_pilot)
        return cast(Setting, xp.where(self.is_pilot, 1.0, self.method.orientation()))

    def shared(self, point: Point) -> Weighting:
        own = PowerWeighting(by_risk_set=True) if self.is_pilot else self.method
        return own.shared(point)
