"""The M-estimator of Ren & Gu (1997): the root of (4.4) under the signed masses (4.3)."""

from collections.abc import Iterator
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.masses import Distribution, Location
from jaxsurv.core.distributions.npmle.masses import npmle
from jaxsurv.core.estimators.base import Estimate, Estimator
from jaxsurv.core.estimators.huber import Huber
from jaxsurv.core.estimators.m.base import FixedShape
from jaxsurv.core.estimators.ren_gu.functional import MEquation, checked_score
from jaxsurv.core.estimators.ren_gu.masses import SUPPORTS, joint_masses
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import epsilon
from jaxsurv.core.result import Fit
from jaxsurv.core.solver.diagnostics import censored_one_way
from jaxsurv.core.solver.status import Diagnosis, Status

_UNSEEN_TAILS = 0.05


class RenGu(Estimator):
    """Solves the M-equation (4.4) under the signed masses of `signed_masses`.

    It is biased if the censoring limits depend on the covariate, or the tails of `y` are never seen
    exactly. It has no sandwich: `bootstrap` gives its errors.

    Attributes:
        score: The estimator whose `ψ` and scale to use: `Huber`, `BuckleyJames` or `CustomM`.
    """

    name = "ren-gu"
    title = "Ren-Gu regression"
    supports = SUPPORTS
    score: FixedShape = eqx.field(default=Huber())

    def __check_init__(self) -> None:
        checked_score(self.score)

    @property
    def intercept_is(self) -> str:  # type: ignore[override]
        return self.score.intercept_is

    def estimate(self, problem: Problem) -> Estimate:
        return _by_signed_masses(self.score, problem)

    def caveats(self, fit: Fit, *, events: int, complete: bool) -> Iterator[str]:
        if (unseen := float(fit.unseen_tail or 0)) > _UNSEEN_TAILS:
            yield (
                f"The tails of the times are never seen exactly: {unseen:.0%} of their "
                "distribution lies outside the range of the exact times. The Ren-Gu slope is then "
                'biased, however many rows there are. Use the method "huber" or "buckley-james".'
            )


def _by_signed_masses(score: FixedShape, problem: Problem) -> Estimate:
    outcomes = problem.outcomes
    equation = MEquation.under(joint_masses(problem.columns, outcomes))
    start, y = equation.least_squares(), equation.y
    errors = _distribution(problem.residuals(start[1:]))
    found = score.location_of(errors)
    psi = score.psi_about(replace(found, centre=jnp.zeros_like(found.centre)))
    spread = errors.mean(jnp.abs(errors.values - errors.average()))
    size = jnp.where(spread > 1e3 * epsilon(y) * jnp.abs(y).max(), spread, 1)
    line, converged, steps = equation.root(psi, start, size)

    # The fit is biased if the tails of y itself are unseen, whatever those of the residuals.
    location = Location(line[0], found.scale, _distribution(outcomes).unseen, found.collapsed)
    diagnoses = [censored_one_way(problem), Diagnosis.of(Status.NO_ROOT, ~converged[None])]
    return Estimate(line[1:], diagnoses=diagnoses, location=location, steps=steps)


def _distribution(outcomes: Outcomes) -> Distribution:
    return npmle(outcomes).distribution()
