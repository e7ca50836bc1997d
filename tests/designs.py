"""Simulated cohorts, for the benchmarks and the tests. Times are on the model's scale."""

from dataclasses import dataclass, replace

import jax
import numpy as np
import pandas as pd
from scipy import special

from jaxsurv import core

SLOPES = np.array([0.5, -0.5, 0.25, 0.0, 0.3])

ERROR_DRAWS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "extreme-value": lambda rng, n: np.log(rng.exponential(size=n)),
    "t3": lambda rng, n: rng.standard_t(3, size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(size=n),
}


@dataclass(frozen=True)
class Cohort:
    x: np.ndarray
    y: np.ndarray
    event: np.ndarray
    entry: np.ndarray | None
    slopes: np.ndarray

    def sample(self, **options):
        return core.Sample(self.x, self.y, self.event, entry=self.entry, **options)

    def take(self, rows):
        return Cohort(self.x[rows], self.y[rows], self.event[rows], self.entry[rows], self.slopes)

    def without_entries(self):
        return replace(self, entry=None)


def stacked(samples):
    """One batch of equal-sized samples, or of their results."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *samples)


def covariates(rng, n, p, exposed=0.5):
    """One coin, then standard normals."""
    x = rng.normal(size=(n, p))
    x[:, 0] = rng.random(n) < exposed
    return x


def first_seen(n, x, life, entry, end, slopes):
    """The first `n` rows that outlive their entry."""
    seen = np.flatnonzero(life > entry)[:n]
    if len(seen) < n:
        raise RuntimeError(f"Only {len(seen)} of the {n} rows wanted outlived their entry.")
    return Cohort(x[seen], np.minimum(life, end)[seen], (life <= end)[seen], entry[seen], slopes)


def base(rng, n=400, *, p=3, errors="normal", spread=1.0, exposed=0.5):
    """Log entry is N(-0.6, 1) and follow-up is lognormal(1.2, 1)."""
    drawn = 3 * n + 100
    x = covariates(rng, drawn, p, exposed)
    slopes = np.pad(SLOPES, (0, p))[:p]
    life = x @ slopes + spread * ERROR_DRAWS[errors](rng, drawn)
    entry = rng.normal(-0.6, 1, drawn)
    end = np.log(np.exp(entry) + rng.lognormal(1.2, 1, drawn))
    return first_seen(n, x, life, entry, end, slopes)


def sampled(rng, n=400):
    """Censored rows are kept one time in three, and weighted to match. With `Sample` options."""
    whole = base(rng, 3 * n)
    kept = np.flatnonzero(whole.event | (rng.random(3 * n) < 1 / 3))[:n]
    return whole.take(kept), {"weights": np.where(whole.event[kept], 1.0, 3.0)}


def clustered(rng, n=400, *, size=5):
    """Rows of a cluster share their coin and half of their errors' variance. No entries."""
    cluster = np.arange(n) // size
    x = covariates(rng, n, 3)
    x[:, 0] = x[cluster * size, 0]
    life = x @ SLOPES[:3] + (rng.normal(size=n)[cluster] + rng.normal(size=n)) / np.sqrt(2)
    end = rng.normal(1.2, 1, n)
    return Cohort(x, np.minimum(life, end), life <= end, None, SLOPES[:3]), {"cluster": cluster}


def ageing(rng, n=2000, *, mode=92.0, entry_correlation=0.0):
    """Gompertz lives, entry at 40 to 80, and 2 to 5 years of follow-up, so events are few."""
    drawn, rate, slopes = 2 * n, 0.09, np.array([-0.06, -0.03, 0.0])
    entry = rng.uniform(40, 80, drawn)
    x = covariates(rng, drawn, 3)
    standard_entry = (entry - 60) / (40 / np.sqrt(12))
    x[:, 2] = entry_correlation * standard_entry + np.sqrt(1 - entry_correlation**2) * x[:, 2]
    years = np.log1p(rng.exponential(size=drawn) * np.exp(rate * mode)) / rate
    end = entry + rng.uniform(2, 5, drawn)
    return first_seen(n, x, np.log(years) + x @ slopes, np.log(entry), np.log(end), slopes)


def flat_hazard(rng, n=400):
    """The hazard never changes, so every slope fits as well as zero does."""
    entry = rng.uniform(0, 3, n)
    life = entry + rng.exponential(size=n)
    return first_seen(n, covariates(rng, n, 2), life, entry, entry + 1, np.zeros(2))


def complete_cauchy(rng, n=400):
    x = rng.normal(size=(n, 3))
    return Cohort(x, x @ SLOPES[:3] + rng.standard_cauchy(n), np.ones(n, bool), None, SLOPES[:3])


