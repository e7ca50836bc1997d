"""Variances of running sums `Σ gain dN / Y`, of which `-log S` is one to first order."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxsurv.core.data.outcomes import Outcomes
from jaxsurv.core.numerics import Column, safe_divide
from jaxsurv.core.risk.table import Cells, RiskTable


def greenwood_variance(table: RiskTable, gain: Column, unit: Array) -> Column:
    """Each cell's events are binomial, in rows that all weigh `unit`."""
    hazard = table.hazard
    return unit * jnp.cumsum(
        gain**2 * safe_divide(hazard * (1 - hazard), table.at_risk, table.occupied)
    )


def jackknife_variance(
    cells: Cells,
    outcomes: Outcomes,
    table: RiskTable,
    gain: Column,
    cluster: Int[Array, " n"] | None,
) -> Column:
    """The sum of each row's or cluster's squared influence, at every time, with no `n × n` array.

    With `G` the running sum of `gain dN / Y²`, a unit's influence is `a + b G`, where `a` and `b`
    change only when one of its rows enters or exits. So running sums of `a²`, `ab` and `b²` do.
    """
    per_weight = safe_divide(gain, table.at_risk, table.occupied)
    running = jnp.cumsum(per_weight * table.hazard)
    weights, exits = outcomes.weights, cells.exit.cell
    entries = jnp.zeros_like(exits) if cells.entry is None else cells.entry.cell
    own_event = jnp.where(outcomes.event, per_weight[exits], 0)

    # One change for each entry, then one for each exit.
    cell = jnp.concatenate([entries, exits])
    a_change = jnp.concatenate(
        [-weights * running[entries], weights * (running[exits] - own_event)]
    )
    b_change = jnp.concatenate([weights, -weights])
    changes = jnp.stack([a_change, b_change])
    if cluster is None:
        before = jnp.concatenate([jnp.zeros((2, exits.size)), changes[:, : exits.size]], axis=1)
    else:
        unit = jnp.concatenate([cluster, cluster]).astype(jnp.int64)
        order = jnp.argsort(unit * cells.size + cell)
        unit, cell, changes = unit[order], cell[order], changes[:, order]
        totals = jnp.zeros_like(changes).at[:, unit].add(changes)
        earlier_units = (jnp.cumsum(totals, axis=1) - totals)[:, unit]
        before = jnp.cumsum(changes, axis=1) - changes - earlier_units

    def moments(state: Array) -> Array:
        a, b = state
        return jnp.stack([a * a, a * b, b * b], axis=1)

    steps = jax.ops.segment_sum(moments(before + changes) - moments(before), cell, cells.size)
    aa, ab, bb = jnp.cumsum(steps, axis=0).T
    return jnp.maximum(aa + running * (2 * ab + running * bb), 0)
