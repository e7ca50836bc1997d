"""A right-censored covariate: the M-functional of Dabrowska's (1988) estimate (Corollary 3.3)."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.distributions.masses import Location, masses
from jaxsurv.core.equation.sandwich import influence_on_root
from jaxsurv.core.estimators.base import Capabilities, Estimate, Estimator, Needs
from jaxsurv.core.estimators.by_row import aligned
from jaxsurv.core.estimators.huber import Huber
from jaxsurv.core.estimators.m.base import FixedShape
from jaxsurv.core.estimators.ren_gu.functional import MEquation, checked_score
from jaxsurv.core.estimators.ren_gu.masses import SignedMasses
from jaxsurv.core.models.centring import unidentified
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import nan_unless, normalised, safe_divide
from jaxsurv.core.ranks import ranked
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.shapes import Flag, Mask, Rows, Scalar, Vector
from jaxsurv.core.solver.status import Diagnosis, Status
from jaxsurv.core.tracing import as_leaf, compiled, refuse_derivative

_SUPPORTS = Capabilities(sandwich=True, several_slopes=False, most_rows=4096)

Grid = Float[Array, "k m"]

_step_function = refuse_derivative(
    "Dabrowska's estimate is a step function of the times and the covariate. Differentiate "
    "core.dabrowska_masses in the weights alone."
)


class CensoredCovariate(Estimator):
    """Fits a line where the one covariate is right censored too, under `dabrowska_masses`.

    The two censoring limits may depend on each other, but not on the covariate or the time. It is
    biased if the longest times are never seen: `Fit.unseen_tail` is their share.

    Attributes:
        covariate_event: 1 or True where the covariate is `x`, and 0 or False where it exceeds `x`.
        score: The estimator whose `ψ` to use, as for `m_functional`.
    """

    title = "Ren-Gu regression with a censored covariate"
    supports = _SUPPORTS
    covariate_event: ArrayLike = eqx.field(converter=as_leaf)
    score: FixedShape = eqx.field(default=Huber(), kw_only=True)

    def __check_init__(self) -> None:
        checked_score(self.score)

    @property
    def holds_rows(self) -> str:
        return "Predictions and checks would take the covariate as exact. Use core.fit."

    def estimate(self, problem: Problem) -> Estimate:
        outcomes, x = problem.outcomes, problem.columns
        seen, valid = _seen(self.covariate_event, outcomes)

        def equation(weights: Rows) -> MEquation:
            return MEquation.under(_masses(x[0], seen, outcomes.perturbed(weights)))

        here = equation(outcomes.weights)
        line, converged, steps, psi = here.solved(self.score)

        def excess(weights: Rows) -> Vector:
            return -equation(weights)(psi, line)[0]

        inverse = jnp.linalg.inv(here(psi, line)[1])
        influence = influence_on_root(excess, outcomes.weights, inverse)
        through_slope = problem.model.level(jnp.ones(1, line.dtype), outcomes) * influence[1]
        diagnoses = [
            Diagnosis(Status.INVALID_INPUT, ~valid, jnp.zeros(1, bool)),
            Diagnosis.of(Status.UNIDENTIFIED, unidentified(x, outcomes, seen & outcomes.event)),
        ]
        location = Location(line[0], jnp.ones_like(line[0]), _unseen(outcomes), jnp.bool(False))
        return Estimate(
            line[1:],
            converged=converged,
            influence=influence[1:],
            intercept_influence=influence[0] - through_slope,
            diagnoses=diagnoses,
            location=location,
            steps=steps,
        )


@compiled()
def dabrowska_masses(sample: Sample, covariate_event: ArrayLike) -> SignedMasses:
    """The joint distribution of a time and one covariate, both right censored (Dabrowska 1988).

    Mass beyond the last time is put on it. Mass beyond the last covariate value is left out.

    Args:
        sample: The rows.
        covariate_event: 1 or True where the covariate is `x`, and 0 or False where it exceeds `x`.

    Returns:
        The masses, on the grid of the covariate and the times. NaN if a row is invalid.
    """
    rows, covariate_event = _step_function((replace(sample, weights=None), covariate_event))
    columns, outcomes = unpack(replace(rows, weights=sample.weights))
    if refusal := _SUPPORTS.refusal(Needs.of_rows(outcomes, len(columns))):
        raise ValueError(f"Dabrowska's estimate {refusal}.")
    seen, valid = _seen(covariate_event, outcomes)
    found = _masses(columns[0], seen, outcomes)
    return replace(
        found, mass=nan_unless(valid & outcomes.used.any(), found.mass, inputs=sample.weights)
    )


def _seen(covariate_event: ArrayLike, outcomes: Outcomes) -> tuple[Mask, Flag]:
    codes = aligned("covariate_event", covariate_event, outcomes)
    if codes.ndim != 1:
        raise ValueError(f"covariate_event must have one value a row, not {len(codes)}.")
    return codes == 1, ((codes == 0) | (codes == 1)).all()


def _masses(x: Rows, seen: Mask, outcomes: Outcomes) -> SignedMasses:
    """Each cell multiplies the margins' product by the odds ratio of its table of rows at risk.

    Every count is a sum of weights, and no difference, so that an empty one is exactly zero.
    """
    (k, xs), (m, ys) = ranked(x, outcomes.used), ranked(outcomes.y, outcomes.used)
    weights, size = normalised(outcomes.weights), x.size + 1

    def tally(rows: Mask | bool) -> Grid:
        return jnp.zeros((size, size), x.dtype).at[k, m].add(weights * rows)

    at_risk = lax.cumsum(lax.cumsum(tally(True), 0, reverse=True), 1, reverse=True)
    x_censored = lax.cumsum(tally(~seen), 1, reverse=True)
    y_censored = lax.cumsum(tally(~outcomes.event), 0, reverse=True)
    outlive_x = at_risk[1:] + x_censored[:-1]
    outlive_y = at_risk[:, 1:] + y_censored[:, :-1]
    outlive_both = outlive_x[:, 1:] + y_censored[1:, :-1] + tally(~seen & ~outcomes.event)[:-1, :-1]

    def log_ratio(top: Array, bottom: Array, defined: Array) -> Array:
        positive = defined & (top > 0)
        logs = jnp.log(jnp.where(positive, safe_divide(top, bottom), 1))
        return jnp.where(defined & ~positive, -jnp.inf, logs)

    rows, over_x, over_y = at_risk[:-1, :-1], outlive_x[:, :-1], outlive_y[:-1]
    cells = log_ratio(outlive_both * rows, over_x * over_y, (over_x > 0) & (over_y > 0))
    of_x = log_ratio(over_x[:, :1], rows[:, :1], rows[:, :1] > 0)
    of_y = log_ratio(over_y[:1], rows[:1], rows[:1] > 0)
    factors = jnp.block([[jnp.zeros((1, 1), x.dtype), of_y], [of_x, cells]])
    survival = jnp.exp(factors.cumsum(axis=0).cumsum(axis=1))
    survival = jnp.where(jnp.arange(size) < jnp.isfinite(ys).sum(), survival, 0)
    mass = jnp.diff(jnp.diff(survival, axis=0), axis=1)
    # A running sum need not repeat itself exactly, so places with no mass are cleared.
    with_events = jnp.zeros(x.size, bool).at[k].max(seen)
    return SignedMasses(xs, ys, jnp.where(with_events[:, None], mass, 0))


def _unseen(outcomes: Outcomes) -> Scalar:
    return masses(sorted_cells(outcomes), outcomes).unseen
