"""What was seen of each row, checked and made safe for the kernels."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray, Shaped

from jaxsurv.core.data.strata import Strata
from jaxsurv.core.data.subjects import Subjects
from jaxsurv.core.numerics import namespace, normalised, safe_divide, take
from jaxsurv.core.ranks import dense_ranks
from jaxsurv.core.shapes import Count, Flag, Indices, Mask, Rows, Scalar
from jaxsurv.core.stages import stage


class Outcomes(eqx.Module):
    """Exits, events, entries and weights. A row of weight zero holds harmless, finite values.

    Attributes:
        y: The exit times, or their residuals.
        event: True for an event at `y`.
        entry: The entry times or their residuals, `-inf` for a row seen from the start; or None.
        weights: The rows' weights.
        valid: False if a row that has weight is not finite, enters after its exit or has an event
            other than 0 or 1, or if a weight is negative. All rows then have weight zero.
        left: The rows whose event came at or before `y`. Whatever builds a risk table refuses them.
        lower: For those rows, a time that the event came after, or `-inf`; or None if none has one.
    """

    y: Rows
    event: Mask
    entry: Rows | None
    weights: Rows
    valid: Flag
    frequency: bool = eqx.field(static=True)
    closed_entry: bool = eqx.field(static=True)
    left: Mask | None = None
    lower: Rows | None = eqx.field(default=None, kw_only=True)
    strata: Strata | None = eqx.field(default=None, kw_only=True)
    subjects: Subjects | None = eqx.field(default=None, kw_only=True)
    # Rows of weight zero that keep their values: as history, or for the derivative in that weight.
    weightless: Mask | None = eqx.field(default=None, kw_only=True)
    # Whether derivatives in the weights leave `copies` alone.
    fixed_copies: bool = eqx.field(static=True, default=False, kw_only=True)

    @property
    def used(self) -> Mask:
        return self.weights > 0

    @property
    def readable(self) -> Mask:
        """The rows that hold their own values."""
        return self.used if self.weightless is None else self.used | self.weightless

    @property
    def seen_events(self) -> Mask:
        return self.event & self.used

    @property
    def copies(self) -> Rows:
        """How many observed rows each row stands for. A sampling weight has no say in this."""
        if not self.frequency:
            return self.used.astype(self.weights.dtype)
        return jax.lax.stop_gradient(self.weights) if self.fixed_copies else self.weights

    @property
    def event_weights(self) -> Rows:
        return jnp.where(self.event, self.weights, 0)

    @property
    def censored_weights(self) -> Rows:
        return jnp.where(self.event, 0, self.weights)

    @property
    def subject_copies(self) -> Rows:
        """`copies` on each subject's last row. With no `subjects`, each row is one."""
        return self._on_last_rows(self.copies)

    @property
    def subject_weights(self) -> Rows:
        return self._on_last_rows(self.weights)

    def _on_last_rows(self, values: Rows) -> Rows:
        return values if self.subjects is None else jnp.where(self.subjects.is_last, values, 0)

    def by_subject(self, values: Array) -> Array:
        """Moves what a subject's rows hold, along the last axis, onto its last row."""
        return values if self.subjects is None else self.subjects.totals(values)

    @property
    def last_row(self) -> Count:
        """The number of the row with the latest exit."""
        return jnp.argmax(jnp.where(self.used, self.y, -jnp.inf))

    @property
    def has_delayed_entry(self) -> Flag | bool:
        if self.entry is None:
            return False
        enters = self.used if self.subjects is None else self.used & ~self.subjects.continues
        return jnp.any(self.entry > -jnp.inf, where=enters)

    @property
    def row_count(self) -> Scalar:
        """Of subjects, if they have several rows."""
        return self.subject_copies.sum()

    @property
    def effective_count(self) -> Scalar:
        """Kish's `(Σw)² / Σw²` for sampling weights. Unlike `row_count`, it is smooth in them."""
        if self.frequency:
            return self.row_count
        squares = (normalised(self.weights) ** 2).sum()
        return safe_divide(jnp.ones_like(squares), squares)

    @property
    def event_count(self) -> Scalar:
        return jnp.where(self.event, self.copies, 0).sum()

    @property
    def equally_weighted(self) -> Flag:
        return jnp.all(~self.used | (self.weights == self.weights.max()))

    def shifted(self, prediction: Rows) -> "Outcomes":
        """The same rows on the residuals' scale."""
        entry, lower = (None if e is None else e - prediction for e in (self.entry, self.lower))
        return replace(self, y=self.y - prediction, entry=entry, lower=lower)

    def reweighted(self, weights: Rows) -> "Outcomes":
        return replace(self, weights=weights)

    def perturbed(self, weights: Rows) -> "Outcomes":
        """For a row's influence, which is the same whether it is repeated or has a frequency."""
        return replace(self, weights=weights, fixed_copies=True)

    def pair_weighted(self) -> "Outcomes":
        """So that a pair of rows weighs `w w / W`, with `W` the weight of its stratum, if any."""
        if self.strata is None:
            return self
        total = self.strata.totals(self.subject_weights)
        return self.reweighted(safe_divide(self.weights, jnp.sqrt(total)))

    def only(self, rows: Mask) -> "Outcomes":
        return self.reweighted(jnp.where(rows, self.weights, 0))

    def with_left_events(self) -> "Outcomes":
        """Counts as an event every row that is known to have had one."""
        return self if self.left is None else replace(self, event=self.event | self.left)

    def at_midpoints(self) -> "Outcomes":
        """With each event at the middle of its interval, or at its end if it has no lower one."""
        if self.left is None:
            return self
        y, lower = self.y, self.lower
        if lower is not None:
            y = (y + namespace(y).where(lower > -np.inf, lower, y)) / 2
        return replace(self.with_left_events(), y=y, left=None, lower=None)


