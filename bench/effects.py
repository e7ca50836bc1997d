"""The coverage of contrasts, standardised curves and their differences; and their memory."""

import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import jaxsurv as js
from bench.machine import in_new_process, peak_megabytes
from bench.replicates import print_header, print_row, span
from bench.studies import run

DELAYED = {"time": "exit", "event": "died", "entry": "entry"}
ROWS, GIVEN, TIMES, HORIZON = 500, 0.6, np.array([1.0, 2.0]), 2.5
POINTS = np.array([-1.2, -0.6, 0.6, 1.2])  # of the confounder, against 0
CELLS = pd.DataFrame({"arm": [1, 1], "sex": [1, 0], "z": [0.0, 0.5]})
BASES = pd.DataFrame({"arm": [0, 0], "sex": [1, 1], "z": 0.0})


class Design(NamedTuple):
    """`z` raises the chance of the arm, and shortens life. The arm does less for one sex."""

    formula: str = "arm * sex + z"
    options: dict = {}  # noqa: RUF012
    skewed: bool = False
    bend: float = 0
    stretch: float = 0  # the log of the arm's ratio of spreads
    share: int = 1  # rows to a cluster, which share their arm, their `z` and half of their error

    def centre(self, rows):
        arm, sex, z = (rows[name].to_numpy() for name in ("arm", "sex", "z"))
        return 0.4 * arm + 0.2 * sex - 0.25 * arm * sex - 0.3 * z + self.bend * z**2

    def spread(self, rows):
        return 0.6 * np.exp(self.stretch * rows["arm"].to_numpy())

    def draw(self, rng, n):
        size, cluster = 3 * n, np.arange(3 * n) // self.share
        z, shared = rng.uniform(-1.7, 1.7, size)[cluster], rng.normal(size=size)[cluster]
        arm = rng.random(size)[cluster] < special.expit(0.8 * z)
        rows = pd.DataFrame({"arm": 1 * arm, "sex": rng.integers(0, 2, size), "z": z, "c": cluster})
        errors = np.log(rng.exponential(size=size)) if self.skewed else rng.normal(size=size)
        errors = errors if self.share == 1 else (errors + shared) / 2**0.5
        life, entry = (
            np.exp(self.centre(rows) + self.spread(rows) * errors),
            rng.uniform(0, 1, size),
        )
        leaves = np.minimum(life, entry + rng.uniform(1, 6, size))
        rows = rows.assign(entry=entry, exit=leaves, died=leaves == life)
        return rows.assign(w=rng.uniform(1, 3, size))[life > entry][:n]

    def standardised(self):
        """Over those who live to enter: survival at `TIMES`, then the restricted mean, by arm."""
        rows, grid = self.draw(np.random.default_rng(1), 400_000), np.linspace(GIVEN, HORIZON, 77)
        for arm in 0, 1:
            own = rows.assign(arm=arm)

            def alive(t, own=own):
                error = (np.log(t) - self.centre(own)) / self.spread(own)
                return np.exp(-np.exp(error)) if self.skewed else special.ndtr(-error)

            start = alive(GIVEN)
            curve = np.array([(alive(t) / start).mean() for t in (*TIMES, *grid)])
            yield *curve[: len(TIMES)], GIVEN + np.trapezoid(curve[len(TIMES) :], grid)


SPLINE = "arm * sex + bs(z, df=4)"
DESIGNS = {
    "Linear": Design(),
    "A spline, skewed errors": Design(SPLINE, skewed=True, bend=-0.15),
    "Strata": Design("arm + arm:sex + z", {"strata": "sex"}),
    "A changing scale": Design(options={"scale": "arm"}, stretch=0.3),
    "Clusters of 5, weights": Design(options={"cluster": "c", "weights": "w"}, share=5),
}


def _covers(frame, truth, prefix=""):
    return ((frame[f"{prefix}lower"] <= truth) & (truth <= frame[f"{prefix}upper"])).to_numpy()


