"""The log-rank test of several groups."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.numerics import add_at, matmul, safe_divide
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import risk_table
from jaxsurv.core.shapes import Count, Scalar


class LogRankStatistic(NamedTuple):
    """`df` leaves out groups that are never at risk with the others. The events are by group."""

    statistic: Scalar
    df: Count
    observed: Float[Array, " groups"]
    expected: Float[Array, " groups"]


def logrank_statistic(sample: Sample, *, groups: int) -> LogRankStatistic:
    """`sample.x` numbers the groups from 0. Weights are counts, and ties are hypergeometric."""
    columns, outcomes = unpack(sample)
    group, weights = columns[0].astype(jnp.int32), outcomes.weights
    cells = sorted_cells(outcomes)
    table = risk_table(cells, outcomes)
    variance = table.hazard * safe_divide(
        table.at_risk - table.events, table.at_risk - 1, table.at_risk > 1
    )

    def by_group(increments: Float[Array, " cells"]) -> Float[Array, " groups"]:
        return add_at(groups, group, weights * cells.exposure(increments))

    def overlap(one: ArrayLike) -> Float[Array, " groups"]:
        at_risk = cells.at_risk(jnp.where(group == one, weights, 0))
        return by_group(variance * safe_divide(at_risk, table.at_risk, table.occupied))

    # The diagonal follows from the rest, which keeps it exactly 0 for a group that meets no other.
    overlaps = jax.lax.map(overlap, jnp.arange(groups)) * (1 - jnp.eye(groups))
    variances, axes = jnp.linalg.eigh(jnp.diag(overlaps.sum(axis=1)) - overlaps)
    comparable = variances > 1e-10 * jnp.maximum(variances[-1], 1)
    observed, expected = add_at(groups, group, outcomes.event_weights), by_group(table.hazard)
    statistic = safe_divide(matmul(observed - expected, axes) ** 2, variances, comparable).sum()
    return LogRankStatistic(statistic, comparable.sum(), observed, expected)