def float_type(*arrays: ArrayLike | None) -> Any:
    """The type to compute in: that of the inputs, and never less than 32 bits."""
    common = jnp.result_type(float, *(array for array in arrays if array is not None))
    return jnp.promote_types(common, jnp.float32)


def per_row(name: str, values: ArrayLike, y: ArrayLike) -> Shaped[Array, " n"]:
    """Refuses anything but one value per row, because broadcasting would hide the mistake."""
    array, shape = jnp.asarray(values), jnp.shape(y)
    if array.shape != shape or len(shape) != 1 or not array.size:
        raise ValueError(
            f"{name} has shape {array.shape} and y has shape {shape}; both must be (rows,), with "
            "at least one row. Use jax.vmap for a batch of samples."
        )
    return array


def checked_labels(name: str, labels: ArrayLike, real: Mask) -> Indices:
    """Padding gets the largest label, so that it takes no number from a real group."""
    labels = per_row(name, labels, real)
    if not jnp.issubdtype(labels.dtype, jnp.integer):
        raise ValueError(f"{name} must hold integer labels, not {labels.dtype}.")
    return jnp.where(real, labels, labels.dtype.type(np.iinfo(labels.dtype).max))


def cluster_numbers(labels: ArrayLike | None, outcomes: Outcomes) -> Indices | None:
    """Renumbers any labels from 0, so that they can index an array with a place for each row."""
    return None if labels is None else dense_ranks(checked_labels("cluster", labels, outcomes.used))


def unit_numbers(outcomes: Outcomes, cluster: Indices | None) -> Indices:
    """Numbers from 0, whatever the padding, the clusters; or else the subjects and tiny strata."""
    if cluster is not None:
        return cluster
    subjects, strata = outcomes.subjects, outcomes.strata
    if subjects is None and strata is None:
        return jnp.maximum(jnp.cumsum(outcomes.used) - 1, 0)
    rows = jax.lax.iota(jnp.int32, outcomes.y.size)
    leader = rows if subjects is None else subjects.last
    if strata is not None:
        leader = jnp.where(strata.tiny, strata.last_of(outcomes.used), leader)
    return take(jnp.maximum(jnp.cumsum(outcomes.used & (leader == rows)) - 1, 0), leader)


@stage
def random_order(key: PRNGKeyArray | None, outcomes: Outcomes, cluster: Indices | None) -> Indices:
    """Numbers the rows from 0 at random, padding last. The rows of a cluster share a number."""
    key = jax.random.key(0) if key is None else key
    unit = unit_numbers(outcomes, cluster)
    # Random integers, because one key gives different floats in 32 and 64 bits.
    draws = jax.random.bits(key, outcomes.y.shape, jnp.uint32)[unit]
    return dense_ranks(jnp.where(outcomes.used, draws, ~jnp.uint32(0)))
