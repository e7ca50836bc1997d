"""What was seen of each row, checked and made safe for the kernels."""

from dataclasses import replace
from typing import Any, Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, Shaped

from jaxsurv.core.numerics import Scalar
from jaxsurv.core.ranks import dense_ranks

WeightType = Literal["sampling", "frequency"]


class Outcomes(eqx.Module):
    """Exits, events, entries and weights. A row of weight zero holds harmless zeros.

    Attributes:
        y: The exit times, or their residuals.
        event: True for an event at `y`.
        entry: The entry times or their residuals, `-inf` for a row seen from the start; or None.
        weights: The rows' weights.
        valid: False if a row that has weight is not finite, enters after its exit or has an event
            other than 0 or 1, or if a weight is negative. All rows then have weight zero.
        left: The left-censored rows. Whatever builds a risk table refuses them.
    """

    y: Float[Array, " n"]
    event: Bool[Array, " n"]
    entry: Float[Array, " n"] | None
    weights: Float[Array, " n"]
    valid: Bool[Array, ""]
    frequency: bool = eqx.field(static=True)
    closed_entry: bool = eqx.field(static=True)
    left: Bool[Array, " n"] | None = None

    @property
    def used(self) -> Bool[Array, " n"]:
        return self.weights > 0

    @property
    def copies(self) -> Float[Array, " n"]:
        """How many observed rows each row stands for. A sampling weight has no say in this."""
        weights = jax.lax.stop_gradient(self.weights)
        return weights if self.frequency else self.used.astype(weights.dtype)

    @property
    def event_weights(self) -> Float[Array, " n"]:
        return jnp.where(self.event, self.weights, 0)

    @property
    def row_count(self) -> Scalar:
        return self.copies.sum()

    @property
    def event_count(self) -> Scalar:
        return jnp.where(self.event, self.copies, 0).sum()

    @property
    def equally_weighted(self) -> Bool[Array, ""]:
        return jnp.all(~self.used | (self.weights == self.weights.max()))

    def shifted(self, prediction: Float[Array, " n"]) -> "Outcomes":
        """The same rows on the residuals' scale."""
        entry = None if self.entry is None else self.entry - prediction
        return replace(self, y=self.y - prediction, entry=entry)

    def reweighted(self, weights: Float[Array, " n"]) -> "Outcomes":
        return replace(self, weights=weights)

    def only(self, rows: Bool[Array, " n"]) -> "Outcomes":
        return self.reweighted(jnp.where(rows, self.weights, 0))

    def with_left_events(self) -> "Outcomes":
        """Counts as an event every row that is known to have had one."""
        return self if self.left is None else replace(self, event=self.event | self.left)


def check_weight_type(weight_type: str) -> None:
    if weight_type not in get_args(WeightType):
        raise ValueError(f"weight_type must be 'sampling' or 'frequency', not {weight_type!r}.")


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


def checked_outcomes(
    y: ArrayLike,
    event: ArrayLike,
    *,
    dtype: Any,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    weight_type: WeightType = "sampling",
    closed_entry: bool = False,
    left_censored: ArrayLike | None = None,
    valid_rows: Bool[Array, " n"] | bool = True,
) -> Outcomes:
    """Builds `Outcomes`. `valid_rows` says whether each row's other columns are finite."""
    check_weight_type(weight_type)
    event = per_row("event", event, y)
    y = jnp.asarray(y, dtype)
    weights = jnp.ones_like(y) if weights is None else per_row("weights", weights, y).astype(dtype)
    good = valid_rows & jnp.isfinite(y) & ((event == 0) | (event == 1))
    if entry is not None:
        entry = per_row("entry", entry, y).astype(dtype)
        good &= entry <= y
    left = None if left_censored is None else per_row("left_censored", left_censored, y)
    if left is not None:
        good &= (left == 0) | ((left == 1) & (event == 0))
    valid = jnp.all((weights == 0) | (good & (weights > 0) & jnp.isfinite(weights)))
    used = valid & (weights > 0)
    return Outcomes(
        y=jnp.where(used, y, 0),
        event=used & (event == 1),
        entry=None if entry is None else jnp.where(used, entry, 0),
        weights=jnp.where(used, weights, 0),
        valid=valid,
        frequency=weight_type == "frequency",
        closed_entry=closed_entry,
        left=None if left is None else used & (left == 1),
    )


def checked_prediction(
    prediction: ArrayLike,
    y: ArrayLike,
    event: ArrayLike,
    entry: ArrayLike | None,
    weights: ArrayLike | None,
    *,
    left_censored: ArrayLike | None = None,
    weight_type: WeightType = "sampling",
) -> tuple[Float[Array, " n"], Outcomes]:
    """A model's output as one value for each row, in at least the precision of the times."""
    fitted = jnp.asarray(prediction, float_type(prediction, y, entry))
    if fitted.shape == (*jnp.shape(y), 1):
        fitted = fitted[..., 0]
    outcomes = checked_outcomes(
        y,
        event,
        entry=entry,
        weights=weights,
        left_censored=left_censored,
        weight_type=weight_type,
        dtype=fitted.dtype,
        valid_rows=jnp.isfinite(per_row("prediction", fitted, y)),
    )
    return jnp.where(outcomes.used | ~outcomes.valid, fitted, 0), outcomes


def cluster_numbers(labels: ArrayLike | None, outcomes: Outcomes) -> Int[Array, " n"] | None:
    """Renumbers any labels from 0, so that they can index an array with a place for each row."""
    if labels is None:
        return None
    labels = per_row("cluster", labels, outcomes.y)
    if not jnp.issubdtype(labels.dtype, jnp.integer):
        raise ValueError(f"cluster must hold integer labels, not {labels.dtype}.")
    # Padding must not take a number from a real cluster.
    largest = labels.dtype.type(np.iinfo(labels.dtype).max)
    return dense_ranks(jnp.where(outcomes.used, labels, largest))


def unit_numbers(outcomes: Outcomes, cluster: Int[Array, " n"] | None) -> Int[Array, " n"]:
    """Numbers the clusters, or else the rows, from 0, whatever the padding."""
    return jnp.maximum(jnp.cumsum(outcomes.used) - 1, 0) if cluster is None else cluster


def random_order(
    key: PRNGKeyArray | None, outcomes: Outcomes, cluster: Int[Array, " n"] | None
) -> Int[Array, " n"]:
    """Numbers the rows from 0 at random, padding last. The rows of a cluster share a number."""
    key = jax.random.key(0) if key is None else key
    unit = unit_numbers(outcomes, cluster)
    # Random integers, because one key gives different floats in 32 and 64 bits.
    draws = jax.random.bits(key, outcomes.y.shape, jnp.uint32)[unit]
    return dense_ranks(jnp.where(outcomes.used, draws, ~jnp.uint32(0)))
