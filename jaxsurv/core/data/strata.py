"""Groups of rows that have an error distribution, and so risk sets, of their own."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsurv.core.numerics import add_at, safe_divide, take
from jaxsurv.core.ranks import ranks_within
from jaxsurv.core.shapes import Flag, Indices, Mask, Rows, Scalar

_MOST_BINNED = 512
_TINY_BELOW = 10  # subjects
_MANY_TINY = 20


class Strata(eqx.Module):
    """The arrays have a value for each row."""

    number: Indices  # from 0, which padding has too
    informative: Mask  # whether the stratum has an event, and someone to compare it with
    # What multiplies a row's influence. Rows are compared with their stratum's mean, which they
    # are part of, so `m` independent units show only `(m - 1) / m` of the variance. It is relative
    # to the same loss in the whole sample, so that one stratum gives the plain errors.
    inflation: Rows
    # Whether the stratum is resampled whole. Weights on the rows of a pair would vary too little.
    tiny: Mask
    largest: Scalar  # the subjects in the largest informative stratum
    # Whether the informative strata are too many and too small for the binned kernel.
    crowded: Flag

    @classmethod
    def of(cls, number: Indices, subjects: Rows, event: Mask, cluster: Indices | None) -> Self:
        """`subjects` is how many each row stands for."""
        sizes = add_at(number.size, number, subjects)
        informative = (add_at(number.size, number, event * subjects) > 0) & (sizes > 1)
        sizes = jnp.where(informative, sizes, 0)
        units, all_units = sizes, sizes.sum()
        if cluster is not None:
            counted = (subjects > 0) & take(informative, number)
            units = _clusters_in(number, cluster, counted).astype(sizes.dtype)
            all_units = jnp.zeros_like(sizes).at[cluster].max(counted.astype(sizes.dtype)).sum()
        ratio = safe_divide(units * (all_units - 1), (units - 1) * all_units)
        inflation = jnp.sqrt(jnp.where(units > 1, ratio, 1))
        tiny, count = informative & (sizes < _TINY_BELOW), informative.sum()
        tiny &= tiny.sum() >= _MANY_TINY
        by_row = (take(values, number) for values in (informative, inflation, tiny))
        crowded = count > jnp.minimum(jnp.sqrt(sizes.sum()), _MOST_BINNED)
        return cls(number, *by_row, sizes.max(), crowded)  # type: ignore[call-arg]

    def totals(self, values: Array) -> Array:
        """For each row, its stratum's sum along the last axis."""
        if values.ndim > 1:
            by_column: Array = lax.map(self.totals, values)
            return by_column
        return take(add_at(values.size, self.number, values), self.number)

    def last_of(self, rows: Mask) -> Indices:
        """For each row, the last of `rows` in its stratum, or 0 if there is none."""
        place = jnp.where(rows, lax.iota(jnp.int32, rows.size), 0)
        return take(jnp.zeros_like(place).at[self.number].max(place), self.number)


def _clusters_in(number: Indices, cluster: Indices, used: Mask) -> Array:
    """By stratum, how many clusters have rows in it."""
    both = ranks_within(number, cluster)
    owner = jnp.full_like(number, number.size).at[both].min(jnp.where(used, number, number.size))
    return jnp.zeros_like(number).at[owner].add(1, mode="drop")
