"""The two routes to slopes, a search and a closed form, and the record that both fill."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.core.equation import Equation
from jaxsurv.core.estimators.base import EquationEstimator
from jaxsurv.core.estimators.gehan import Gehan
from jaxsurv.core.estimators.weighted_least_squares import WeightedLeastSquares
from jaxsurv.core.kernels.sorted import sorted_cells
from jaxsurv.core.law.location import Location
from jaxsurv.core.law.masses import masses
from jaxsurv.core.numerics import (
    Setting,
    Vector,
)
from jaxsurv.core.outcomes import Outcomes
from jaxsurv.core.solver.basis import Basis, standardised
from jaxsurv.core.solver.solve import Solver
from jaxsurv.core.solver.status import Status
from jaxsurv.core.solver.verdict import Finding, root_findings


@dataclass
class Estimate:
    """What a method found, for standardised columns."""

    coef: Vector
    pilot: Vector
    influence: Float[Array, "p n"]
    location: Location | None
    findings: list[Finding]
    steps: Int[Array, ""]
    fallback: Bool[Array, ""]
    inflation: Setting = 1.0
    centred: bool = True


def in_closed_form(
    method: WeightedLeastSquares, columns: Float[Array, "p n"], outcomes: Outcomes
) -> Estimate:
    coef, moves, location = method.solve(columns, outcomes)
    # Events that the curve skips, or meets after reaching zero, have no weight in the fit.
    counted = masses(sorted_cells(outcomes), outcomes).seen > 0
    lost = standardised(columns, replace(outcomes, event=counted))[1].unidentified
    findings = [(lost.any(), Status.UNIDENTIFIED, lost)]
    return Estimate(coef, coef, moves, location, findings, jnp.int32(0), jnp.bool(False))


def by_search(
    method: EquationEstimator,
    columns: Float[Array, "p n"],
    outcomes: Outcomes,
    basis: Basis,
    start: Vector | None,
    order: Int[Array, " n"],
    smooth: bool,
) -> Estimate:
    predictors = columns + basis.mean[:, None] if method.anchored else columns
    solver = Solver(method, Equation(Gehan(), columns, predictors, outcomes), basis, smooth)
    search = solver.search(start, order)
    weighting = search.weighting
    return Estimate(
        coef=search.exact.coef,
        pilot=search.pilot,
        influence=search.influence,
        location=search.location,
        findings=root_findings(solver, search),
        steps=search.steps,
        fallback=weighting.fallback(),
        inflation=weighting.inflation(),
        centred=not method.anchored,
    )