def _cohort(name, truths, number):
    warnings.simplefilter("ignore")
    design, rng = DESIGNS[name], np.random.default_rng([2, number])
    fit = js.aft(design.draw(rng, ROWS), design.formula, **DELAYED, **design.options)
    if not fit.converged:
        return None
    # Between strata, and between arms of different spread, no one ratio holds.
    pairs = slice(0 if design.stretch else 1 if "strata" in design.options else 2)
    contrasts = []
    if len(new := CELLS[pairs]):
        truth = design.centre(new) - design.centre(BASES[pairs])
        contrasts = _covers(fit.contrast(new, BASES[pairs]), truth)
    along = -0.3 * POINTS + design.bend * POINTS**2
    effects = [] if design.stretch else _covers(fit.effect("z", values=POINTS, reference=0), along)
    curve = fit.standardised_survival("arm", TIMES, given=GIVEN)
    mean = fit.standardised_mean("arm", HORIZON, given=GIVEN)
    gaps = truths[1] - truths[0]
    return (
        contrasts,
        effects,
        _covers(curve, truths[:, :-1].ravel()),
        _covers(curve[len(TIMES) :], gaps[:-1], "difference_"),
        _covers(mean, truths[:, -1]),
        _covers(mean[1:], gaps[-1], "difference_"),
    )


def _on_every_core(function, replicates):
    with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
        return [one for one in pool.map(function, range(replicates), chunksize=10) if one]


def coverage(replicates=500):
    print_header(
        "Design", "Failed", "Contrasts", "Effect of z", "Survival", "Its difference",
        "Restricted mean", "Its difference",
    )  # fmt: skip
    for name, design in DESIGNS.items():
        truths = np.array([*design.standardised()])
        found = _on_every_core(partial(_cohort, name, truths), replicates)
        shares = (100 * np.mean(column, axis=0) for column in zip(*found, strict=True))
        cells = (span(share, ".1f") if share.size else "" for share in shares)
        print_row(name, replicates - len(found), *cells)


def _bent(number):
    warnings.simplefilter("ignore")
    p, design = [], DESIGNS["A spline, skewed errors"]
    for bend in 0, design.bend:
        rows = design._replace(bend=bend).draw(np.random.default_rng([1, number]), ROWS)
        if not (fit := js.aft(rows, SPLINE, **DELAYED)).converged:
            return None
        p.append(fit.term_tests()["nonlinear_p_value"].max() < 0.05)
    ends = fit.effect("z", values=POINTS[[0, -1]], reference=0, kind="score")
    return *p, *_covers(ends, (-0.3 * POINTS + bend * POINTS**2)[[0, -1]])


def splines(replicates=400):
    size, power, *covered = 100 * np.mean(found := _on_every_core(_bent, replicates), axis=0)
    titles = "Non-linearity: size, %", "Power, %", 'Effect of z by `kind="score"`: coverage, %'
    print_header("Cohorts", "Failed", *titles)
    cells = f"{size:.1f}", f"{power:.1f}", span(covered, ".1f")
    print_row(replicates, replicates - len(found), *cells)


def _large(rows):
    design = DESIGNS["Linear"]
    fit = js.aft(design.draw(np.random.default_rng(0), rows), design.formula, **DELAYED)
    fitted, began = peak_megabytes(), time.perf_counter()
    fit.standardised_survival("arm", np.linspace(0.7, 2.5, 100), given=GIVEN)
    fit.standardised_mean("arm", HORIZON, given=GIVEN)
    return f"{fitted:,.0f}", f"{peak_megabytes():,.0f}", f"{time.perf_counter() - began:.0f}"


def memory(rows=100_000):
    print_header("Rows", "Peak after the fit, MB", "After 100 times and a mean, MB", "Seconds")
    print_row(f"{rows:,}", *in_new_process(_large, rows))


if __name__ == "__main__":
    run(__doc__, {"coverage": coverage, "splines": splines, "memory": memory})
