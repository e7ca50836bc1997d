"""Cohorts on which normal intervals go wrong. Each takes an `effect` of 1, or 0 for none.

Each gives a `Cohort` and the options of its `Sample`.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import BSpline

from tests.designs import Cohort, base, first_seen


def _censored(x, slopes, errors, end):
    life = x @ slopes + errors
    return Cohort(x, np.minimum(life, end), life <= end, None, slopes)


def _extreme_value(rng, n):
    return np.log(rng.exponential(size=n))


def two_arms(rng, effect):
    """64 rows in each, and about 45 events."""
    x = np.arange(128)[:, None] % 2 - 0.5
    end = np.log(rng.uniform(0.25, 0.6, 128))
    return _censored(x, np.array([0.9 * effect]), _extreme_value(rng, 128), end), {}


def age_scale(rng, effect):
    """Weibull lives of shape 2, entry at 40 to 70, five years' follow-up and about 120 deaths."""
    x, slopes = rng.integers(2, size=(4000, 1)) - 0.5, np.array([-0.18 * effect])
    life, entry = np.log(66) + x @ slopes + _extreme_value(rng, 4000) / 2, rng.uniform(40, 70, 4000)
    return first_seen(1000, x, life, np.log(entry), np.log(entry + 5), slopes), {}


def two_humps(rng, effect):
    errors = rng.choice([-3, 3], 200) + rng.normal(size=200)
    x = rng.normal(size=(200, 1))
    return _censored(x, np.array([0.5 * effect]), errors, rng.normal(5, 3, 200)), {}


def spline(rng, effect):
    """The basis of `bs(x, df=4)`, for 200 normal values."""
    x = rng.normal(size=200)
    knots = np.repeat([x.min(), np.median(x), x.max()], [4, 1, 4])
    basis = BSpline.design_matrix(x, knots, 3).toarray()[:, 1:]
    slopes = effect * np.array([0.0, 0.5, 2.0, 1.0])
    return _censored(basis, slopes, _extreme_value(rng, 200), rng.normal(0.5, 1, 200)), {}


def twelve_clusters(rng, effect):
    """Of 4 to 80 rows. Six are treated, and a cluster's rows share a random shift."""
    cluster = np.repeat(np.arange(12), np.geomspace(4, 80, 12).round().astype(int))
    x, n = (rng.permutation(12) % 2 - 0.5)[cluster, None], len(cluster)
    errors = 0.6 * rng.normal(size=12)[cluster] + _extreme_value(rng, n)
    cohort = _censored(x, np.array([1.0 * effect]), errors, rng.normal(0.5, 1, n))
    return cohort, {"cluster": cluster}


def heavy_weight(rng, effect, *, weights=(1000,)):
    """1,000 rows, of sampling weight 1 but for the first."""
    x, every = rng.normal(size=(1000, 1)), np.r_[weights, np.ones(1000 - len(weights))]
    cohort = _censored(x, np.array([0.5 * effect]), rng.normal(size=1000), rng.normal(1, 1, 1000))
    return cohort, {"weights": every}


def with_entries(rng, effect, *, heavy=1):
    """The usual cohort, of 200 rows and three covariates. Its first row has a `heavy` weight."""
    cohort = base(rng, 200)
    shift = (effect - 1) * cohort.x @ cohort.slopes
    moved = {"y": cohort.y + shift, "entry": cohort.entry + shift, "slopes": effect * cohort.slopes}
    return replace(cohort, **moved), {"weights": np.r_[heavy, np.ones(199)]}
