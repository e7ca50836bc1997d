"""The record that every route to slopes fills, and two routes: a search and a closed form."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsurv.core.equation import Equation
from jaxsurv.core.estimators.base import EquationEstimator
from jaxsurv.core.estimators.gehan import Gehan
from jaxsurv.core.estimators.weighted_least_squares import WeightedLeastSquares
from jaxsurv.core.gehan_sums import GehanSums
from jaxsurv.core.kernels.sorted import sorted_cells
from jaxsurv.core.law.location import Location
from jaxsurv.core.law.masses import masses
from jaxsurv.core.numerics import Setting, Vector
from jaxsurv.core.outcomes import random_order
from jaxsurv.core.solver.basis import standardised
from jaxsurv.core.solver.problem import Problem
from jaxsurv.core.solver.solve import Search, Solver
from jaxsurv.core.solver.status import Status
from jaxsurv.core.solver.verdict import Finding, root_findings


@dataclass
class Estimate:
    """What a method found, for standardised columns. `influence` is None if it has no sandwich."""

    coef: Vector
    pilot: Vector
    influence: Float[Array, "p n"] | None
    location: Location | None
    findings: list[Finding]
    steps: Int[Array, ""]
    fallback: Bool[Array, ""] | bool = False
    inflation: Setting = 1.0
    search: Search | None = None


def in_closed_form(method: WeightedLeastSquares, problem: Problem) -> Estimate:
    columns, outcomes = problem.columns, problem.outcomes
    coef, moves, location = method.solve(columns, outcomes)
    # Events that the curve skips, or meets after reaching zero, have no weight in the fit.
    counted = masses(sorted_cells(outcomes), outcomes).seen > 0
    lost = standardised(columns, replace(outcomes, event=counted))[1].unidentified
    findings = [(lost.any(), Status.UNIDENTIFIED, lost)]
    return Estimate(coef, coef, moves, location, findings, jnp.int32(0))


def by_search(
    method: EquationEstimator,
    problem: Problem,
    start: Vector | None,
    key: PRNGKeyArray | None,
    smooth: bool,
) -> Estimate:
    kind = Equation if smooth or problem.anchored else GehanSums
    gehan = kind(Gehan(), problem.columns, problem.predictors, problem.outcomes)
    solver = Solver(method, gehan, problem.basis, smooth)
    search = solver.search(start, random_order(key, problem.outcomes, problem.cluster))
    return Estimate(
        coef=search.exact.coef,
        pilot=search.pilot,
        influence=search.influence,
        location=search.location,
        findings=root_findings(solver, search),
        steps=search.steps,
        fallback=search.equation.weighting.fallback(),
        inflation=search.equation.weighting.inflation(),
        search=search,
    )
