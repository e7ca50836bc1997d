"""The data of a regression."""

from dataclasses import replace
from typing import Any, Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Real, Shaped

from jaxsurv.core.batches import footprint
from jaxsurv.core.data.outcomes import (
    Outcomes,
    checked_labels,
    cluster_numbers,
    float_type,
    per_row,
)
from jaxsurv.core.data.strata import Strata
from jaxsurv.core.data.subjects import Subjects
from jaxsurv.core.ranks import dense_ranks
from jaxsurv.core.shapes import Columns, Flag, Mask, Rows
from jaxsurv.core.tracing import as_leaf

WeightType = Literal["sampling", "frequency"]

# Padding this many times the size of any real row is filler, and its square could overflow.
_FILLER = 1e6


class Sample(eqx.Module):
    """Rows of the model `y = xᵀβ + ε`, each seen only because `y` exceeded its entry.

    Attributes:
        x: Covariates, `(n, p)`, or `(n,)` for one. No column of ones.
        y: Exit times on the model's scale, usually logs.
        event: 1 or True for an event at `y`, 0 or False for a row censored there.
        entry: Entry times on the same scale, `-inf` for a row seen from the start. A row whose
            entry equals its `y`, as rounding can make it, is at risk at that instant alone.
        upper: With this, an event lies in `(y, upper]`, or at `y` if the two are equal. A `y` of
            `-inf` is left censored, and an `upper` of `inf` right censored. Where `event` is 0,
            `upper` must be `inf`, NaN or `y`.
        weights: Row weights. A row of weight zero is padding, and may hold anything.
        left_censored: 1 or True for a row whose event came at or before `y`. Its `event` is 0.
        cluster: Integer labels. Rows that share one may be dependent. Labels too long for JAX's
            integers are renumbered, so give them as NumPy's or as a list.
        stratum: Integer labels. Each stratum has an error distribution of its own.
        subject: Integer labels that join a subject's `(entry, y]` rows, in any order, whose
            covariates may change. Times must then be natural logs. The rows must not overlap, only
            the last may have an event, and they must share their stratum, cluster and frequency.
        history: With `subject`, 1 or True for a row from before the subject's entry. It moves the
            clock, but is not at risk. Its weight must not be zero.
        weight_type: `"sampling"` weights are relative. A `"frequency"` counts copies of a row.
        closed_entry: Use the papers' risk set `[entry, y]` in place of `(entry, y]`.
        reversed_time: Set by `right_truncated`, so that a fit turns its intercept back.
    """

    x: Real[Array, "n p"]
    y: Real[Array, " n"]
    event: Shaped[Array, " n"]
    entry: Real[Array, " n"] | None
    upper: Real[Array, " n"] | None
    weights: Real[Array, " n"] | None
    left_censored: Shaped[Array, " n"] | None
    cluster: Real[Array, " n"] | None
    stratum: Real[Array, " n"] | None
    subject: Real[Array, " n"] | None
    history: Shaped[Array, " n"] | None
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
        upper: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        left_censored: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        stratum: ArrayLike | None = None,
        subject: ArrayLike | None = None,
        history: ArrayLike | None = None,
        weight_type: WeightType = "sampling",
        closed_entry: bool = False,
        reversed_time: bool = False,
    ) -> None:
        if weight_type not in get_args(WeightType):
            raise ValueError(f"weight_type must be 'sampling' or 'frequency', not {weight_type!r}.")
        if entry is not None and left_censored is not None:
            raise ValueError(
                "entry and left_censored cannot be combined. Give upper instead, with an event "
                "that came before the first look as the interval from the entry to that look."
            )
        if upper is not None and any(one is not None for one in (left_censored, stratum, subject)):
            raise ValueError(
                "upper cannot be combined with left_censored, stratum or subject. For a "
                "left-censored row, give y as -inf. Give strata columns of their own in x."
            )
        if subject is not None and (entry is None or closed_entry):
            raise ValueError(
                "subject joins rows that are at risk in (entry, y]. Give entry, with -inf for time "
                "zero, and no closed_entry."
            )
        if history is not None and subject is None:
            raise ValueError("history marks a subject's earlier rows, so it needs subject.")
        self.left_censored, self.upper = as_leaf(left_censored), as_leaf(upper)
        self.x, self.y, self.event = as_leaf(x), as_leaf(y), as_leaf(event)
        self.entry, self.weights = as_leaf(entry), as_leaf(weights)
        self.cluster, self.stratum, self.subject = map(as_identifiers, (cluster, stratum, subject))
        self.history = as_leaf(history)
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
        stratum: ArrayLike | None = None,
        weight_type: WeightType = "sampling",
    ) -> "Sample":
        """Uncensored rows, each seen only because `y <= limit`.

        Reversing time makes each limit an entry. `x` changes sign too, so slopes keep theirs.
        """
        dtype = float_type(as_leaf(x), as_leaf(y), as_leaf(limit))
        x, y, limit = (_negated(as_leaf(values), dtype) for values in (x, y, limit))
        return cls(
            x,
            y,
            np.ones(np.shape(y), bool),
            entry=limit,
            weights=weights,
            cluster=cluster,
            stratum=stratum,
            weight_type=weight_type,
            closed_entry=True,
            reversed_time=True,
        )


