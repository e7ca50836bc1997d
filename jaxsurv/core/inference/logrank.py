"""The log-rank test of several groups."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsurv.core.data.outcomes import Outcomes, cluster_numbers, unit_numbers
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.equation.sandwich import sum_of_squares
from jaxsurv.core.numerics import add_at, matmul, safe_divide
from jaxsurv.core.risk.sorted import sorted_cells
from jaxsurv.core.risk.table import risk_table
from jaxsurv.core.shapes import Column, Columns, Count, Matrix, Rows, Scalar

ByGroup = Float[Array, " groups"]

_ROUNDING = 1e-10
_SMALL_SHARE = 0.1  # of the rows, in a stratum
_MANY_STRATA = 20


class LogRankStatistic(NamedTuple):
    """`df` leaves out groups that are never at risk with the others. The events are by group.

    The statistic is NaN if a robust variance has too few units to compare those groups.
    """

    statistic: Scalar
    df: Count
    observed: ByGroup
    expected: ByGroup


def logrank_statistic(
    sample: Sample, rho: ArrayLike = 0.0, *, groups: int, robust: bool = False
) -> LogRankStatistic:
    """`sample.x` numbers the groups from 0. An event weighs its stratum's survival to the `rho`.

    The variance is the hypergeometric one, in which weights are counts, unless it is `robust`.
    """
    columns, outcomes = unpack(sample, structured=True)
    group = jnp.abs(columns[0]).astype(jnp.int32)  # reversing time negates it
    weights, cells = outcomes.weights, sorted_cells(outcomes)
    table = risk_table(cells, outcomes)
    # A risk set that dies whole compares nobody, and must not silence those who enter after it.
    emphasis = table.survival_before(jnp.where(table.hazard < 1, table.hazard, 0)) ** rho
    hazard = emphasis * table.hazard
    events = outcomes.event_weights * cells.exit.read(emphasis)

    def by_group(increments: Column) -> ByGroup:
        return add_at(groups, group, weights * cells.exposure(increments))

    def share_at_risk(one: Count) -> Column:
        at_risk = cells.at_risk(jnp.where(group == one, weights, 0))
        return safe_divide(at_risk, table.at_risk, table.occupied)

    def contributions(one: Count) -> Rows:
        """Each row's score residual, whose sum is the group's excess of events."""
        share, inside = share_at_risk(one), group == one
        exposure = inside * cells.exposure(hazard) - cells.exposure(hazard * share)
        return events * (inside - cells.exit.read(share)) - weights * exposure

    # With sampling weights this variance only shows which groups can be compared.
    others = table.at_risk if robust else table.at_risk - 1
    variance = emphasis * hazard * safe_divide(table.at_risk - table.events, others)
    overlaps = jax.lax.map(lambda one: by_group(variance * share_at_risk(one)), jnp.arange(groups))
    # The diagonal follows from the rest, which keeps it exactly 0 for a group that meets no other.
    overlaps *= 1 - jnp.eye(groups)
    observed, expected = add_at(groups, group, events), by_group(hazard)
    excess, floor = observed - expected, _ROUNDING * safe_divide(events.sum(), outcomes.event_count)
    statistic, df = _chi_squared(excess, jnp.diag(overlaps.sum(axis=1)) - overlaps, floor)
    if robust:
        squares = _robust_variance(jax.lax.map(contributions, jnp.arange(groups)), outcomes, sample)
        statistic, rank = _chi_squared(excess, squares, floor**2 / _ROUNDING)
        statistic = jnp.where(rank == df, statistic, jnp.nan)
    return LogRankStatistic(statistic, df, observed, expected)


def _chi_squared(excess: ByGroup, variance: Matrix, floor: Scalar) -> tuple[Scalar, Count]:
    """And the variance's rank. What is under `floor` is rounding error."""
    variances, axes = jnp.linalg.eigh(variance)
    comparable = variances > jnp.maximum(_ROUNDING * variances[-1], floor)
    return safe_divide(matmul(excess, axes) ** 2, variances, comparable).sum(), comparable.sum()


def _robust_variance(contributions: Columns, outcomes: Outcomes, sample: Sample) -> Matrix:
    cluster, strata = cluster_numbers(sample.cluster, outcomes), outcomes.strata
    if cluster is None and strata is not None:
        # Many small strata are their own units: each total has mean zero, and needs no factor.
        size = strata.totals(outcomes.copies)
        small = strata.informative & (size <= _SMALL_SHARE * outcomes.row_count)
        small &= safe_divide(small * outcomes.copies, size).sum() > _MANY_STRATA - 0.5
        whole = replace(strata, tiny=small, inflation=jnp.where(small, 1, strata.inflation))
        outcomes = replace(outcomes, strata=whole)
        cluster = unit_numbers(outcomes, None)
    return sum_of_squares(contributions, outcomes, cluster)
