"""Kim & Lai's (2000) criteria for the number of knots, which score a spline on other rows."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.distributions.masses import Masses, masses
from jaxsurv.core.distributions.spline import MOST_KNOTS
from jaxsurv.core.distributions.spline_fit import Candidate, SplineFamily, each, risk
from jaxsurv.core.numerics import matmul, safe_divide, take
from jaxsurv.core.risk.table import Cells
from jaxsurv.core.shapes import Count, Indices, Rows

Criteria = Float[Array, " candidates"]

MOST_LOO_ROWS = 4096  # leave-one-out takes time in n²


def risks(fitted: Candidate, values: Rows, mass: Rows) -> Criteria:
    """(2.5) for each candidate."""
    found = each(lambda spline: risk(spline, values, mass), fitted.spline, values.size)
    return jnp.where(fitted.valid, found, jnp.inf)


class CrossValidation(eqx.Module):
    """`errors` is the distribution of all the rows, and `order` deals them into folds."""

    family: SplineFamily
    cells: Cells
    errors: Masses
    order: Indices

    def by_fold(self, folds: int, *, imputed: bool = False) -> Float[Array, "folds candidates"]:
        """Scores on each fold's own curve, or if `imputed` on its rows' (2.6), which is (2.7)."""
        rows = self.errors.outcomes

        def one_fold(fold: Count) -> Criteria:
            held = rows.only(self.order % folds == fold)
            if imputed:
                mass = safe_divide(self._imputed(held.weights), held.weights.sum())
            else:
                mass = masses(self.cells, held).mass
            return self._risks(rows.only(self.order % folds != fold), mass)

        found: Array = lax.map(one_fold, jnp.arange(folds))
        return found

    def leave_one_out(self) -> Criteria:
        """(2.7) with a fold for each row."""
        rows, size = self.errors.outcomes, self.order.size
        if size > MOST_LOO_ROWS:
            raise ValueError(
                f"knots='loo' takes time in n², and is limited to {MOST_LOO_ROWS:,} rows. "
                "Use 'penalised' or 'cv'."
            )

        def one_row(row: Count) -> Criteria:
            held = jnp.where(jnp.arange(size) == row, rows.weights, 0)
            one_copy = safe_divide(held, rows.copies, rows.used)
            training = rows.reweighted(jnp.maximum(rows.weights - one_copy, 0))
            return jnp.where(rows.used[row], self._risks(training, self._imputed(held)), 0)

        found: Array = lax.map(one_row, jnp.arange(size))
        return found.sum(axis=0)

    def jin(self, fitted: Candidate) -> Count:
        """Section 2.2: each half's first local minimum, then the stationary correction."""
        counts, errors = jnp.arange(MOST_KNOTS + 1), self.errors

        def first_minimum(criteria: Criteria, start: Array | int = 0) -> Count:
            following = jnp.append(criteria[1:], jnp.inf)
            return jnp.argmax((counts >= start) & ((criteria < following) | jnp.isinf(following)))

        found = jax.vmap(first_minimum)(self.by_fold(2))
        scores = each(lambda spline: spline(errors.values), fitted.spline, errors.values.size)
        low, high = fitted.spline.knots[0, :2]
        mass = jnp.where((low <= errors.values) & (errors.values <= high), errors.mass, 0)
        scores = jnp.where(fitted.valid[:, None] & (mass > 0), scores, 0)
        inner = matmul(scores * mass, scores.T)
        distances = jnp.diag(inner)[:, None] + jnp.diag(inner) - 2 * inner
        earlier = jnp.tri(MOST_KNOTS + 1, k=-1, dtype=bool) & fitted.valid
        change = safe_divide((distances * earlier).sum(axis=1), earlier.sum(axis=1), counts > 0)
        change = jnp.where(fitted.valid, change, jnp.inf)
        return jnp.minimum(first_minimum(change, jnp.maximum(found.min(), 1)), found.max() ** 2)

    def _risks(self, training: Outcomes, mass: Rows) -> Criteria:
        return risks(self.family.candidates(masses(self.cells, training)), training.y, mass)

    def _imputed(self, weights: Rows) -> Rows:
        """(2.6): a row stands for itself, or its unseen future, and for truncated rows."""
        cells, errors, exits = self.cells, self.errors, self.cells.exit.cell
        survival = 1 - errors.cdf
        alive = survival > errors.tolerance
        itself = errors.outcomes.event | ~take(alive, exits)
        censored = cells.exit.tally(jnp.where(itself, 0, weights), cells.size)
        share = jnp.cumsum(jnp.roll(safe_divide(censored, survival, alive), 1))
        if cells.entry is not None:
            entered = safe_divide(cells.entry.tally(weights, cells.size), survival, alive)
            share += lax.cumsum(entered, reverse=True)
        return jnp.where(itself, weights, 0) + errors.mass * take(share, exits)
