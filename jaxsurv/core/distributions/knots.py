"""Rules for the number of knots of the spline score."""

from typing import Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsurv.core.data.outcomes import Outcomes, cluster_numbers, random_order
from jaxsurv.core.data.sample import Sample
from jaxsurv.core.distributions.masses import Masses, masses
from jaxsurv.core.distributions.spline import (
    MOST_KNOTS,
    Candidate,
    Spline,
    Tails,
    candidates,
    risk,
    straight_line,
)
from jaxsurv.core.models.linear import sample_residuals
from jaxsurv.core.numerics import matmul, nan_unless, safe_divide
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import Cells
from jaxsurv.core.shapes import Count, Flag, Indices, Rows, Scalar
from jaxsurv.core.tracing import compiled

Rule = Literal["penalised", "jin", "cv", "loo"]
Criteria = Float[Array, " candidates"]

FEWEST_EVENTS = 20
MOST_LOO_ROWS = 4096  # leave-one-out takes time in n²


class SplineScore(eqx.Module):
    """The chosen spline. Call it on residuals for the estimate of `-f'/f`.

    Attributes:
        spline: Its `knots`, `heights` and number of `interior` knots.
        fallback: True if there were too few events, or no spline could be fitted. The score is
            then the straight line of Buckley and James.
        optimism: The share of the spline's information that its knots owe to noise.
    """

    spline: Spline
    fallback: Flag
    optimism: Scalar

    def __call__(self, residuals: ArrayLike) -> Array:
        return self.spline(residuals)


class KnotRule(eqx.Module):
    """How to choose the spline. `AdaptiveM` describes the settings."""

    knots: Rule | int = eqx.field(static=True, default="penalised", kw_only=True)
    folds: int = eqx.field(static=True, default=4, kw_only=True)
    tails: Tails = eqx.field(static=True, default="straight", kw_only=True)

    def __check_init__(self) -> None:
        if self.knots not in (*get_args(Rule), *range(MOST_KNOTS + 1)):
            raise ValueError(
                f"knots must be one of {get_args(Rule)} or 0 to {MOST_KNOTS}, not {self.knots!r}."
            )
        if not isinstance(self.folds, int) or not 2 <= self.folds <= 100:
            raise ValueError(f"folds must be a whole number from 2 to 100, not {self.folds!r}.")
        if self.tails not in get_args(Tails):
            raise ValueError(f"tails must be 'straight' or 'zero', not {self.tails!r}.")

    def choose(self, cells: Cells, outcomes: Outcomes, order: Indices) -> SplineScore:
        """`order` is a random numbering of the rows, from which the folds are dealt."""
        errors = masses(cells, outcomes)
        fitted = candidates(errors, self.tails, also_in_tails=self.knots == "penalised")
        counts, events = fitted.spline.interior, outcomes.event_count
        criteria = jnp.where(fitted.valid, self._criteria(cells, errors, fitted, order), jnp.inf)
        if isinstance(self.knots, str):
            criteria = jnp.where(counts <= _most_knots(events), criteria, jnp.inf)
        best = jnp.argmin(criteria)
        fallback = ~jnp.isfinite(criteria[best]) | (events < FEWEST_EVENTS)

        spline = jax.tree.map(
            lambda line, batch: jnp.where(fallback, line, batch[best]),
            straight_line(errors, self.tails),
            fitted.spline,
        )
        # With no knots the noise only shifts and scales the score, which changes no slope.
        share = safe_divide(fitted.noise, fitted.information, fitted.valid & (counts > 0))
        return SplineScore(spline, fallback, jnp.where(fallback, 0, share[best]))

    def _criteria(
        self, cells: Cells, errors: Masses, fitted: Candidate, order: Indices
    ) -> Criteria:
        match self.knots:
            case "penalised":
                return jnp.log(errors.outcomes.event_count) * fitted.noise - fitted.information
            case "cv":
                return self._held_out(cells, errors.outcomes, order, self.folds).sum(axis=0)
            case "loo":
                return self._leave_one_out(cells, errors)
            case "jin":
                chosen = _jin(self._held_out(cells, errors.outcomes, order, 2), errors, fitted)
                return jnp.abs(jnp.arange(MOST_KNOTS + 1) - chosen).astype(errors.cdf.dtype)
        return jnp.where(jnp.arange(MOST_KNOTS + 1) == self.knots, 0, jnp.inf)

    def _risks(self, cells: Cells, training: Outcomes, values: Rows, mass: Rows) -> Criteria:
        fitted = candidates(masses(cells, training), self.tails)
        risks = jax.vmap(lambda spline: risk(spline, values, mass))(fitted.spline)
        return jnp.where(fitted.valid, risks, jnp.inf)

    def _held_out(
        self, cells: Cells, outcomes: Outcomes, order: Indices, folds: int
    ) -> Float[Array, "folds candidates"]:
        def one_fold(fold: Count) -> Criteria:
            held = order % folds == fold
            mass = masses(cells, outcomes.only(held)).mass
            return self._risks(cells, outcomes.only(~held), outcomes.y, mass)

        risks: Array = lax.map(one_fold, jnp.arange(folds))
        return risks

    def _leave_one_out(self, cells: Cells, errors: Masses) -> Criteria:
        """(2.7). By (2.6) a row stands for itself, or its unseen future, and for truncated rows."""
        rows, exits = errors.outcomes, cells.exit.cell
        if exits.size > MOST_LOO_ROWS:
            raise ValueError(
                f"knots='loo' takes time in n², and is limited to {MOST_LOO_ROWS:,} rows. "
                "Use 'penalised' or 'cv'."
            )
        entries = jnp.zeros_like(exits) if cells.entry is None else cells.entry.cell

        def per_survivor(mass: Rows, cell: Count) -> Rows:
            survival = 1 - errors.cdf[cell]
            return safe_divide(mass, survival, survival > errors.tolerance)

        def one_row(row: Count) -> Criteria:
            itself = (jnp.arange(exits.size) == row).astype(errors.mass.dtype)
            future = per_survivor(jnp.where(exits > exits[row], errors.mass, 0), exits[row])
            truncated = per_survivor(jnp.where(exits <= entries[row], errors.mass, 0), entries[row])
            mass = jnp.where(rows.event[row] | ~future.any(), itself, future) + truncated
            one_copy = safe_divide(rows.weights, rows.copies, rows.used)
            training = rows.reweighted(jnp.maximum(rows.weights - itself * one_copy, 0))
            risks = self._risks(cells, training, rows.y, mass)
            return jnp.where(rows.used[row], rows.weights[row] * risks, 0)

        risks: Array = lax.map(one_row, jnp.arange(exits.size))
        return risks.sum(axis=0)


