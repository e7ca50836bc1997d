"""The product-limit distribution on the binned kernel, which moves smoothly with the rows."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxsurv.core.data.outcomes import Outcomes, float_type
from jaxsurv.core.data.sample import outcomes_of
from jaxsurv.core.numerics import nan_unless, safe_divide
from jaxsurv.core.risk.binned import Axis, anchored_axis, binned_cells
from jaxsurv.core.risk.table import Cells, risk_table
from jaxsurv.core.risk.taper import ramp
from jaxsurv.core.risk.thin import enough_rows
from jaxsurv.core.shapes import Column, Rows
from jaxsurv.core.tracing import compiled

_MOST_HAZARD = 1 - 1e-6  # at 1 the derivative of the log is infinite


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
    outcomes = outcomes_of(jnp.asarray(y, dtype), event, entry=entry, weights=weights)
    axis, times = anchored_axis(outcomes), jnp.asarray(times, dtype)
    before, after, _ = _steps(binned_cells(outcomes, axis), outcomes)
    survival = axis.position(jnp.nan_to_num(times, neginf=-jnp.inf)).read((before + after) / 2)
    return nan_unless(outcomes.valid & outcomes.used.any() & ~jnp.isnan(times), survival)


def binned_masses(outcomes: Outcomes, axis: Axis) -> Rows:
    """As `masses(...).mass`. On complete data they are the rows' shares of the weight."""
    cells = binned_cells(outcomes, axis)
    before, after, per_weight = _steps(cells, outcomes)
    mass = outcomes.event_weights * cells.exit.read(before * per_weight)
    return mass.at[jnp.argmax(jnp.where(outcomes.used, outcomes.y, -jnp.inf))].add(after[-1])


def _steps(cells: Cells, outcomes: Outcomes) -> tuple[Column, Column, Column]:
    """The curve before and after each cell, and the hazard there of an event of unit weight."""
    table = risk_table(cells, outcomes)
    at_risk = jnp.maximum(table.at_risk + table.events / 2, table.events)
    per_weight = safe_divide(jnp.ones_like(at_risk), at_risk, table.occupied)
    if outcomes.entry is not None:
        # A binned event is half out of its own risk set. It counts in full once that is not thin.
        rows = table.rows + 0.5
        per_weight *= ramp(1 + rows - enough_rows(table.rows))
    hazard = jnp.minimum(table.events * per_weight, _MOST_HAZARD)
    after = jnp.exp(jnp.cumsum(jnp.log1p(-hazard)))
    return jnp.concatenate([jnp.ones_like(after[:1]), after[:-1]]), after, per_weight
