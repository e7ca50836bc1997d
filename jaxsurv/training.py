"""Fits any JAX model's parameters to censored and truncated outcomes, by gradient steps."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import ArrayLike, NDArray

from jaxsurv import core, losses
from jaxsurv.core.data.outcomes import per_row
from jaxsurv.core.data.sample import has_risk_sets, is_structured
from jaxsurv.design.arrays import check_outcomes, checked_weights, one_for_each_row, refuse_rows
from jaxsurv.errors import ConvergenceWarning, DataError, warn, whole_number
from jaxsurv.runtime.progress import progress

Predict = Callable[[Any, Any], Array]
Rows = dict[str, Any]
"""A loss's keywords: `y`, `event`, `entry` and `weights`."""

_ADAM = optax.adam(0.01)


@dataclass(frozen=True, eq=False)
class Trained:
    """What `train` returns.

    Attributes:
        params: Those of the epoch with the least held-out loss.
        curve: The curve of their residuals, which turns predictions into survival curves. It is
            that of the held-out rows, since training shrinks the others' residuals.
        losses: The held-out Gehan loss at the start, and after each epoch.
        held_out: Which rows were held out.
    """

    params: Any
    curve: core.ResidualCurve
    losses: NDArray[np.float64]
    held_out: NDArray[np.bool_]


def train(
    key: PRNGKeyArray,
    predict: Predict,
    params: Any,
    sample: core.Sample,
    *,
    optimiser: optax.GradientTransformation | None = None,
    loss: Callable[..., Array] = losses.gehan,
    held_out: float | ArrayLike = 0.2,
    batch_size: int = 256,
    epochs: int = 1000,
    patience: int = 20,
) -> Trained:
    """Trains on minibatches, until the Gehan loss of the held-out rows stops falling.

    Args:
        key: Seeds the split and the batches.
        predict: `predict(params, x)` gives a prediction of `y` for each row of a batch.
        params: Any pytree, such as a dict or an Equinox module. Its floating-point arrays are
            trained. With entries, start from parameters whose predictions are nearly constant.
        sample: The rows, with no strata, subjects, intervals, left censoring or right truncation.
            `x` may have any shape, or be a dict of arrays, with the rows along the first axis.
        optimiser: By default, `optax.adam(0.01)`.
        loss: What the steps descend. It is called as `losses.gehan` is.
        held_out: The share of the rows, or of any clusters, to stop on; or a mask of those rows.
        batch_size: The rows in a step. The loss compares pairs, so it needs a few hundred.
        epochs: The most passes over the other rows.
        patience: How many epochs to go on for after the best so far.

    Returns:
        The best parameters, and their residual curve.

    Warns:
        ConvergenceWarning: The steps diverged, ran out, or did no better than a constant.

    Examples:
        >>> from jaxsurv import simulate
        >>> sample = simulate.Design([0.5, -0.5]).sample(jax.random.key(0), 2000)
        >>> trained = train(jax.random.key(1), lambda coef, x: x @ coef, jnp.zeros(2), sample)
        >>> bool(abs(trained.params - jnp.array([0.5, -0.5])).max() < 0.1)
        True
    """
    epochs, patience = whole_number("epochs", epochs, 1), whole_number("patience", patience, 1)
    size, optimiser = whole_number("batch_size", batch_size, 2), optimiser or _ADAM
    rows, params = _checked_rows(sample), _with_arrays(params)
    used, stop = rows["weights"] > 0, _held_out(jax.random.fold_in(key, 0), held_out, sample, rows)
    first = np.zeros(len(used))
    first[used] = _predictions(predict, params, _take(sample.x, used), size)
    refuse_rows(~np.isfinite(first), "The first prediction is not finite", "Fill in x there.")
    training, (x, stopping) = (_take((sample.x, rows), part) for part in (used & ~stop, stop))

    state, best = optimiser.init(eqx.filter(params, eqx.is_inexact_array)), params
    history = [float(losses.gehan(first[stop], **stopping))]
    with progress("Training"):
        while len(history) <= min(epochs, int(np.argmin(history)) + patience):
            order = jax.random.fold_in(key, len(history))
            params, state = _epoch(order, predict, loss, optimiser, params, state, training, size)
            value = float(losses.gehan(_predictions(predict, params, x, size), **stopping))
            best = params if value < min(history) else best
            history.append(value)
            if not np.isfinite(value):
                break
    _judge(history, float(losses.gehan(0 * first[stop], **stopping)), patience)
    fitted = _predictions(predict, best, x, size)
    curve = core.residual_curve(fitted, **stopping, weight_type=sample.weight_type)
    return Trained(best, curve, np.array(history), stop)


