"""Bias, coverage and convergence of the rank estimators under truncation and censoring."""

import argparse
import itertools
from functools import partial

import numpy as np

from bench.recording import recording
from bench.replicates import covered, fit_all, print_header, print_row, span
from jaxsurv import core
from tests import designs

METHODS = {"Gehan": core.Gehan(), "log-rank": core.LogRank(), "Peto": core.Peto()}
SAMPLING = {
    "Sampling weights": designs.sampled,
    "80 clusters of 5": designs.clustered,
    "20 clusters of 20": partial(designs.clustered, size=20),
}


def worst_bias(fits, slopes, deviation):
    return np.max(np.abs(fits.coef[fits.converged].mean(axis=0) - slopes) / deviation)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--rows", type=int, nargs="+", default=[100, 400, 2000])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["Gehan", "log-rank"])
    args = parser.parse_args()

    print(
        f"{args.replicates} cohorts a line. Monte Carlo error: {args.replicates**-0.5:.3f} for a "
        f"bias, {100 * (0.95 * 0.05 / args.replicates) ** 0.5:.1f} points for a coverage.\n"
    )
    print_header(
        "Method", "n", "Errors", "Converged, %", "Weak, %", "Bias", "Coverage, %",
        "Bias, entries ignored",
    )  # fmt: skip
    shapes = ["normal", "extreme-value", "t3"]
    for name, n, errors in itertools.product(args.methods, args.rows, shapes):
        rng = np.random.default_rng([n, shapes.index(errors)])
        cohorts = [designs.base(rng, n, errors=errors) for _ in range(args.replicates)]
        slopes = cohorts[0].slopes
        fits, intervals = fit_all(METHODS[name], [cohort.sample() for cohort in cohorts])
        naive, _ = fit_all(METHODS[name], [c.without_entries().sample() for c in cohorts])
        deviation = fits.coef[fits.converged].std(axis=0, ddof=1)
        print_row(
            name,
            n,
            errors,
            f"{100 * fits.converged.mean():.1f}",
            f"{100 * np.mean(fits.status == core.Status.WEAK_ROOT):.1f}",
            f"{worst_bias(fits, slopes, deviation):.2f}",
            span(100 * covered(intervals[fits.converged], slopes).mean(axis=0), ".1f"),
            f"{worst_bias(naive, slopes, deviation):.2f}",
        )
    print()
    weights_and_clusters(args.replicates)


def weights_and_clusters(replicates):
    print_header("Gehan, n = 400", "Converged, %", "Coverage, %", "Coverage if ignored, %")
    for name, draw in SAMPLING.items():
        rng = np.random.default_rng(0)
        drawn = [draw(rng) for _ in range(replicates)]
        fits, intervals = fit_all(core.Gehan(), [rows.sample(**options) for rows, options in drawn])
        plain, naive = fit_all(core.Gehan(), [rows.sample() for rows, _ in drawn])
        coverages = (
            span(100 * covered(ends, designs.SLOPES[:3]).mean(axis=0), ".1f")
            for ends in (intervals[fits.converged], naive[plain.converged])
        )
        print_row(name, f"{100 * fits.converged.mean():.1f}", *coverages)


if __name__ == "__main__":
    with recording():
        main()
