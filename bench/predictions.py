"""How often 95% intervals for predictions cover, with entries, normal errors and three slopes."""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import integrate, stats

import jaxsurv as js
from bench.recording import recording
from bench.replicates import print_header, print_row
from tests import designs

NEW = pd.DataFrame({"a": [0, 1, 1], "b": [0, 1, -1], "c": [0, -1, 0]})
GIVEN, TIMES, HORIZON = 0.6, np.array([1.0, 2.0, 4.0]), 4.0


def truths():
    """For each new row: survival at `TIMES`, the median and the restricted mean."""
    for scale in np.exp(NEW.to_numpy() @ designs.SLOPES[:3]):
        times = stats.lognorm(1, scale=scale)
        alive = times.sf(GIVEN)
        mean = GIVEN + integrate.quad(times.sf, GIVEN, HORIZON)[0] / alive
        yield *times.sf(TIMES) / alive, times.isf(alive / 2), mean


def ends(rng, method, n):
    rows = designs.base(rng, n)
    frame = pd.DataFrame(rows.x, columns=list(NEW))
    frame = frame.assign(entry=np.exp(rows.entry), exit=np.exp(rows.y), died=rows.event)
    fit = js.aft(frame, "a + b + c", time="exit", event="died", entry="entry", method=method)
    options = {"given": GIVEN, "intervals": True}
    found = (
        fit.predict_survival(NEW, TIMES, **options),
        fit.predict_quantile(NEW, **options),
        fit.predict_restricted_mean(NEW, HORIZON, **options),
    )
    return [np.column_stack([part[end] for part in found]) for end in ("lower", "upper")]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--rows", type=int, default=400)
    parser.add_argument("--methods", nargs="+", default=["gehan"])
    args = parser.parse_args()
    print_header("Method", "Row", *(f"S({time:g})" for time in TIMES), "Median", "Restricted mean")
    truth = np.array(list(truths()))
    warnings.simplefilter("ignore", js.DataWarning)
    for method in args.methods:
        rng = np.random.default_rng(0)
        lower, upper = np.stack([ends(rng, method, args.rows) for _ in range(args.replicates)], 1)
        for row, shares in zip(
            NEW.to_numpy(), ((lower <= truth) & (truth <= upper)).mean(0), strict=True
        ):
            print_row(method, row, *(f"{100 * share:.1f}" for share in shares))


if __name__ == "__main__":
    with recording():
        main()
