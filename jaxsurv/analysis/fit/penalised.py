"""A penalised path with its cross-validation, in one program: each fold is a vector of weights."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from jaxsurv import core, losses
from jaxsurv.core.batches import in_batches
from jaxsurv.core.data.padding import pad_columns
from jaxsurv.core.data.sample import unpack
from jaxsurv.core.numerics import matmul
from jaxsurv.core.penalised.descent import Descent, Top
from jaxsurv.core.penalised.loss import WideLoss, among_all_rows
from jaxsurv.runtime.programs import Effort, run_with

Split = tuple[NDArray[np.intp], NDArray[np.intp]]
"""The rows to fit, and those to hold out."""


class CrossValidated(NamedTuple):
    """By penalty, the whole sample's `path` and the folds' pooled `losses`."""

    penalties: Any
    path: Descent
    losses: Any
    best: Any  # the place of the least loss that has a fit, or if none has, of the largest penalty
    # That of the held-out residuals there. A fit's own are too small, and would be too sure.
    curve: core.ResidualCurve
    deviations: Any  # of the columns
    valid: Any  # whether the whole sample, and then each fold, has any fit


def balanced_splits(sample: core.Sample, folds: int) -> list[Split]:
    """Deals out the events in order of time, and then the censored rows."""
    used = np.flatnonzero(np.asarray(sample.weights))
    order = used[np.lexsort((np.asarray(sample.y)[used], ~np.asarray(sample.event)[used]))]
    return [(np.setdiff1d(used, order[k::folds]), order[k::folds]) for k in range(folds)]


def cross_validate(
    sample: core.Sample,
    splits: Iterable[Split],
    l1_ratio: float,
    penalties: Any,
    unpenalised: tuple[int, ...],
) -> CrossValidated:
    """The sample must be padded."""
    (rows, columns), (fitted, held) = np.shape(sample.x), zip(*splits, strict=True)
    counts = np.array([np.bincount(own, minlength=rows) for own in (np.arange(rows), *fitted)])
    pairs = np.hstack([[np.full(len(own), fold), own] for fold, own in enumerate(held, 1)])
    pairs = np.pad(pairs, [(0, 0), (0, -pairs.shape[1] % rows)])  # fold 0 marks the padding
    arguments = replace(sample, x=pad_columns(sample.x)), counts, pairs, l1_ratio, penalties
    found = run_with(Effort.LIGHT, _cross_validated, *arguments, unpenalised=unpenalised)
    path = found.path._replace(slopes=found.path.slopes[:, :columns])
    return found._replace(path=path, deviations=found.deviations[:columns])


def _cross_validated(
    sample: core.Sample,
    counts: Any,
    pairs: Any,
    l1_ratio: Any,
    penalties: Any,
    *,
    unpenalised: tuple[int, ...],
) -> CrossValidated:
    """The first row of `counts` is the whole sample. `pairs` are the held-out folds and rows."""
    x, outcomes = unpack(sample)
    standard = among_all_rows(x, outcomes)

    def top_of(count: Any) -> Top:
        own = outcomes.reweighted(outcomes.weights * count)
        return Top.of(WideLoss.of(standard.columns, own, unpenalised), l1_ratio)

    wanted = top_of(counts[0]).penalties() if penalties is None else penalties

    def descend(count: Any) -> tuple[Descent, Any]:
        # With fewer rows the gradient is noisier, and the same protection takes a larger penalty.
        factor = jnp.sqrt(outcomes.weights.sum() / matmul(outcomes.weights, count))
        top = top_of(count)
        return top.descend(wanted * factor), top.fit.going

    folds, valid = in_batches(descend, counts, values=x.size)
    path = jax.tree.map(lambda leaf: leaf[0], folds)
    (fold, row), slopes = pairs, folds.slopes.swapaxes(0, 1)
    held = {name: getattr(outcomes, name) for name in ("y", "event", "entry", "weights")}
    held = jax.tree.map(lambda leaf: leaf[row], held)
    held["weights"] *= fold > 0

    def predictions(by_fold: Any) -> Any:
        return matmul(by_fold, standard.columns)[fold, row]

    pooled = lax.map(lambda by_fold: losses.gehan(predictions(by_fold), **held), slopes)
    best = jnp.lexsort((-wanted, jnp.where(path.converged, pooled, jnp.inf)))[0]
    fitted = predictions(slopes[best]) + matmul(path.slopes[best], standard.mean)
    curve = core.residual_curve(fitted, **held, weight_type=sample.weight_type)
    path = path._replace(slopes=path.slopes / standard.scale)
    return CrossValidated(wanted, path, pooled, best, curve, standard.scale, valid)