def as_identifiers(labels: Any) -> Any:
    """JAX would cut long integers down to its own size, and so merge 2**32 with 0."""
    if isinstance(labels, list | tuple) and all(
        isinstance(one, int | np.integer) for one in labels
    ):
        labels = np.array(labels)
    labels = as_leaf(labels)
    if not isinstance(labels, np.ndarray) or labels.dtype.kind not in "iu":
        return labels
    if np.array_equal(labels, labels.astype(jax.dtypes.canonicalize_dtype(labels.dtype))):
        return labels
    if jax.process_count() > 1:  # each would number its own rows from 0
        raise ValueError("There are labels beyond 32 bits. Number them from 0, or enable 64 bits.")
    return np.unique(labels, return_inverse=True)[1].reshape(labels.shape)


def _negated(values: Any, dtype: Any) -> Any:
    """NumPy's arrays stay NumPy's, which compiles nothing."""
    return -(np if isinstance(values, np.ndarray) else jnp).asarray(values, dtype)


def covariates(sample: Sample) -> Columns:
    """With the padding as it came."""
    dtype = float_type(sample.x, sample.y, sample.entry, sample.upper)
    x = jnp.asarray(sample.x, dtype)
    if x.ndim not in (1, 2) or x.shape[:1] != jnp.shape(sample.y) or not x.size:
        raise ValueError(
            f"x has shape {x.shape} and y has shape {jnp.shape(sample.y)}; they must be "
            "(rows, covariates) and (rows,), and not empty. Use jax.vmap for a batch of samples."
        )
    return jnp.atleast_2d(x.T)


def values_in(sample: Sample) -> int:
    """Its size, as the budget for batches counts it."""
    return max(1, jnp.size(sample.x) + footprint(jnp.size(sample.y), columns=0))


def is_structured(sample: Sample) -> bool:
    return sample.stratum is not None or sample.subject is not None


def has_risk_sets(sample: Sample) -> bool:
    """Whether every event's time is known, so that it is known who was at risk then."""
    return sample.left_censored is None and sample.upper is None


