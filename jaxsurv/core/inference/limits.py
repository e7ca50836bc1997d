"""Confidence limits from a bootstrap's replicates, which lie along the last axis."""

from typing import Literal, get_args

import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array

from jaxsurv.core.data.outcomes import cluster_numbers, unit_numbers
from jaxsurv.core.data.sample import Sample, unpack
from jaxsurv.core.equation.sandwich import by_unit
from jaxsurv.core.inference.resampling import Scheme
from jaxsurv.core.numerics import safe_divide
from jaxsurv.core.shapes import Columns, Vector
from jaxsurv.core.tracing import compiled

Kind = Literal["normal", "percentile", "bca"]


@compiled("kind", "scheme")
def limits(
    estimate: Array,
    draws: Array,
    kept: Array,
    acceleration: Array | None,
    *,
    alpha: float,
    kind: Kind,
    scheme: Scheme,
) -> Array:
    """The two ends, along the last axis. Only the draws that are `kept` count.

    One of those that is NaN could lie anywhere, so it counts against both ends.
    """
    if kind not in get_args(Kind):
        raise ValueError(f"kind must be 'normal', 'percentile' or 'bca', not {kind!r}.")
    estimate, kept = estimate[..., None], jnp.broadcast_to(kept, draws.shape)
    levels = jnp.array([alpha / 2, 1 - alpha / 2], draws.dtype)
    levels = jnp.where((alpha > 0) & (alpha < 1), levels, jnp.nan)
    if kind == "normal":
        return estimate + ndtri(levels) * draws.std(axis=-1, ddof=1, where=kept, keepdims=True)
    if kind == "bca":
        if acceleration is None:
            raise ValueError("A BCa interval needs a bootstrap of 100 replicates or more.")
        below = _share_below(estimate, draws, kept & ~jnp.isnan(draws))
        levels = _corrected(ndtri(levels), ndtri(below), acceleration[..., None], scheme)
    return jnp.stack([_quantile(draws, kept, levels[..., side], side) for side in (0, 1)], axis=-1)


def _share_below(estimate: Array, draws: Array, kept: Array) -> Array:
    """Ties count half. It is never quite 0 or 1."""
    count = kept.sum(axis=-1, keepdims=True).astype(draws.dtype)
    below = jnp.sum((1 + jnp.sign(estimate - draws)) / 2, axis=-1, where=kept, keepdims=True)
    return jnp.clip(below, 0.5, count - 0.5) / count


def _corrected(z: Array, bias: Array, acceleration: Array, scheme: Scheme) -> Array:
    """The levels of Efron's (1987) BCa interval.

    Exponential weights are twice as skewed as multinomial ones. Their replicates already have the
    skewness that the acceleration would add, and a `bias` that is too large by half of it.
    """
    if scheme == "exponential":
        return ndtr(z + 2 * bias - acceleration)
    return ndtr(bias + (bias + z) / jnp.maximum(1 - acceleration * (bias + z), 0))


def _quantile(draws: Array, kept: Array, level: Array, side: int) -> Array:
    """As `jnp.quantile`, but each set of draws has its own level, and may have infinite ones."""
    far = jnp.inf if side else -jnp.inf
    ordered = jnp.sort(jnp.where(kept, jnp.where(jnp.isnan(draws), far, draws), jnp.nan))
    place = level * (kept.sum(axis=-1) - 1).astype(level.dtype)
    low, high = (
        jnp.take_along_axis(ordered, near(place).astype(jnp.int32)[..., None], -1)[..., 0]
        for near in (jnp.floor, jnp.ceil)
    )
    between = low + (high - low) * (place - jnp.floor(place))
    found = jnp.where(jnp.isfinite(high - low), between, high if side else low)
    return jnp.where(jnp.isnan(level), jnp.nan, found)


def acceleration_by_influence(influence: Columns, sample: Sample) -> Vector:
    _, outcomes = unpack(sample, structured=True)
    cluster = cluster_numbers(sample.cluster, outcomes)
    unit = cluster if outcomes.frequency else unit_numbers(outcomes, cluster)
    totals, copies = by_unit(influence, outcomes, unit)
    return _acceleration(safe_divide(totals, copies), copies)


def acceleration_by_jackknife(estimates: Array) -> Array | None:
    """From the estimate without each group in turn, or None if there are no groups."""
    if not estimates.shape[-1]:
        return None
    known = jnp.isfinite(estimates)
    mean = estimates.mean(axis=-1, where=known, keepdims=True)
    return _acceleration(jnp.where(known, mean - estimates, 0), jnp.ones((), estimates.dtype))


def _acceleration(influence: Array, copies: Array) -> Array:
    """A sixth of the skewness of the sum of the units' influences."""
    each = safe_divide(influence, jnp.abs(influence).max(axis=-1, keepdims=True))
    return safe_divide((copies * each**3).sum(axis=-1), 6 * (copies * each**2).sum(axis=-1) ** 1.5)
