"""The sums behind the log-rank test of several groups."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.kernels.sorted import sorted_cells
from jaxsurv.core.kernels.table import risk_table
from jaxsurv.core.numerics import add_at, ratio
from jaxsurv.core.sample import Sample, unpack


class GroupSums(eqx.Module):
    """Each group's events, those expected if the groups were alike, and the excess's covariance."""

    observed: Float[Array, " groups"]
    expected: Float[Array, " groups"]
    cov: Float[Array, "groups groups"]


@partial(jax.jit, static_argnames="groups")
def group_sums(sample: Sample, groups: int) -> GroupSums:
    """`sample.x` numbers the groups from 0. Weights are counts, and ties are hypergeometric."""
    columns, outcomes = unpack(sample)
    group, weights = columns[0].astype(jnp.int32), outcomes.weights
    cells = sorted_cells(outcomes)
    table = risk_table(cells, outcomes)
    spread = table.hazard * ratio(
        table.at_risk - table.events, table.at_risk - 1, table.at_risk > 1
    )

    def by_group(increments: Float[Array, " cells"]) -> Float[Array, " groups"]:
        return add_at(groups, group, weights * cells.exposure(increments))

    def overlap(one: ArrayLike) -> Float[Array, " groups"]:
        at_risk = cells.at_risk(jnp.where(group == one, weights, 0))
        return by_group(spread * ratio(at_risk, table.at_risk, table.occupied))

    # The diagonal follows from the rest, which keeps it exactly 0 for a group that meets no other.
    overlaps = jax.lax.map(overlap, jnp.arange(groups)) * (1 - jnp.eye(groups))
    cov = jnp.diag(overlaps.sum(axis=1)) - overlaps
    return GroupSums(add_at(groups, group, outcomes.event_weights), by_group(table.hazard), cov)