@compiled("knots", "folds", "tails")
def spline_score(
    coef: ArrayLike,
    sample: Sample,
    *,
    knots: Rule | int = "penalised",
    folds: int = 4,
    tails: Tails = "straight",
    key: PRNGKeyArray | None = None,
) -> SplineScore:
    """Returns the spline estimate for the residuals `y - x @ coef`. Settings are `AdaptiveM`'s."""
    rule = KnotRule(knots=knots, folds=folds, tails=tails)
    residuals = sample_residuals(coef, sample)
    order = random_order(key, residuals, cluster_numbers(sample.cluster, residuals))
    return nan_unless(residuals.event.any(), rule.choose(sorted_cells(residuals), residuals, order))


def _most_knots(events: Scalar) -> Scalar:
    """5 for 150 events, and 10 for 1,500."""
    return jnp.round(0.92 * jnp.cbrt(events))


def _jin(halves: Float[Array, "2 candidates"], errors: Masses, fitted: Candidate) -> Count:
    """Section 2.2: each half's first local minimum, then the stationary correction."""
    counts = jnp.arange(MOST_KNOTS + 1)

    def first_minimum(criteria: Criteria, start: Array | int = 0) -> Count:
        following = jnp.append(criteria[1:], jnp.inf)
        return jnp.argmax((counts >= start) & ((criteria < following) | jnp.isinf(following)))

    found = jax.vmap(first_minimum)(halves)
    scores = jax.vmap(lambda spline: spline(errors.values))(fitted.spline)
    low, high = fitted.spline.knots[0, :2]
    mass = jnp.where((low <= errors.values) & (errors.values <= high), errors.mass, 0)
    scores = jnp.where(fitted.valid[:, None] & (mass > 0), scores, 0)
    inner = matmul(scores * mass, scores.T)
    distances = jnp.diag(inner)[:, None] + jnp.diag(inner) - 2 * inner
    earlier = jnp.tri(MOST_KNOTS + 1, k=-1, dtype=bool) & fitted.valid
    change = safe_divide((distances * earlier).sum(axis=1), earlier.sum(axis=1), counts > 0)
    corrected = first_minimum(jnp.where(fitted.valid, change, jnp.inf), jnp.maximum(found.min(), 1))
    return jnp.minimum(corrected, found.max() ** 2)
