"""Each method's mean squared error over that with the true score, and its intervals' coverage."""

import argparse
import itertools

import numpy as np

from bench.recording import recording
from bench.replicates import covered, fit_all, print_header, print_row
from jaxsurv import core
from tests import distributions

DEFAULTS = {
    "gehan": core.Gehan(),
    "logrank": core.LogRank(),
    "peto": core.Peto(),
    "buckley-james": core.BuckleyJames(),
    "huber": core.Huber(),
    "adaptive": core.AdaptiveM(),
    "adaptive-rank": core.AdaptiveRank(),
}
METHODS = DEFAULTS | {
    "adaptive-linear": core.AdaptiveM(degree=1),
    "adaptive-split": core.AdaptiveM(split=True),
    "adaptive-other-half": core.AdaptiveM(split=True, knots="other-half"),
    "adaptive-cv": core.AdaptiveM(knots="cv"),
    "adaptive-imputed-cv": core.AdaptiveM(knots="imputed-cv"),
    "adaptive-jin": core.AdaptiveM(knots="jin"),
    "adaptive-zero": core.AdaptiveM(tails="zero"),
    "adaptive-rank-split": core.AdaptiveRank(split=True),
    "adaptive-rank-twice": core.AdaptiveRank(smooth_twice=True),
    "adaptive-kernel": core.AdaptiveKernelM(),
    "adaptive-kernel-split": core.AdaptiveKernelM(split=True),
    "adaptive-kernel-twice": core.AdaptiveKernelM(smooth_twice=True),
}


def squared_errors(method, cohorts, by_score=False):
    fits, intervals = fit_all(method, [cohort.sample() for cohort in cohorts], by_score=by_score)
    slopes = cohorts[0].slopes
    return ((fits.coef - slopes) ** 2).mean(axis=1), covered(intervals, slopes).mean(axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--rows", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--covariates", type=int, nargs="+", default=[1, 3])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(DEFAULTS))
    parser.add_argument(
        "--options", action="store_const", const=[*METHODS][len(DEFAULTS) :], dest="methods"
    )
    parser.add_argument("--score-intervals", action="store_true", help="in place of t intervals")
    parser.add_argument("--held-out", action="store_true", help="errors that tuned nothing")
    args = parser.parse_args()
    shapes = distributions.HELD_OUT if args.held_out else distributions.ERRORS

    for n, p in itertools.product(args.rows, args.covariates):
        samples, best = {}, {}
        for number, (name, errors) in enumerate(shapes.items()):
            rng = np.random.default_rng([n, p, number])
            samples[name] = [
                distributions.cohort(rng, errors, n, p) for _ in range(args.replicates)
            ]
            best[name], _ = squared_errors(distributions.TrueScore.of(errors), samples[name])
        print_header(f"n = {n:,}, p = {p}", *shapes, "Failed", "Error")
        for method in args.methods:
            cells, failed, worst_error = [], 0, 0
            for name in shapes:
                errors, hits = squared_errors(METHODS[method], samples[name], args.score_intervals)
                both = np.isfinite(errors + best[name])
                ours, true = errors[both], best[name][both]
                ratio = ours.mean() / true.mean()
                spread = np.std(ours / ours.mean() - true / true.mean())
                worst_error = max(worst_error, spread / np.sqrt(both.sum()))
                failed += np.isnan(errors).sum()
                cells.append(f"{ratio:.2f} ({100 * hits[np.isfinite(errors)].mean():.1f})")
            print_row(method, *cells, failed, f"{worst_error:.0%}")
        print()


if __name__ == "__main__":
    with recording():
        main()
