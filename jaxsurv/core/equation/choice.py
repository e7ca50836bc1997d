"""The form of equation that suits a problem."""

from jaxsurv.core.equation.cell_sums import CellSums
from jaxsurv.core.equation.score import Equation
from jaxsurv.core.equation.stratified import StratifiedEquation
from jaxsurv.core.equation.weighting import Weighting
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.shapes import Setting
from jaxsurv.core.stages import stepwise

_FEW_ROWS = 4096  # up to here, sums by cell save most weightings no time


def equation_of(
    problem: Problem, weighting: Weighting, sign: Setting = 1.0, *, few_rows: int = _FEW_ROWS
) -> Equation:
    """By `CellSums` where it applies, unless there are only a `few_rows`.

    It would gather a smooth fit's rows onto one device, and share no stage with another method.
    """
    parts = weighting, problem.model, problem.outcomes, sign
    by_cell = problem.model.linear and bool(weighting.by_cell())
    by_cell &= problem.outcomes.y.size > few_rows and not (problem.smooth or stepwise())
    kind = CellSums if by_cell else Equation
    if problem.outcomes.strata is None:
        return kind(*parts)
    return StratifiedEquation(*parts, binned_by=kind)
