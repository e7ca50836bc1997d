"""Simulated cohorts for strata, time-varying rows, a changing scale and an Emax curve.

All have delayed entry and censoring. Times are logs, and the slopes are `SLOPES[:p]`.
"""

import numpy as np

from jaxsurv import core
from tests.designs import ERROR_DRAWS, covariates, first_seen

SLOPES = np.array([-0.5, 0.3, 0.25, 0.0, 0.5])
GAMMA = 0.5
EMAX = np.array([1.0, 0.0])  # the greatest effect, and the log of the dose that has half of it


def _followed(rng, entry):
    return np.log(np.exp(entry) + rng.lognormal(0.9, 1, np.shape(entry)))


def stratified(rng, n, *, strata, p=2, shares=None):
    """Strata differ in location, in spread, and in how many are exposed. They are equal in size."""
    stratum = np.arange(n) % strata if shares is None else rng.choice(strata, n, p=shares)
    level = rng.permutation(np.linspace(-1, 1, strata))[stratum]
    x, life, entry = np.zeros((n, p)), np.zeros(n), np.zeros(n)
    while (unseen := life <= entry).any():
        drawn = covariates(rng, n, p, 0.5 + 0.2 * level)
        x[unseen] = drawn[unseen]
        errors = 0.6 * np.exp(0.3 * level) * rng.normal(size=n)
        life[unseen] = (drawn @ SLOPES[:p] + 0.5 * level + errors)[unseen]
        entry[unseen] = rng.normal(-1.5, 1, n)[unseen]
    end = _followed(rng, entry)
    return core.Sample(x, np.minimum(life, end), life <= end, entry=entry, stratum=stratum)


def time_varying(rng, n, *, shape=2.0):
    """An exposure that starts at a random time, beside a fixed covariate. Errors are Weibull's.

    A subject has three rows, of which some are padding, cut at the entry and at the exposure.
    Those before the entry are history.
    """
    fixed, switch = rng.normal(size=3 * n), rng.exponential(1, 3 * n)
    unexposed = np.exp(SLOPES[1] * fixed) * rng.weibull(shape, 3 * n)
    life = np.minimum(unexposed, switch) + np.maximum(unexposed - switch, 0) * np.exp(SLOPES[0])
    entry = rng.uniform(0, 0.6, 3 * n)
    seen = np.flatnonzero(life > entry)[:n]
    fixed, switch, life, entry = fixed[seen], switch[seen], life[seen], entry[seen]
    end = np.minimum(life, entry + rng.exponential(1.5, n))
    cuts = np.sort([0 * end, entry, np.minimum(switch, end), end], axis=0).T
    start, stop, subject = cuts[:, :-1].ravel(), cuts[:, 1:].ravel(), np.repeat(np.arange(n), 3)
    with np.errstate(divide="ignore"):
        return core.Sample(
            np.column_stack([start >= switch[subject], fixed[subject]]),
            np.log(stop),
            stop == life[subject],
            entry=np.log(start),
            weights=1.0 * (stop > start),
            subject=subject,
            history=stop <= entry[subject],
        )


def visits(rng, n, *, rows=5, p=5, shuffled=False):
    """`n` rows, `rows` to a subject. The first covariate is new in each row."""
    subjects = n // rows
    x = np.repeat(covariates(rng, subjects, p)[:, None], rows, axis=1)
    x[..., 0] = rng.random((subjects, rows)) < 0.5
    life, end = rng.weibull(2, subjects), rng.exponential(2.5, subjects)
    # Rows end at random times on the subject's own clock. Only the timings use this design.
    ticks = np.sort(rng.random((subjects, rows)), axis=1)
    ticks *= (np.minimum(life, end) / ticks[:, -1])[:, None]
    stop = np.cumsum(np.diff(ticks, prepend=0) * np.exp(x @ SLOPES[:p]), axis=1)
    entry = np.column_stack([np.full(subjects, -np.inf), np.log(stop[:, :-1])])
    event = (life <= end)[:, None] & (np.arange(rows) == rows - 1)
    order = rng.permutation(n) if shuffled else np.arange(n)
    y, event, entry = (values.ravel()[order] for values in (np.log(stop), event, entry))
    return core.Sample(x.reshape(n, p)[order], y, event, entry=entry, subject=order // rows)


def stretched(rng, n, *, gamma=GAMMA, errors="normal"):
    """The exposed have `exp(gamma)` times the spread. The last column of `x` repeats the first."""
    x = covariates(rng, 3 * n, 2)
    life = x @ SLOPES[:2] + 0.6 * np.exp(gamma * x[:, 0]) * ERROR_DRAWS[errors](rng, 3 * n)
    entry = rng.normal(-2, 1, 3 * n)
    return first_seen(n, x[:, [0, 1, 0]], life, entry, _followed(rng, entry), None).sample()


def at_the_pivot(pivot, gamma=GAMMA):
    """The true coefficients of `stretched`, whose first slope depends on the pivot."""
    exposed, other, growth = pivot.mean[..., 0], pivot.mean[..., 1], np.expm1(gamma)
    first = (SLOPES[0] + growth * (pivot.centre - other * SLOPES[1])) / (1 + growth * exposed)
    return np.stack(np.broadcast_arrays(first, SLOPES[1], gamma), axis=-1)


def emax(coef, x):
    return coef[0] * x[:, 0] / (x[:, 0] + np.e ** coef[1])


def dosed(rng, n):
    dose = rng.choice([0, 0.3, 1, 3, 10], (3 * n, 1))
    life, entry = emax(EMAX, dose) - 0.5 + 0.5 * rng.normal(size=3 * n), rng.normal(-1.5, 1, 3 * n)
    return first_seen(n, dose, life, entry, _followed(rng, entry), None).sample()
