"""Awkward random rows: tied, truncated, weighted and padded. One size, so that little compiles."""

from types import SimpleNamespace

import numpy as np

from jaxsurv import core

SIZE = 48


def awkward(seed, *, whole_weights=False):
    """Values are multiples of a quarter, so that residuals tie exactly."""
    rng = np.random.default_rng(seed)
    y = rng.integers(-12, 13, SIZE) / 4
    entry = np.where(rng.random(SIZE) < 0.2, -np.inf, y - rng.integers(1, 12, SIZE) / 4)
    weights = rng.integers(1, 4, SIZE) * 1.0 if whole_weights else rng.uniform(0.1, 3, SIZE)
    return SimpleNamespace(
        x=rng.integers(-2, 3, (SIZE, 2)) / 2,
        y=y,
        event=rng.random(SIZE) < 0.7,
        entry=entry,
        weights=np.where(rng.random(SIZE) < 0.15, 0, weights),
    )


def spoilt(rows):
    """The same rows with rubbish in the padding, which nothing may read."""
    padding = rows.weights == 0
    return SimpleNamespace(
        x=np.where(padding[:, None], np.nan, rows.x),
        y=np.where(padding, np.nan, rows.y),
        event=rows.event,
        entry=np.where(padding, np.inf, rows.entry),
        weights=rows.weights,
    )


def as_sample(rows, **options):
    return core.Sample(**vars(spoilt(rows)), **options)
