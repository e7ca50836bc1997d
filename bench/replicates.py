"""Fits many simulated cohorts, and prints tables."""

from functools import partial

import jax
import numpy as np

from jaxsurv import core


@partial(jax.jit, static_argnames="by_score")
def _fit_each(method, samples, by_score):
    fits = jax.lax.map(lambda sample: core.fit(method, sample), samples)
    if by_score:
        return fits, jax.lax.map(lambda pair: core.score_interval(method, *pair), (fits, samples))
    return fits, fits.conf_int()


def fit_all(method, samples, *, by_score=False):
    """The fits of equal-sized samples, stacked, and their 95% intervals."""
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *samples)
    with jax.enable_x64(True):
        return jax.device_get(_fit_each(method, stacked, by_score))


def covered(intervals, slopes):
    return (intervals[..., 0] <= slopes) & (slopes <= intervals[..., 1])


def print_header(*titles):
    print_row(*titles)
    print("|" + "---|" * len(titles), flush=True)


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def span(values, form):
    low, high = format(np.min(values), form), format(np.max(values), form)
    return low if low == high else f"{low} to {high}"


def beside(printed, draws, digits=3):
    """A paper's figure, then the mean of our finite `draws` with its Monte Carlo error."""
    draws = draws[np.isfinite(draws)]
    if len(draws) < 2:
        return f"{printed:.{digits}f} / none"
    error = draws.std(ddof=1) / np.sqrt(len(draws))
    return f"{printed:.{digits}f} / {draws.mean():.{digits}f} ± {error:.{digits}f}"
