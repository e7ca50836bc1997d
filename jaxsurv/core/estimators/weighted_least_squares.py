"""The weighted least-squares estimator that Kim & Lai (2000) compare theirs with."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp

from jaxsurv.core.distributions.masses import Location, Masses, masses
from jaxsurv.core.equation.sandwich import influence_on_root
from jaxsurv.core.estimators.base import Capabilities, Estimate, Estimator
from jaxsurv.core.models.centring import centred, unidentified
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import matmul, normalised
from jaxsurv.core.result import Fit
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.shapes import Rows, Vector
from jaxsurv.core.solver.status import Diagnosis, Status


class WeightedLeastSquares(Estimator):
    """Least squares on the events, each weighted by its mass in the product-limit curve of `y`.

    It needs no iteration, but is biased unless entry and censoring are independent of the
    covariates and the whole range of `y` can be seen.
    """

    name = "weighted-least-squares"
    title = "Weighted least-squares regression"
    supports = Capabilities(truncation=True, sandwich=True)

    def estimate(self, problem: Problem) -> Estimate:
        columns, outcomes = problem.columns, problem.outcomes
        cells = sorted_cells(outcomes)

        def solve(weights: Rows) -> tuple[Vector, Masses]:
            curve = masses(cells, outcomes.perturbed(weights))
            mass = normalised(curve.seen)
            (x, x_mean), (y, y_mean) = centred(columns, mass), centred(outcomes.y, mass)
            coef = jnp.linalg.solve(matmul(x * mass, x.T), matmul(x * mass, y))
            return jnp.append(coef, y_mean - matmul(coef, x_mean)), curve

        line, change, curve = jax.linearize(solve, outcomes.weights, has_aux=True)
        coef, intercept = line[:-1], line[-1]
        influence = influence_on_root(
            change, outcomes.weights, -jnp.eye(line.size, dtype=line.dtype)
        )
        level = jax.grad(problem.model.level)(coef, outcomes)
        # Events that the curve skips, or meets after reaching zero, have no weight in the fit.
        lost = unidentified(columns, outcomes, curve.seen > 0)
        return Estimate(
            coef,
            influence=influence[:-1],
            intercept_influence=influence[-1] - matmul(level, influence[:-1]),
            diagnoses=[Diagnosis.of(Status.UNIDENTIFIED, lost)],
            location=Location(intercept, jnp.ones_like(intercept), curve.unseen, curve.collapsed),
        )

    def caveats(self, fit: Fit, *, events: int, complete: bool) -> Iterator[str]:
        if not complete:
            yield (
                "Weighted least squares is biased unless entry and censoring are independent of "
                "the covariates, and the whole range of times can be seen. The other methods need "
                "neither."
            )