def unpack(
    sample: Sample, *, weightless: bool = False, structured: bool = False
) -> tuple[Columns, Outcomes]:
    """The checked covariates and outcomes. Padding holds zeros.

    With `weightless`, a valid row of weight zero keeps its values, and its weight has a derivative.
    A caller that allows for strata and subjects says so by `structured`.
    """
    if is_structured(sample) and (weightless or not structured):
        raise ValueError(
            "This takes no stratum or subject, and nor does anything with smooth=True. Use the "
            "exact core.fit or core.score, or give one stratum, and one row for each subject."
        )
    x, event = covariates(sample), per_row("event", sample.event, sample.y)
    y, entry, left = jnp.asarray(sample.y, x.dtype), sample.entry, sample.left_censored
    weights = jnp.ones_like(y) if sample.weights is None else sample.weights
    weights = per_row("weights", weights, y).astype(x.dtype)
    good, lower = jnp.isfinite(x).all(axis=0) & ((event == 0) | (event == 1)), None
    entry = None if entry is None else per_row("entry", entry, y).astype(x.dtype)
    if sample.upper is not None:
        upper = per_row("upper", sample.upper, y).astype(x.dtype)
        y, event, left, lower, in_order = _intervals(y, upper, event == 1, entry)
        good &= in_order
    good &= jnp.isfinite(y) & (entry is None or entry <= y)
    if left is not None:
        left = per_row("left_censored", left, y)
        good &= (left == 0) | ((left == 1) & (event == 0))
    valid = jnp.all((weights == 0) | (good & (weights > 0) & jnp.isfinite(weights)))
    subjects = history = None
    if sample.subject is not None:
        assert entry is not None
        subjects, history, in_order = _subjects(sample, y, entry, event == 1, weights)
        valid &= in_order
    kept = used = valid & (weights > 0)
    if weightless:
        size = jnp.maximum(jnp.abs(x).max(axis=0), jnp.abs(y))
        kept = used | (valid & good & (size <= _FILLER * jnp.where(used, size, 0).max()))
    outcomes = Outcomes(
        y=jnp.where(kept, y, 0),
        event=kept & (event == 1),
        entry=None if entry is None else jnp.where(kept, entry, 0),
        weights=jnp.where(kept, weights, 0),
        valid=valid,
        frequency=sample.weight_type == "frequency",
        closed_entry=sample.closed_entry,
        left=None if left is None else kept & (left == 1),
        lower=None if lower is None else jnp.where(kept, lower, -jnp.inf),
        weightless=kept & ~used if weightless else None,
    )
    if history is not None:
        outcomes = replace(outcomes.only(~history), subjects=subjects, weightless=kept & history)
    if sample.stratum is not None:
        number = jnp.where(kept, dense_ranks(checked_labels("stratum", sample.stratum, kept)), 0)
        rows = outcomes.subject_copies, outcomes.event, cluster_numbers(sample.cluster, outcomes)
        outcomes = replace(outcomes, strata=Strata.of(number, *jax.lax.stop_gradient(rows)))
    return jnp.where(kept, x, 0), outcomes


def _intervals(
    lower: Rows, upper: Rows, event: Mask, entry: Rows | None
) -> tuple[Rows, Mask, Mask, Rows, Mask]:
    """`y`, `event`, `left` and `lower` as `Outcomes` has them, and the rows that make sense."""
    if entry is not None:  # a row that entered had not yet had its event
        lower = jnp.where(lower == -jnp.inf, entry, lower)
    bracketed = (lower < upper) & (upper < jnp.inf)
    in_order = jnp.where(event, lower <= upper, ~bracketed & ~(upper < lower))
    in_order &= entry is None or entry <= lower
    y, exact = jnp.where(bracketed, upper, lower), event & (lower == upper)
    return y, exact, bracketed, jnp.where(bracketed, lower, -jnp.inf), in_order


def _subjects(
    sample: Sample, y: Rows, entry: Rows, event: Mask, weights: Rows
) -> tuple[Subjects, Mask, Flag]:
    """The links between rows, the rows that are history, and whether all of it is consistent."""
    assert sample.subject is not None
    real = weights > 0
    marks = per_row(
        "history", jnp.zeros_like(real) if sample.history is None else sample.history, y
    )
    history, (y, entry) = real & (marks == 1), jax.lax.stop_gradient((y, entry))
    labels = checked_labels("subject", sample.subject, real)
    subjects = Subjects.of(labels, y, entry, real, real & ~history)
    valid = subjects.in_sequence(y, entry, real & event, history)
    valid &= jnp.all(~real | history | (marks == 0))
    frequency = weights if sample.weight_type == "frequency" else None
    shared = {"stratum": sample.stratum, "cluster": sample.cluster, "weights": frequency}
    for name, values in shared.items():
        valid &= values is None or subjects.share(per_row(name, values, y))
    return subjects, history, valid


def outcomes_of(
    y: ArrayLike, event: ArrayLike, *, weightless: bool = False, **rows: Any
) -> Outcomes:
    """For a curve, which has no covariates. The arguments are `Sample`'s."""
    sample = Sample(jnp.zeros_like(per_row("event", event, y), bool), y, event, **rows)
    return unpack(sample, weightless=weightless)[1]


def unpack_prediction(
    prediction: ArrayLike, y: ArrayLike, event: ArrayLike, *, weightless: bool = False, **rows: Any
) -> tuple[Rows, Outcomes]:
    """A model's output as one value for each row, in at least the precision of the times."""
    fitted = jnp.asarray(prediction)
    fitted = fitted[..., 0] if fitted.shape == (*jnp.shape(y), 1) else fitted
    sample = Sample(per_row("prediction", fitted, y), y, event, **rows)
    x, outcomes = unpack(sample, weightless=weightless)
    return x[0], outcomes