def level_with_events(rng, kept):
    """A rare level whose events are all recoded as censored, but for the first `kept`."""
    cohort = base(rng, exposed=0.04)
    event = cohort.event.copy()
    event[np.flatnonzero(event & (cohort.x[:, 0] == 1))[kept:]] = False
    return replace(cohort, event=event)


def outlier_in_y(rng):
    cohort = base(rng)
    cohort.y[np.argmax(cohort.event)] = 1000
    return cohort


def outlier_in_x(rng, value=999):
    cohort = base(rng)
    cohort.x[np.argmax(cohort.event), 1] = value
    return cohort


def whole_units(rng, n=5000, *, unit=5):
    """Times rounded up to whole units, of which a typical life has `unit`."""
    slopes = np.array([0.05, 0.3])
    x = (rng.random((n, 2)) < 0.5).astype(float)
    life = unit * np.exp(x @ slopes) * rng.exponential(size=n) ** 0.7
    end = rng.uniform(0, 3 * unit, n)
    return Cohort(x, np.log(np.ceil(np.minimum(life, end))), life <= end, None, slopes)


FOLLOWS = {"slopes": (0.5, 0.3), "follows": 0.8}


def frame(
    rng,
    n,
    *,
    slopes=(0.5, -0.5),
    follows=0.0,
    depends=0.0,
    spread=0.0,
    levels=0.0,
    size=1,
    exposed=0.5,
    grid=None,
):
    """A data frame. Errors are normal, log entry is N(-0.6, 1), and follow-up lognormal(1.2, 1).

    Args:
        follows: The correlation of x1 with log entry.
        depends: The correlation of the error with the rest of log entry.
        spread: How much larger the errors are where x0 is 1.
        levels: The slope of the last of four equally likely levels of `group`.
        size: Rows to a cluster. They share x0, `group`, and half the variance of error and entry.
        exposed: The chance that x0 is 1.
        grid: Log entries are multiples of this. At 4, nine in ten are the same.
    """
    drawn = 4 * n
    home = np.arange(drawn) // size

    def normal():
        return (rng.normal(size=drawn)[home] + rng.normal(size=drawn)) / np.sqrt(2)

    x0, x1, own = (rng.random(drawn) < exposed)[home], rng.normal(size=drawn), normal()
    group = rng.integers(4, size=drawn)[home]
    error = (depends * own + np.sqrt(1 - depends**2) * normal()) * (1 + spread * x0)
    life = np.exp(slopes[0] * x0 + slopes[1] * x1 + levels * (group == 3) + error)
    entry = np.exp(-0.6 + follows * x1 + np.sqrt(1 - follows**2) * own)
    if grid is not None:
        entry = np.exp(grid * np.round(np.log(entry) / grid))
    end = entry + rng.lognormal(1.2, 1, drawn)
    columns = {"x0": x0.astype(float), "x1": x1, "group": np.array([*"abcd"])[group], "home": home}
    rows = pd.DataFrame(columns).assign(entry=entry, exit=np.minimum(life, end), died=life <= end)
    return rows[life > entry].iloc[:n]


def wide(rng, n=200, *, p=1000, true=10, size=0.5, entries=True):
    """Normal columns and errors. The first `true` slopes are ±`size`, and the others zero.

    About 30% of rows are censored. Any entries hide about a third of the population.
    """
    drawn, slopes = 2 * n + 50, np.zeros(p)
    slopes[:true] = size * (-1) ** np.arange(true)
    x, spread = rng.normal(size=(drawn, p)), np.sqrt(1 + slopes @ slopes)
    life, end = x @ slopes + rng.normal(size=drawn), spread * rng.normal(0.74, 1, drawn)
    if not entries:
        return first_seen(n, x, life, np.full(drawn, -np.inf), end, slopes).without_entries()
    entry = spread * rng.normal(-0.6, 1, drawn)
    return first_seen(n, x, life, entry, np.logaddexp(entry, end + 0.3), slopes)


def scored(rng, n, times, given, *, seen=True):
    """Rows with one normal covariate, and their chances of outliving `times` under two models.

    The first model is the true one, and the second has twice its slope. Unless they are as `seen`,
    with entries and censoring, the rows are the population that outlives `given`.
    """
    x, error, entry = rng.normal(size=(3, 3 * n + 100))
    life, entry, end = 0.8 * x + error, entry - 0.6, np.inf
    if seen:
        end = np.logaddexp(entry, rng.normal(1.2, 1, len(x)))
    rows = first_seen(n, x, life, entry if seen else np.full(len(x), given), end, np.array([0.8]))
    means = np.array([0.8, 1.6])[:, None, None] * rows.x[:, None]
    return rows, special.ndtr(means - times) / special.ndtr(means - given)