@eqx.filter_jit
def _epoch(
    key: PRNGKeyArray,
    predict: Predict,
    loss: Callable[..., Array],
    optimiser: optax.GradientTransformation,
    params: Any,
    state: optax.OptState,
    training: tuple[Any, Rows],
    size: int,
) -> tuple[Any, optax.OptState]:
    trained, fixed = eqx.partition(params, eqx.is_inexact_array)

    def step(carry: tuple[Any, optax.OptState], batch: Array) -> tuple[Any, None]:
        (trained, state), (x, rows) = carry, jax.tree.map(lambda leaf: leaf[batch], training)
        gradient = jax.grad(lambda at: loss(predict(eqx.combine(at, fixed), x), **rows))(trained)
        updates, state = optimiser.update(gradient, state, trained)
        return (optax.apply_updates(trained, updates), state), None

    count = len(training[1]["y"])
    size = min(size, count)
    # The rows that fill no batch wait for another epoch.
    order = jax.random.permutation(key, count)[: count - count % size].reshape(-1, size)
    trained, state = lax.scan(step, (trained, state), order)[0]
    return eqx.combine(trained, fixed), state


@eqx.filter_jit
def _predictions(predict: Predict, params: Any, x: Any, size: int) -> Array:
    """A batch at a time, so that they take no more memory than a step does."""

    def of_batch(batch: Array) -> Array:
        found = predict(params, jax.tree.map(lambda leaf: leaf[batch], x))
        return per_row("predict's result", found[:, 0] if found.shape[1:] == (1,) else found, batch)

    count = len(jax.tree.leaves(x)[0])
    batches = jnp.resize(jnp.arange(count), (-(-count // size), min(size, count)))
    return jnp.ravel(lax.map(of_batch, batches))[:count]


def _take(tree: Any, chosen: NDArray[np.bool_]) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf)[chosen]), tree)


def _with_arrays(params: Any) -> Any:
    """A plain number is a parameter too, unless it is a module's setting."""
    params = jax.tree.map(
        lambda leaf: jnp.asarray(leaf, float) if isinstance(leaf, float) else leaf,
        params,
        is_leaf=lambda part: isinstance(part, eqx.Module),
    )
    if not any(map(eqx.is_inexact_array, jax.tree.leaves(params))):
        raise DataError("params holds no floating-point array, so there is nothing to train.")
    return params


def _checked_rows(sample: core.Sample) -> Rows:
    if is_structured(sample) or not has_risk_sets(sample) or sample.reversed_time:
        raise DataError(
            "train takes no stratum, subject, upper, left_censored or right truncation. For a "
            "model of a few coefficients, see core.fit."
        )
    count = len(sample.y)
    if any(np.shape(leaf)[:1] != (count,) for leaf in jax.tree.leaves(sample)):
        raise DataError(f"x and every other column of the sample must have {count} rows, as y has.")
    given = {"y": sample.y, "event": sample.event, "entry": sample.entry}
    rows = {name: one_for_each_row(name, v, count) for name, v in given.items() if v is not None}
    rows["weights"] = checked_weights("weights", sample.weights, count)
    check_outcomes("y", rows["y"], rows["event"], rows.get("entry"), rows["weights"] > 0)
    return rows


def _held_out(key: PRNGKeyArray, wanted: Any, sample: core.Sample, rows: Rows) -> NDArray[np.bool_]:
    used = rows["weights"] > 0
    stop = np.array(wanted)
    if isinstance(wanted, Real) and 0 < float(wanted) < 1:
        labels = np.arange(len(used)) if sample.cluster is None else np.asarray(sample.cluster)
        units = np.unique(labels[used])
        order = np.asarray(jax.random.permutation(key, len(units)))
        stop = np.isin(labels, units[order[: round(float(wanted) * len(units))]])
    elif stop.dtype != bool or stop.shape != used.shape:
        raise DataError("held_out must be a share between 0 and 1, or True or False for each row.")
    for name, part in (("held-out", stop), ("other", ~stop)):
        if rows["event"][part & used].sum() < 2:
            raise DataError(f"The {name} rows have fewer than 2 events. Change held_out.")
    return np.asarray(stop & used)


def _judge(history: list[float], constant: float, patience: int) -> None:
    best, last = int(np.nanargmin(history)), len(history) - 1
    if not np.isfinite(history[-1]):
        fault = f"diverged in epoch {last}. Lower the optimiser's learning rate"
    elif not history[best] < constant:
        fault = (
            "did no better on the held-out rows than a constant. Start from predictions that are "
            "nearly constant, standardise x, or lower the learning rate"
        )
    elif last - best < patience:
        fault = f"had not stopped improving in epoch {last}. Raise epochs, or the learning rate"
    else:
        return
    warn(f"Training {fault}. The parameters are those of epoch {best}.", ConvergenceWarning)
