"""Bias and coverage of the adaptive estimators' options, and of the M-estimators' intercepts."""

import argparse
import itertools
from dataclasses import replace

import jax
import numpy as np
from scipy import optimize

from bench.efficiency import METHODS
from bench.recording import recording
from bench.replicates import covered, fit_all, print_header, print_row, span
from jaxsurv import core
from tests.designs import first_seen
from tests.distributions import ERRORS, cohort

SHAPES = ("normal", "extreme-value")
OPTIONS = [
    "adaptive",
    "adaptive-split",
    "adaptive-other-half",
    "adaptive-imputed-cv",
    "adaptive-rank-split",
    "adaptive-rank-twice",
    "adaptive-kernel",
    "adaptive-kernel-split",
    "adaptive-kernel-twice",
]


def summary(estimates, intervals, truth):
    """The bias in standard deviations, the coverage in per cent, and the number that failed."""
    kept = np.isfinite(intervals).all(axis=tuple(range(1, intervals.ndim)))
    bias = (estimates[kept].mean(axis=0) - truth) / estimates[kept].std(axis=0, ddof=1)
    return np.abs(bias), 100 * covered(intervals[kept], truth).mean(axis=0), (~kept).sum()


def print_lines(label, rows, found):
    """The worst bias and the range of coverage, over the slopes and the error distributions."""
    bias, coverage, failed = (np.hstack(part) for part in zip(*found, strict=True))
    print_row(*label, f"{rows:,}", f"{bias.max():.2f}", span(coverage, ".1f"), failed.sum())


def slopes(replicates, sizes):
    print_header("Method", "n", "Bias, in SD", "Coverage, %", "Failed")
    for name, n in itertools.product(OPTIONS, sizes):
        found = []
        for number, shape in enumerate(SHAPES):
            rng = np.random.default_rng([1, n, number])
            cohorts = [cohort(rng, ERRORS[shape], n, 2) for _ in range(replicates)]
            fits, intervals = fit_all(METHODS[name], [rows.sample() for rows in cohorts])
            found.append(summary(fits.coef, intervals, cohorts[0].slopes))
        print_lines([name], n, found)


def tails_seen(rng, errors, n):
    """Half of the rows have no entry, and follow-up can reach any time. x has mean 1."""
    drawn, slope = 2 * n, np.ones(1)
    x, entry = rng.normal(1, 1, (drawn, 1)), rng.normal(-1, 1.5, drawn)
    end = np.maximum(entry, -1) + rng.exponential(8, drawn)
    entry = np.where(rng.random(drawn) < 0.5, -np.inf, entry)
    return first_seen(n, x, x @ slope + errors.draw(rng, drawn), entry, end, slope).sample()


def tails_cut(rng, errors, n):
    """No error below -1.5 or above 1.5 is ever seen."""
    drawn, slope = 3 * n, np.ones(1)
    x = rng.normal(1, 1, (drawn, 1))
    entry = x @ slope - 1.5 + rng.exponential(0.5, drawn)
    life, end = x @ slope + errors.draw(rng, drawn), x @ slope + 1.5
    return first_seen(n, x, np.where(entry < end, life, -np.inf), entry, end, slope).sample()


def doubly_censored(rng, errors, n):
    x, low = rng.normal(1, 1, n), rng.normal(-1.5, 1.5, n)
    life, high = x + errors.draw(rng, n), low + 2 + rng.exponential(6, n)
    exact = (low < life) & (life <= high)
    return core.Sample(x, np.clip(life, low, high), exact, left_censored=life <= low)


def in_clusters(rng, errors, n):
    """Each row twice, so that only the clusters are independent."""
    twice = jax.tree.map(lambda rows: np.repeat(rows, 2, axis=0), tails_seen(rng, errors, n))
    return replace(twice, cluster=np.arange(2 * n) // 2)


def huber_centre(draws):
    def balance(centre):
        clip = 1.345 * np.median(np.abs(draws - centre)) / 0.6745
        return np.clip(draws - centre, -clip, clip).mean()

    return optimize.brentq(balance, -1, 1)


WINDOW = (-1.0, 1.2)
INTERCEPTS = {
    ("buckley-james", "tails seen"): (core.BuckleyJames(), tails_seen),
    ("huber", "tails seen"): (core.Huber(), tails_seen),
    ("adaptive", "tails seen"): (core.AdaptiveM(), tails_seen),
    ("adaptive-kernel", "tails seen"): (METHODS["adaptive-kernel"], tails_seen),
    ("weighted-least-squares", "tails seen"): (core.WeightedLeastSquares(), tails_seen),
    ("huber", "in clusters"): (core.Huber(), in_clusters),
    ("buckley-james", "doubly censored"): (core.BuckleyJames(), doubly_censored),
    ("huber", "doubly censored"): (core.Huber(), doubly_censored),
    ("buckley-james", "tails cut, a window"): (core.BuckleyJames(window=WINDOW), tails_cut),
    ("huber", "tails cut, a window"): (core.Huber(window=WINDOW), tails_cut),
}


def intercepts(replicates, sizes):
    print_header("Method", "Design", "n", "Bias, in SD", "Coverage, %", "Failed")
    for (label, (method, design)), n in itertools.product(INTERCEPTS.items(), sizes):
        found = []
        for number, shape in enumerate(SHAPES):
            rng = np.random.default_rng([2, n, number])
            draws = ERRORS[shape].draw(rng, 4_000_000)
            if design is tails_cut:
                draws = draws[(WINDOW[0] < draws) & (draws <= WINDOW[1])]
            truth = huber_centre(draws) if label[0] == "huber" else draws.mean()
            fits, _ = fit_all(method, [design(rng, ERRORS[shape], n) for _ in range(replicates)])
            found.append(summary(fits.intercept, np.asarray(fits.intercept_interval()), truth))
        print_lines(label, n, found)


def main():
    tables = {"slopes": slopes, "intercepts": intercepts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--rows", type=int, nargs="+", default=[200, 1000])
    args = parser.parse_args()
    for name in args.tables:
        with jax.enable_x64(True):
            tables[name](args.replicates, args.rows)
        print()


if __name__ == "__main__":
    with recording():
        main()
