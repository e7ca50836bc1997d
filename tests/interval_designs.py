"""Simulated cohorts that are seen only at visits, for the benchmarks and the tests."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from jaxsurv import core
from tests.designs import ERROR_DRAWS, SLOPES, covariates

SPREAD = 0.5


@dataclass(frozen=True)
class Visited:
    """Each event lies in `(lower, upper]`, which may start at 0 and may end at infinity."""

    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray | None
    slopes: np.ndarray

    def sample(self, **options):
        return self._logged(self.lower, upper=_log(self.upper), **options)

    def imputed(self, share):
        """With each event placed that `share` of the way through its interval."""
        width = np.where(np.isfinite(self.upper), self.upper - self.lower, 0)
        return self._logged(self.lower + share * width)

    def frame(self):
        columns = {f"x{place}": column for place, column in enumerate(self.x.T)}
        columns |= {
            "lower": self.lower,
            "upper": np.where(np.isinf(self.upper), np.nan, self.upper),
        }
        return pd.DataFrame(columns | ({} if self.entry is None else {"entry": self.entry}))

    def _logged(self, times, **options):
        entry = None if self.entry is None else _log(self.entry)
        return core.Sample(self.x, _log(times), np.isfinite(self.upper), entry=entry, **options)


def _log(times):
    with np.errstate(divide="ignore"):
        return np.log(times)


def _lives(rng, n, p, errors, entries, spread, coins=False):
    """The first `n` that outlive their entry."""
    x = covariates(rng, 4 * n + 100, p)
    if coins:
        x[:, 1] = 0.6 * (x[:, 1] > 0)  # so that the two coins' effects do not cancel
    life = np.exp(x @ SLOPES[:p] + spread * ERROR_DRAWS[errors](rng, len(x)))
    entry = rng.uniform(0, 1.5, len(x)) * entries
    seen = np.flatnonzero(life > entry)[:n]
    return x[seen], life[seen], entry[seen]


def visited(
    rng,
    n,
    *,
    p=2,
    visits=4,
    dependent=False,
    exact=0,
    entries=False,
    errors="normal",
    spread=SPREAD,
):
    """Visits span about 3 after entry. `dependent` ones come sooner at a high second covariate."""
    x, life, entry = _lives(rng, n, p, errors, entries, spread)
    gaps = rng.uniform(0.1, 1.9, (n, visits)) * 3 / (visits + 1)
    gaps *= np.exp(-0.4 * x[:, 1:2]) if dependent else 1
    edges = entry[:, None] + np.pad(gaps, ((0, 0), (1, 0))).cumsum(axis=1)
    edges = np.column_stack([edges, np.full(n, np.inf)])
    after, rows = (edges < life[:, None]).sum(axis=1), np.arange(n)
    lower, upper = edges[rows, after - 1], edges[rows, after]
    seen = np.isfinite(upper) & (rng.random(n) < exact)
    ends = (np.where(seen, life, end) for end in (lower, upper))
    return Visited(x, *ends, entry if entries else None, SLOPES[:p])


def rounded(rng, n, *, unit=0.8, entries=False, errors="normal", coins=False):
    """A frame of exits that are rounded up to whole units. A typical life is 1.3.

    With `coins`, the second covariate is a coin too.
    """
    x, life, entry = _lives(rng, n, 2, errors, entries, SPREAD, coins)
    end = entry + rng.uniform(0, 6, n)
    columns = {"exit": np.ceil(np.minimum(life, end) / unit), "died": life <= end}
    rows = pd.DataFrame({"x0": x[:, 0], "x1": x[:, 1], **columns})
    return rows.assign(entry=entry / unit) if entries else rows


def rare_events(rng, n=3000):
    """Whole units that are coarse only for the earliest events, so that few of them tie."""
    x = rng.normal(size=n)
    life, end = 250 * np.exp(x) * rng.exponential(size=n), rng.uniform(2.8, 14, n)
    return pd.DataFrame({"x0": x, "exit": np.ceil(np.minimum(life, end)), "died": life <= end})


DESIGNS = {
    "Independent visits": visited,
    "Visits that depend on a covariate": partial(visited, dependent=True),
    "One visit": partial(visited, visits=1),
    "Half of the events exact": partial(visited, exact=0.5),
    "Entries": partial(visited, entries=True),
    "Entries, dependent visits, skewed errors": partial(
        visited, entries=True, dependent=True, errors="extreme-value"
    ),
}
