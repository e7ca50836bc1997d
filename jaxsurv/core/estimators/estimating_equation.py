"""The algorithm that the rank and M-estimators share: find the root of `S`, and test it.

The search begins with Gehan's equation, which of all is the surest to solve.
"""

import abc
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, NamedTuple, cast

from jaxsurv.core.data.outcomes import Outcomes, random_order
from jaxsurv.core.distributions.masses import Location
from jaxsurv.core.equation.choice import equation_of
from jaxsurv.core.equation.crossfit import Pilots, pilot_residuals
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.equation.weighting import GehanWeighting, PowerWeighting, Weighting
from jaxsurv.core.estimators.base import Capabilities, Estimate, Estimator, is_estimator
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.risk.binned import Axis, GridAnchor, fitted_axis
from jaxsurv.core.shapes import Flag, Indices, Vector
from jaxsurv.core.solver.diagnostics import Suspects, diagnose, strayed
from jaxsurv.core.solver.newton import Newton
from jaxsurv.core.solver.root import Pilot, Root, Solution, implicit_root, polish
from jaxsurv.core.stages import stepwise

PILOT_TOLERANCE = 0.1  # standard errors


def gehan_equation(problem: Problem) -> Equation:
    """Stepwise, it is in the form that other rank methods share."""
    weighting = PowerWeighting(by_risk_set=True) if stepwise() else GehanWeighting()
    return equation_of(problem, weighting, few_rows=0)


def gehan_pilot(problem: Problem) -> Pilot:
    """The problem's own start if it has one, and otherwise roughly Gehan's root."""
    if problem.start is None:
        return rough_gehan_root(problem)
    equation = gehan_equation(problem)
    axis = fitted_axis(equation.residuals(problem.origin))
    return Pilot(problem.start, equation.linearise(problem.origin, axis).pairs)


def rough_gehan_root(problem: Problem) -> Pilot:
    solver = Newton(tolerance=PILOT_TOLERANCE, final_jacobian=False)
    start = problem.origin if problem.start is None else problem.start
    end = solver.solve((gehan_equation(problem), problem.whitening), start)
    return Pilot(end.coef, end.first_pairs, end.axis.scale, end.steps)


class SmoothRoot(NamedTuple):
    """The parts of a smooth fit that have derivatives."""

    coef: Vector
    pilot: Pilots
    location: Location | None
    found: Flag


class EquationEstimator(Estimator):
    """An estimating function `S = Σ φ (x - x̄)` over events, with `x̄` the mean of the risk set."""

    supports = Capabilities(
        truncation=True,
        other_models=True,
        strata=True,
        subjects=True,
        scale=True,
        sandwich=True,
        score=True,
    )
    staged = True
    tests_by_score = True
    # Whether its score function is fitted to the residuals of a pilot fit.
    learns: ClassVar[bool] = False
    # Whether `S` is continuous between its jumps, so that a root can be precise.
    continuous: ClassVar[bool] = False

    @abc.abstractmethod
    def weighting(self, residuals: Outcomes, order: Indices | None) -> Weighting:
        """Settles the score function. If it `learns`, `order` numbers the rows at random."""

    def smooth_weighting(self, residuals: Outcomes, order: Indices | None) -> Weighting:
        """About the same `weighting`, with true derivatives in the residuals and the settings."""
        return self.weighting(residuals, order)

    def locate(self, residuals: Outcomes) -> Location | None:
        """The residuals' intercept, if the estimator defines one."""
        return None

    def estimate(self, problem: Problem) -> Estimate:
        solution = self.solve(problem)
        pilot, equation, root, learnt_at, location = solution
        far: Suspects | bool = False
        if self.learns and pilot.scale is not None:
            far = strayed(problem.whitening, pilot.coef, pilot.scale, root.sandwich.cov, root.coef)
        return Estimate(
            root.coef,
            influence=root.influence,
            sandwich=root.sandwich,
            diagnoses=diagnose(equation, problem, root, solution.pairs_at_origin, also_weak=far),
            location=location,
            pilot=learnt_at,
            steps=pilot.steps + root.steps,
            fallback=equation.weighting.fallback(),
            inflation=equation.weighting.inflation(),
            strayed=far,
            solution=solution,
        )

    def solve(self, problem: Problem) -> Solution:
        return self.solve_from(problem, gehan_pilot(problem))

    def solve_from(self, problem: Problem, pilot: Pilot, pilots: Pilots | None = None) -> Solution:
        """Starts at the `pilot`. A score is learnt there too, unless the halves have `pilots`."""
        learnt_at = pilot.coef if pilots is None else pilots
        equation = self.equation_at(problem, learnt_at)
        root = self.find_root(problem, equation, pilot.coef)
        return Solution(pilot, equation, root, learnt_at, self.locate(problem.residuals(root.coef)))

    def order(self, problem: Problem) -> Indices:
        return random_order(problem.key, problem.outcomes, problem.cluster)

    def equation_at(self, problem: Problem, pilots: Pilots) -> Equation:
        """With any score function fitted to the residuals at `pilots`."""
        order = self.order(problem) if self.learns else None
        residuals = pilot_residuals(problem.model, problem.outcomes, pilots, order)
        return self.equation(problem, self.weighting(residuals, order))

    def equation(self, problem: Problem, weighting: Weighting) -> Equation:
        """Signed so that it rises through its root. An estimator may put a fast path here."""
        return equation_of(problem, weighting, weighting.orientation())

    def find_root(self, problem: Problem, equation: Equation, start: Vector) -> Root:
        binned = Newton().solve((equation, problem.whitening), start)
        return polish(equation, problem, binned, precise=self.continuous)

    def smooth_root(self, problem: Problem, solution: Solution) -> SmoothRoot:
        """Derivatives pass through `self` and `problem`. `solution` is a constant near the root."""
        return self.smooth_root_of(
            problem, solution, lambda rows: self.smooth_weighting(rows, None)
        )

    def smooth_root_of(
        self, problem: Problem, solution: Solution, weighting: Callable[[Outcomes], Weighting]
    ) -> SmoothRoot:
        """`weighting` takes the residuals at each trial of the coefficients."""
        axis = smooth_axis(solution)
        equation = replace(solution.equation, model=problem.model, outcomes=problem.outcomes)

        def score(coef: Vector) -> Vector:
            residuals = problem.residuals(coef)
            return replace(equation, weighting=weighting(residuals)).score(coef, axis(residuals))

        coef, found = implicit_root(score, solution.root)
        return SmoothRoot(coef, coef, self.smooth_location(problem, solution, coef), found)

    def smooth_location(
        self, problem: Problem, solution: Solution, coef: Vector
    ) -> Location | None:
        """The intercept of a smooth fit, if the estimator defines one."""
        return None

    def sticks_at_ties(self, *, complete: bool) -> bool:
        return True


def smooth_axis(solution: Solution) -> Callable[[Outcomes], Axis]:
    """The cells for residuals near the solution's, which move with them and never jump."""
    return GridAnchor.of_grid(solution.equation.residuals(solution.root.coef)).axis


def with_score(method: object) -> EquationEstimator:
    if not (is_estimator(method) and method.supports.score):
        raise TypeError(
            f"method must be a rank or M-estimator such as core.Gehan(), not {method!r}."
        )
    return cast(EquationEstimator, method)
