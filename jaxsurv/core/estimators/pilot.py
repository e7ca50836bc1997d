"""A search begins with Gehan's equation, which of all is the surest to solve."""

from typing import NamedTuple

from jaxtyping import Array, Int

from jaxsurv.core.distributions.location import Location
from jaxsurv.core.equation.gehan import GehanSums, GehanWeighting
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.models.centring import Centring
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import Scalar, Vector
from jaxsurv.core.risk.binned import fitted_axis
from jaxsurv.core.solver.newton import Newton
from jaxsurv.core.solver.root import Root

PILOT_TOLERANCE = 0.1  # standard errors


class Pilot(NamedTuple):
    """Where the search for a method's own root begins.

    Attributes:
        pairs: The comparable pairs at the problem's origin, unless that is where it begins.
        scale: The residuals' scale, if `coef` is Gehan's root.
    """

    coef: Vector
    pairs: Scalar | None = None
    scale: Scalar | None = None
    steps: Int[Array, ""] | int = 0


class Solution(NamedTuple):
    """A solved equation. `learnt_at` is where its score function was last fitted to residuals."""

    pilot: Pilot
    equation: Equation
    root: Root
    learnt_at: Vector
    location: Location | None

    @property
    def pairs_at_origin(self) -> Scalar:
        return self.root.newton.first_pairs if self.pilot.pairs is None else self.pilot.pairs


def gehan_equation(problem: Problem) -> Equation:
    """By sums over cells where they apply. Their blocks would gather a smooth fit's sharded rows."""
    by_cell = problem.model.linear and problem.centring is not Centring.COLUMNS_ONLY
    kind = GehanSums if by_cell and not problem.smooth else Equation
    return kind(GehanWeighting(), problem.model, problem.outcomes)


def gehan_pilot(problem: Problem) -> Pilot:
    """The problem's own start if it has one, and otherwise roughly Gehan's root."""
    equation, origin = gehan_equation(problem), problem.origin
    if problem.start is not None:
        axis = fitted_axis(equation.residuals(origin))
        return Pilot(problem.start, equation.linearise(origin, axis).pairs)
    solver = Newton(tolerance=PILOT_TOLERANCE, final_jacobian=False)
    end = solver.solve((equation, problem.whitening), origin)
    return Pilot(end.coef, end.first_pairs, end.axis.scale, end.steps)
