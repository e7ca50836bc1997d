"""A small fit of each kind of model, with entries, ties and weights, and new rows for them."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import jaxsurv as js
from tests import slow
from tests.frames import DELAYED

NEW = pd.DataFrame(
    {"x": [0, 0.5, -0.4], "arm": [0, 1, 1], "dose": [0, 0.2, 0]}, ["p", "q", "r"]
).assign(centre=["south", "north", "south"])
PATHS = pd.DataFrame(
    {
        "id": ["late", "never", "late", "twice", "twice", "twice"],
        "entry": [1.3, 0, 0, 0.5, 1.6, 1.0],
        "arm": [1, 0, 0, 0, 0, 1],
        "x": [0.2, 0, 0.2, -0.3, 0.4, 0.1],
        "centre": ["north", "south", "north", "south", "south", "south"],
    }
)


def any_warnings():
    return warnings.catch_warnings(action="ignore", category=js.DataWarning)


def cohort(seed, n, *, gamma=0.0):
    """The last tenth of the rows repeat others, so that residuals tie."""
    rng, size = np.random.default_rng(seed), 2 * n
    x, arm, dose = rng.normal(size=size), rng.integers(0, 2, size), rng.uniform(0, 0.3, size)
    centre = rng.choice(["north", "south", "tiny"], size, p=[0.45, 0.52, 0.03])
    errors = 0.3 * (centre == "north") + 0.7 * np.exp(gamma * arm) * rng.normal(size=size)
    life, entry = np.exp(0.3 * x + 0.4 * arm + dose + errors), rng.uniform(0.02, 0.8, size)
    exit = np.minimum(life, entry + rng.uniform(1, 8, size))
    rows = pd.DataFrame({"x": x, "arm": arm, "dose": dose, "centre": centre, "entry": entry})
    rows = rows.assign(exit=exit, died=exit == life, w=rng.uniform(1, 2, size))[life > entry]
    return pd.concat([rows[: n - n // 10], rows[: n // 10]], ignore_index=True)


def _fit(rows, **options):
    with any_warnings():
        return rows, js.aft(rows, "x + arm", **DELAYED, weights="w", **options)


@cache
def stratified(**options):
    return _fit(cohort(1, 250), strata="centre", offset="dose", **options)


@cache
def scaled(**options):
    return _fit(cohort(2, 250, gamma=0.4), scale="arm + x", **options)


@cache
def varying(**options):
    """Each subject enters the arm, or stays out of it, halfway through. The rows are shuffled."""
    rows = cohort(3, 125).reset_index(names="id")
    middle = (rows["entry"] + rows["exit"]) / 2
    parts = rows.assign(exit=middle, died=False, arm=0), rows.assign(entry=middle)
    shuffled = pd.concat(parts).sample(frac=1, random_state=0, ignore_index=True)
    return _fit(shuffled, subject="id", strata="centre", **options)


FITS = {"strata": stratified, "paths": varying, "scale": scaled}


def answers(fit):
    new, options = PATHS.assign(dose=0.1), {"given": 0.9, "intervals": True}
    parts = (
        fit.summary(),
        [] if fit.scale is None else fit.scale,
        fit.predict_survival(new, [1.2, 2], **options),
        fit.predict_quantile(new, 0.4, **options),
        fit.predict_restricted_mean(new, 2, **options),
        fit.time_ratios(new, NEW[:1], 0.4, given=0.9),
    )
    return np.concatenate(parts, axis=None)


def slow_start(entry, exit, died):
    """The first entry, or the last event in a thin risk set before the largest one."""
    times = np.unique(exit)
    rows = np.array([((entry < t) & (t <= exit)).sum() for t in times])
    dying = [died[exit == t].sum() for t in times]
    early = range(rows.argmax())
    thin = [times[k] for k in early if dying[k] and slow.is_thin(rows[k], dying[k], rows.max())]
    return max([entry.min(), *thin])
