"""The product-limit distribution of residuals, as a mass on each row."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import Column, Rows, Scalar, epsilon, safe_divide, take
from jaxsurv.core.risk.table import Cells, risk_table, survival_after
from jaxsurv.core.risk.thin import collapses, is_thin


class Distribution(eqx.Module):
    """A proper distribution on `values`: what survives the last of them is put on it.

    Attributes:
        ordered: The values in rising order, perhaps with repeats.
        cdf: The distribution function there.
        unseen: The mass of the tails that no event shows.
        collapsed: Whether the curve would have ended early, but for skipping.
    """

    values: Rows
    mass: Rows
    ordered: Column
    cdf: Column
    unseen: Scalar
    collapsed: Bool[Array, ""]

    @property
    def tolerance(self) -> float:
        """How far rounding can put `cdf` from a level that it meets exactly."""
        return float(epsilon(self.cdf) ** (2 / 3))

    def mean(self, per_row: Rows) -> Scalar:
        return jnp.where(self.mass > 0, self.mass * per_row, 0).sum()

    def average(self) -> Scalar:
        """The mean residual, measured from the median so that equal values give it exactly."""
        median = self.quantile(0.5)
        return median + self.mean(self.values - median)

    def quantile(self, levels: ArrayLike) -> Array:
        cell = jnp.searchsorted(self.cdf, jnp.maximum(levels - self.tolerance, self.tolerance))
        return self.ordered[cell]


class Masses(Distribution):
    """The product-limit distribution, with a mass on each row.

    Events in thin early risk sets are skipped.

    Attributes:
        seen: Each row's mass as an event, without the unseen tail.
        noise: Each row's squared mass, for variances. The tail counts as one more event.
        hazard: Each row's step of the cumulative hazard.
        rows: The number of rows at risk in each cell.
        at_exit: The same at each row's exit.
    """

    outcomes: Outcomes
    seen: Rows
    noise: Rows
    hazard: Rows
    rows: Column
    at_exit: Rows


def masses(cells: Cells, outcomes: Outcomes) -> Masses:
    """`cells` come from the sorted kernel. One sort serves any number of reweighted `outcomes`."""
    table, cell = risk_table(cells, outcomes), cells.exit.cell
    skipped = is_thin(table.rows, table.hazard)
    survival = survival_after(jnp.where(skipped, 0, table.hazard))

    per_weight = safe_divide(jnp.ones_like(survival), table.at_risk, table.occupied & ~skipped)
    hazard = outcomes.event_weights * take(per_weight, cell)
    seen = hazard * take(survival, cell - 1)
    last_cell = jnp.where(outcomes.used, cell, 0).max()
    last = jnp.where(cell == last_cell, outcomes.weights, 0)
    last = safe_divide(last, last.sum(), last.sum() > 0)

    each = safe_divide(seen, outcomes.copies, outcomes.used)
    last_event = jnp.where(cell == jnp.where(seen > 0, cell, 0).max(), each, 0).max()
    exits = jnp.where(outcomes.used, outcomes.y, -jnp.inf)
    return Masses(
        values=outcomes.y,
        outcomes=outcomes,
        seen=seen,
        mass=seen + last * survival[-1],
        noise=seen * each + last * jnp.minimum(last_event, survival[-1]) ** 2,
        hazard=hazard,
        ordered=lax.cummax(jnp.full_like(survival, -jnp.inf).at[cell].max(exits)),
        # A binary search needs rising values, whatever the rounding.
        cdf=jnp.where(jnp.arange(cells.size) >= last_cell, 1, lax.cummax(1 - survival)),
        rows=table.rows,
        at_exit=take(table.rows, cell),
        unseen=survival[-1],
        collapsed=collapses(table.rows, table.hazard).any(),
    )
