"""Pads a sample to one of a few shapes, so that samples of nearly the same size share a program."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.core.data.sample import Sample
from jaxsurv.core.tracing import is_traced

_FEWEST_ROWS = 256
_DOUBLING_UP_TO = 16_384
_COLUMN_STEP = 8


def pad(sample: Sample) -> Sample:
    """Appends rows of weight zero, which change no estimate. Call it before `jit`, not inside.

    The sizes are 256, 512 and so on to 16,384. Beyond, they add at most a quarter to the rows.

    Returns:
        The padded sample. It always has `weights`. A result by row, such as `Fit.influence`, has
        the padding at its end.

    Examples:
        >>> from jaxsurv import core, simulate
        >>> folds = [simulate.Design(1.0).sample(jax.random.key(n), n) for n in (399, 400)]
        >>> [core.pad(fold).x.shape for fold in folds]
        [(512, 1), (512, 1)]
    """
    return pad_rows(sample, padded_size(len(sample.y)))


def padded_size(rows: int) -> int:
    """The next power of two; for large data, where padding costs time, a quarter of the way."""
    power = max(_FEWEST_ROWS, 1 << (rows - 1).bit_length())
    step = power if power <= _DOUBLING_UP_TO else power // 8
    return -(-rows // step) * step


def pad_rows(sample: Sample, size: int) -> Sample:
    rows = len(sample.y)
    if sample.weights is None:
        sample = replace(sample, weights=np.ones(rows, bool))  # type: ignore[arg-type]
    if any(np.shape(column)[:1] != (rows,) for column in jax.tree.leaves(sample)):
        raise ValueError(
            f"Every column of the sample must have {rows} rows, as y has. Use jax.vmap for a batch "
            "of samples."
        )
    padded: Sample = jax.tree.map(lambda column: _with_zeros(column, size, axis=0), sample)
    return padded


def pad_columns(values: Any) -> Any:
    """Zeros along the last axis, for covariates or for what has a place for each slope."""
    return _with_zeros(values, -(-values.shape[-1] // _COLUMN_STEP) * _COLUMN_STEP, axis=-1)


def _with_zeros(values: Any, size: int, *, axis: int) -> Any:
    widths = [(0, 0)] * values.ndim
    widths[axis] = (0, size - values.shape[axis])
    # NumPy where it can be, because JAX would compile a program for each size.
    return (jnp if is_traced(values) else np).pad(values, widths)
