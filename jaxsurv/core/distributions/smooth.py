"""The product-limit distribution on the binned kernel, which moves smoothly with the rows."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxsurv.core.data.outcomes import Outcomes, float_type
from jaxsurv.core.data.sample import outcomes_of
from jaxsurv.core.numerics import epsilon, nan_unless, normalised
from jaxsurv.core.risk.binned import Axis, anchored_axis, binned_cells
from jaxsurv.core.risk.ending import hazard_per_weight, last_cells
from jaxsurv.core.risk.table import Cells, RiskTable, risk_table
from jaxsurv.core.risk.thin import counted_share
from jaxsurv.core.shapes import Column, Rows
from jaxsurv.core.tracing import compiled


@compiled()
def smooth_survival(
    times: ArrayLike,
    y: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> Array:
    """A smooth stand-in for `product_limit(...).survival_at(times)`, with every derivative.

    Events in thin early risk sets fade out.

    Returns:
        The survival at each of `times`, level past the last exit. NaN if a row is invalid.
    """
    dtype = float_type(y, entry, times)
    outcomes = outcomes_of(
        jnp.asarray(y, dtype), event, entry=entry, weights=weights, weightless=True
    )
    axis, times = anchored_axis(outcomes), jnp.asarray(times, dtype)
    levels = binned_survival(binned_cells(outcomes, axis), outcomes)
    survival = axis.position(jnp.nan_to_num(times, neginf=-jnp.inf)).read(levels)
    survival = nan_unless(outcomes.used.any(), survival, inputs=(times, y, entry, weights))
    return nan_unless(~jnp.isnan(times), survival)


def binned_survival(cells: Cells, outcomes: Outcomes) -> Column:
    """The curve in the middle of each cell."""
    table = risk_table(cells, outcomes)
    before, after, _ = _steps(table, table.events, outcomes)
    return (before + after) / 2


def binned_masses(outcomes: Outcomes, axis: Axis) -> Rows:
    """As `masses(...).mass`. On complete data they are the rows' shares of the weight.

    The mass that outlives every event goes to the rows in the last cells.
    """
    cells = binned_cells(outcomes, axis)
    table, last = risk_table(cells, outcomes), last_cells(cells, outcomes)
    censored = cells.exit.tally(outcomes.censored_weights, cells.size)
    before, _, per_weight = _steps(table, table.events + last * censored, outcomes)
    seen, unseen = (cells.exit.read(before * per_weight * part) for part in (1, last))
    return normalised(outcomes.weights * jnp.where(outcomes.event, seen, unseen))


def _steps(table: RiskTable, events: Column, outcomes: Outcomes) -> tuple[Column, Column, Column]:
    """The curve before and after each cell, and the hazard there of an event of unit weight."""
    per_weight = hazard_per_weight(table, events, outcomes)
    if outcomes.entry is not None:
        per_weight *= counted_share(table.rows)
    # Rounding can bring a hazard to 1, where the derivative of the log is infinite.
    hazard = jnp.minimum(events * per_weight, 1 - epsilon(events))
    after = jnp.exp(jnp.cumsum(jnp.log1p(-hazard)))
    return jnp.concatenate([jnp.ones_like(after[:1]), after[:-1]]), after, per_weight
