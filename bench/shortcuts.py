"""How far the fits of large samples, which avoid sorting, lie from fits that sort.

Frequency weights of 1 give the same sample, and always sort.
"""

import argparse
from dataclasses import replace

import numpy as np

from bench.efficiency import DEFAULTS
from bench.method_speed import METHODS
from bench.recording import recording
from bench.replicates import fit_all, print_header, print_row
from tests import designs


def in_days(rng, n):
    rows = designs.base(rng, n)
    y, entry = (
        np.log(np.ceil(365 * np.exp(end)) + late) for end, late in ((rows.y, 1), (rows.entry, 0))
    )
    return replace(rows, x=np.round(rows.x), y=y, entry=entry)


def lognormal(rng, n):
    rows = designs.base(rng, n)
    fitted = rows.x @ rows.slopes
    y = fitted + np.exp(rng.normal(size=n))
    end = rng.exponential(10, n)
    return replace(rows, y=np.minimum(y, end), event=y <= end, entry=np.full(n, -np.inf))


DESIGNS = {
    "normal": designs.base,
    "extreme-value": lambda rng, n: designs.base(rng, n, errors="extreme-value"),
    "Cauchy": lambda rng, n: designs.base(rng, n, errors="cauchy"),
    "a rare level": lambda rng, n: designs.base(rng, n, exposed=0.01),
    "the age scale": designs.ageing,
    "whole days, whole covariates": in_days,
    "lognormal": lognormal,
}


def distances(method, cohorts):
    """The furthest slope and intercept, in standard errors."""
    ones = np.ones(len(cohorts[0].y))
    quick, exact = (
        fit_all(method, [one.sample(weights=ones, weight_type=kind) for one in cohorts])[0]
        for kind in ("sampling", "frequency")
    )
    both = quick.converged & exact.converged
    gaps = [(quick.coef - exact.coef) / exact.se]
    if exact.intercept is not None:
        gaps.append((quick.intercept - exact.intercept) / np.sqrt(exact.joint_cov[:, 0, 0]))
    cell = " / ".join(f"{np.abs(gap[both]).max():.3f}" for gap in gaps) if both.any() else ""
    faults = {"failed": ~both, "differ in status": quick.status != exact.status}
    return cell + "".join(f" ({one.sum()} {name})" for name, one in faults.items() if one.any())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[5000, 40_000])
    parser.add_argument("--methods", nargs="+", choices=DEFAULTS, default=METHODS)
    parser.add_argument("--samples", type=int, default=10)
    args = parser.parse_args()
    print_header("Rows", "Method", *DESIGNS)
    for n in args.rows:
        seeds = [[n, seed] for seed in range(args.samples)]
        drawn = [[draw(np.random.default_rng(s), n) for s in seeds] for draw in DESIGNS.values()]
        for name in args.methods:
            print_row(f"{n:,}", name, *(distances(DEFAULTS[name], cohorts) for cohorts in drawn))


if __name__ == "__main__":
    with recording():
        main()
