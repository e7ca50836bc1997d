"""The product-limit law on the binned kernel, which moves smoothly with the rows."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxsurv.core.kernels.binned import binned_cells, tied_axis
from jaxsurv.core.kernels.table import Cells, risk_table
from jaxsurv.core.numerics import Column, Rows, nan_unless, ratio
from jaxsurv.core.outcomes import Outcomes, checked_outcomes, float_type
from jaxsurv.core.sample import as_leaf
from jaxsurv.core.taper import ramp

_MOST_HAZARD = 1 - 1e-6  # at 1 the derivative of the log is infinite


def smooth_survival(
    times: ArrayLike,
    y: ArrayLike,
    event: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> Array:
    """A smooth stand-in for `product_limit(...).survival_at(times)`, with every derivative.

    Early events with one or two rows at risk fade out. Past the last exit it stays level. If a row
    is invalid it is NaN.
    """
    result: Array = _survival(*map(as_leaf, (times, y, event, entry, weights)))
    return result


@jax.jit
def _survival(
    times: ArrayLike,
    y: ArrayLike,
    event: ArrayLike,
    entry: ArrayLike | None,
    weights: ArrayLike | None,
) -> Array:
    dtype = float_type(y, entry, times)
    outcomes = checked_outcomes(y, event, entry=entry, weights=weights, dtype=dtype)
    axis, times = tied_axis(outcomes), jnp.asarray(times, dtype)
    before, after, _ = _steps(binned_cells(outcomes, axis), outcomes)
    survival = axis.position(jnp.nan_to_num(times, neginf=-jnp.inf)).read((before + after) / 2)
    return nan_unless(outcomes.valid & outcomes.used.any() & ~jnp.isnan(times), survival)


def binned_masses(cells: Cells, outcomes: Outcomes) -> Rows:
    """As `masses(...).mass`. On complete data they are the rows' shares of the weight."""
    before, after, per_weight = _steps(cells, outcomes)
    mass = outcomes.event_weights * cells.exit.read(before * per_weight)
    return mass.at[jnp.argmax(jnp.where(outcomes.used, outcomes.y, -jnp.inf))].add(after[-1])


def _steps(cells: Cells, outcomes: Outcomes) -> tuple[Column, Column, Column]:
    """The curve before and after each cell, and the hazard there of an event of unit weight."""
    table = risk_table(cells, outcomes)
    at_risk = jnp.maximum(table.at_risk + table.events / 2, table.events)
    per_weight = ratio(jnp.ones_like(at_risk), at_risk, table.occupied)
    if outcomes.entry is not None:
        most_later = lax.stop_gradient(table.rows)[::-1]
        early = lax.cummax(most_later)[::-1] > table.rows + 3
        per_weight *= jnp.where(early, ramp(table.rows - 1.5), 1)
    hazard = jnp.minimum(table.events * per_weight, _MOST_HAZARD)
    after = jnp.exp(jnp.cumsum(jnp.log1p(-hazard)))
    return jnp.concatenate([jnp.ones_like(after[:1]), after[:-1]]), after, per_weight
