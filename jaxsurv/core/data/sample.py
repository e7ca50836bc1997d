"""The data of a regression."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Real, Shaped

from jaxsurv.core.data.outcomes import (
    Outcomes,
    WeightType,
    check_weight_type,
    checked_outcomes,
    float_type,
)
from jaxsurv.core.numerics import Columns
from jaxsurv.core.tracing import as_leaf


class Sample(eqx.Module):
    """Rows of the model `y = xᵀβ + ε`, each seen only because `y` exceeded its entry.

    Attributes:
        x: Covariates, `(n, p)`, or `(n,)` for one. No column of ones.
        y: Exit times on the model's scale, usually logs.
        event: 1 or True for an event at `y`, 0 or False for a row censored there.
        entry: Entry times on the same scale, `-inf` for a row seen from the start. A row whose
            entry equals its `y`, as rounding can make it, is at risk at that instant alone.
        weights: Row weights. A row of weight zero is padding, and may hold anything.
        left_censored: 1 or True for a row whose event came at or before `y`. Its `event` is 0.
        cluster: Integer labels. Rows that share one may be dependent.
        weight_type: `"sampling"` weights are relative. A `"frequency"` counts copies of a row.
        closed_entry: Use the papers' risk set `[entry, y]` in place of `(entry, y]`.
        reversed_time: Set by `right_truncated`, so that a fit turns its intercept back.

    Examples:
        >>> sample = Sample([0, 1, 1], jnp.log(jnp.array([3, 5, 8])), [1, 1, 0])
        >>> sample.y.shape
        (3,)
    """

    x: Real[Array, "n p"]
    y: Real[Array, " n"]
    event: Shaped[Array, " n"]
    entry: Real[Array, " n"] | None
    weights: Real[Array, " n"] | None
    left_censored: Shaped[Array, " n"] | None
    cluster: Real[Array, " n"] | None
    weight_type: WeightType = eqx.field(static=True)
    closed_entry: bool = eqx.field(static=True)
    reversed_time: bool = eqx.field(static=True)

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        event: ArrayLike,
        *,
        entry: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        left_censored: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        weight_type: WeightType = "sampling",
        closed_entry: bool = False,
        reversed_time: bool = False,
    ) -> None:
        check_weight_type(weight_type)
        if entry is not None and left_censored is not None:
            raise ValueError("No method takes entry and left_censored together. Give one of them.")
        self.left_censored = as_leaf(left_censored)
        self.x, self.y, self.event = as_leaf(x), as_leaf(y), as_leaf(event)
        self.entry, self.weights, self.cluster = as_leaf(entry), as_leaf(weights), as_leaf(cluster)
        self.weight_type, self.closed_entry = weight_type, closed_entry
        self.reversed_time = reversed_time

    @classmethod
    def right_truncated(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        limit: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        weight_type: WeightType = "sampling",
    ) -> "Sample":
        """Uncensored rows, each seen only because `y <= limit`.

        Reversing time makes each limit an entry. `x` changes sign too, so slopes keep theirs.
        """
        dtype = float_type(as_leaf(x), as_leaf(y), as_leaf(limit))
        x, y, limit = (-jnp.asarray(as_leaf(values), dtype) for values in (x, y, limit))
        return cls(
            x,
            y,
            jnp.ones_like(y, bool),
            entry=limit,
            weights=weights,
            cluster=cluster,
            weight_type=weight_type,
            closed_entry=True,
            reversed_time=True,
        )


def covariates(sample: Sample) -> Columns:
    """With the padding as it came."""
    dtype = float_type(sample.x, sample.y, sample.entry)
    x = jnp.asarray(sample.x, dtype)
    if x.ndim not in (1, 2) or x.shape[:1] != jnp.shape(sample.y) or not x.size:
        raise ValueError(
            f"x has shape {x.shape} and y has shape {jnp.shape(sample.y)}; they must be "
            "(rows, covariates) and (rows,), and not empty. Use jax.vmap for a batch of samples."
        )
    return jnp.atleast_2d(x.T)


def unpack(sample: Sample) -> tuple[Columns, Outcomes]:
    """The checked covariates and outcomes. Padding holds zeros."""
    columns = covariates(sample)
    outcomes = checked_outcomes(
        sample.y,
        sample.event,
        entry=sample.entry,
        weights=sample.weights,
        weight_type=sample.weight_type,
        closed_entry=sample.closed_entry,
        dtype=columns.dtype,
        left_censored=sample.left_censored,
        valid_rows=jnp.isfinite(columns).all(axis=0),
    )
    return jnp.where(outcomes.used, columns, 0), outcomes
