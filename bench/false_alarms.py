"""How often `aft` warns, or fails, on clean cohorts with a right model."""

import argparse
import warnings
from collections import Counter
from itertools import product

import numpy as np

import jaxsurv as js
from bench.recording import recording
from bench.replicates import print_header, print_row
from tests import designs
from tests.frames import CENSORED, DELAYED

FORMULAS = "x0 + x1 + group", "x0 + bs(x1, df=4)", "x0 + cr(x1, df=4)"


def with_entries(rng, n):
    return designs.frame(rng, n), DELAYED


def without(rng, n):
    """Extreme-value errors."""
    rows = designs.frame(rng, n)
    life, end = (
        np.exp((rows["x0"] - rows["x1"]) / 2) * rng.exponential(size=n),
        rng.lognormal(0.5, 1, n),
    )
    return rows.assign(exit=np.minimum(life, end), died=life <= end), CENSORED


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=200)
    parser.add_argument("--rows", type=int, default=200)
    parser.add_argument("--methods", nargs="+", default=["gehan", "logrank"])
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print_header("Formula", "Entries", "Method", "Warned, %", "The commonest warning")
    for formula, draw, method in product(FORMULAS, (without, with_entries), args.methods):
        rng = np.random.default_rng(args.seed)
        cohorts = (draw(rng, args.rows) for _ in range(args.cohorts))
        found = [js.aft(rows, formula, **roles, method=method).warnings for rows, roles in cohorts]
        begins = Counter(messages[0][:30] for messages in found if messages)
        share = f"{100 * begins.total() / args.cohorts:.1f}"
        print_row(f"`{formula}`", draw is with_entries, method, share, *dict(begins.most_common(1)))


if __name__ == "__main__":
    with recording():
        main()
