"""Fits many simulated cohorts, and prints tables."""

import jax
import numpy as np

from jaxsurv import core
from tests.designs import stacked
from tests.memory_maps import make_room


@jax.jit
def _fit_each(method, samples, options):
    fits = jax.lax.map(lambda sample: core.fit(method, sample, **options), samples)
    return fits, fits.conf_int()


@jax.jit
def _score_intervals(method, fits, samples):
    return jax.lax.map(lambda pair: core.score_interval(method, *pair), (fits, samples))


def fit_all(method, samples, *, by_score=False, **options):
    """The fits of equal-sized samples, stacked, and their 95% intervals."""
    with jax.enable_x64(True):
        fits, intervals = _fit_each(method, samples := stacked(samples), options)
        if by_score:
            intervals = _score_intervals(method, fits, samples)
        return jax.device_get((fits, intervals))


def covered(intervals, slopes):
    return (intervals[..., 0] <= slopes) & (slopes <= intervals[..., 1])


def print_header(*titles):
    print_row(*titles)
    print("|" + "---|" * len(titles), flush=True)


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    make_room(30_000)  # for the next row's programs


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
