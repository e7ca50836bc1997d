"""The null distribution of Yang's process `V`, by random signs on the rows' parts of it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsurv.core.batches import in_batches
from jaxsurv.core.data.outcomes import unit_numbers
from jaxsurv.core.estimators.min_distance.curves import weighted_table
from jaxsurv.core.estimators.min_distance.process import (
    Bins,
    Curves,
    Process,
    curve_scale,
    last_jump,
)
from jaxsurv.core.models.problem import Problem
from jaxsurv.core.numerics import add_at, matmul, safe_divide, take
from jaxsurv.core.shapes import Column, Count, Indices, Rows, Scalar
from jaxsurv.core.tracing import refuse_derivative

_MOST_PARTS = 1024
_REPLICATES_AT_ONCE = 1024

Stacked = Float[Array, " m"]

resampled = refuse_derivative(
    "A resampled test has no derivative. Differentiate core.distance in the weights instead."
)


def null_draws(
    key: PRNGKeyArray,
    curves: Curves,
    here: Process,
    bins: Bins,
    statistic: Callable[[Stacked], Scalar],
    replicates: int,
) -> Float[Array, " replicates"]:
    """The `statistic` of each replicate of `V`, stacked at the bins' middles."""
    part, weights = _dealt(jax.random.fold_in(key, 2**31 - 1), curves.problem)  # no replicate's key
    parts = lax.map(lambda d: _by_part(here, bins, curves, d, part, weights), curves.curve_weights)
    parts = jax.vmap(bins.stack, in_axes=2, out_axes=1)(parts)

    def replicate(number: Count) -> Scalar:
        signs = _signs(jax.random.fold_in(key, number), parts.shape[1])
        return statistic(matmul(parts, signs.astype(parts.dtype)))

    return in_batches(
        replicate, jnp.arange(replicates), values=parts.size, size=_REPLICATES_AT_ONCE
    )


def p_value(observed: Scalar, draws: Float[Array, " replicates"]) -> Scalar:
    """NaN if there is nothing to compare."""
    p = ((1 + (draws >= observed).sum()) / (1 + draws.size)).astype(observed.dtype)
    return jnp.where(jnp.isfinite(observed) & (draws.max() > 0), p, jnp.nan)


def before_the_ends(curves: Curves, here: Process, bins: Bins) -> Stacked:
    """1 until each curve's own last jump. Beyond, it is 0 by decree, and no sign changes that."""

    def last(d: Rows) -> Count:
        return last_jump(weighted_table(here.cells, curves.problem.outcomes, d))

    d = curves.curve_weights
    ends = lax.map(last, d) if curves.paper else jnp.full(len(d), here.cells.size)
    return (bins.middles < ends[:, None]).ravel().astype(d.dtype)


def _signs(key: PRNGKeyArray, size: int) -> Array:
    return jnp.where(jax.random.bits(key, (size,), jnp.uint32) & 1, 1, -1)


def _dealt(key: PRNGKeyArray, problem: Problem) -> tuple[Indices, Rows]:
    """Each row's part, and its weight there. Units that share a part do so with random signs."""
    outcomes = problem.outcomes
    unit, weights = unit_numbers(outcomes, problem.cluster), outcomes.weights
    if problem.cluster is None:
        weights = safe_divide(weights, jnp.sqrt(outcomes.copies), outcomes.used)
    signs = jnp.where(unit < _MOST_PARTS, 1, take(_signs(key, unit.size), unit))
    return unit % _MOST_PARTS, signs * weights


def _by_part(
    process: Process, bins: Bins, curves: Curves, d: Rows, part: Indices, weights: Rows
) -> Float[Array, "bins parts"]:
    """The leading term of one curve, `S Σ w ∫ (d - d̄) dM / (Y - dN)`, at the bins' middles.

    With `H` and `D` the integrals of 1 and of `d̄` against `dΛ / (Y - dN)`, a row's term is
    `a + b H + c D`, where `a`, `b` and `c` change only when it enters and when it exits.
    """
    cells, table, outcomes = process.cells, process.table, curves.problem.outcomes
    mean = safe_divide(cells.at_risk(outcomes.weights * d), table.at_risk)
    gain = process.per_survivor
    if curves.paper:  # d / K - 1 / Y is (d - d̄) / (d̄ Y)
        occupied = weighted_table(cells, outcomes, d).occupied
        gain = safe_divide(gain * curve_scale(d, outcomes.weights), mean, occupied & (mean > 0))
    steps = gain * table.hazard
    h, integral = jnp.cumsum(steps), jnp.cumsum(steps * mean)
    first_bin = jnp.searchsorted(bins.middles, jnp.arange(cells.size))
    size = min(d.size, _MOST_PARTS)

    def changes(cell: Indices, jump: Rows | float) -> Array:
        a = take(integral, cell) - d * take(h, cell) + jump
        place, places = take(first_bin, cell) * size + part, (bins.middles.size + 1) * size
        return jnp.stack([add_at(places, place, weights * value) for value in (a, d, -1)])

    exits = cells.exit.cell
    entries = jnp.zeros_like(exits) if cells.entry is None else cells.entry.cell
    jump = jnp.where(outcomes.event, (d - take(mean, exits)) * take(gain, exits), 0)
    net = (changes(exits, jump) - changes(entries, 0)).reshape(3, -1, size)
    # A running sum, as a product: that is fast even in a program that is not optimised.
    a, b, c = matmul(jnp.tri(bins.middles.size, net.shape[1], dtype=d.dtype), net)

    def at_middles(column: Column) -> Array:
        return column[bins.middles, None]

    terms: Array = a + b * at_middles(h) + c * at_middles(integral)
    return jnp.sqrt(outcomes.row_count) * at_middles(process.survival) * terms
