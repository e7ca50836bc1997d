"""How the solver ends on designs that defeat a plain Newton iteration."""

import argparse
from functools import partial

import numpy as np

from bench.recording import recording
from bench.replicates import covered, fit_all, print_header, print_row, span
from jaxsurv import core
from tests import designs

CASES = {
    "30 rows": partial(designs.base, n=30),
    "50 rows": partial(designs.base, n=50),
    "Rare level, about 7 events": partial(designs.base, n=1000, exposed=0.0085),
    "About 27 events in 2,000 rows": partial(designs.ageing, mode=105),
    "Covariate correlated 0.9 with entry": partial(designs.ageing, entry_correlation=0.9),
    "One time of 1,000 on the log scale": designs.outlier_in_y,
    "Cauchy errors, complete data": designs.complete_cauchy,
    "Cauchy errors, with entries": partial(designs.base, errors="cauchy"),
    "Errors a hundredth of the effects": partial(designs.base, spread=0.01),
    "Entry age as a covariate": partial(designs.ageing, entry_correlation=1.0),
    "Constant hazard: no slope identified": designs.flat_hazard,
    "A level with one event": partial(designs.level_with_events, kept=1),
    "A level with no events": partial(designs.level_with_events, kept=0),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    args = parser.parse_args()

    print_header("Design", "Method", "Clear, %", "Weak, %", "Failed, %", "Coverage if clear, %")
    for number, (name, draw) in enumerate(CASES.items()):
        rng = np.random.default_rng(number)
        cohorts = [draw(rng) for _ in range(args.replicates)]
        for label, method in {"Gehan": core.Gehan(), "log-rank": core.LogRank()}.items():
            fits, intervals = fit_all(method, [cohort.sample() for cohort in cohorts])
            clear = fits.status == core.Status.ROOT
            shares = (clear, fits.status == core.Status.WEAK_ROOT, ~fits.converged)
            hits = covered(intervals[clear], cohorts[0].slopes)
            coverage = span(100 * hits.mean(axis=0), ".0f") if clear.sum() >= 50 else ""
            print_row(name, label, *(f"{100 * share.mean():.1f}" for share in shares), coverage)


if __name__ == "__main__":
    with recording():
        main()
