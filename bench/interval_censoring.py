"""Interval censoring and rounding: the bias, coverage and speed of the fit and of the curve."""

import shutil
import subprocess
import warnings
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd
from scipy import stats

import jaxsurv as js
from bench.machine import seconds_in_r, timed
from bench.models import drawn
from bench.replicates import covered, fit_all, print_header, print_row, span
from bench.studies import run
from jaxsurv import core
from jaxsurv.analysis.curves.turnbull import suggested_start
from jaxsurv.core.distributions.npmle.curve import turnbull
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from jaxsurv.design.rounding import as_intervals, spread_times
from jaxsurv.design.transform import padded_sample
from tests import designs
from tests.designs import SLOPES
from tests.frames import as_frame
from tests.interval_designs import DESIGNS, SPREAD, rare_events, rounded, visited

SIZES = 200, 1000
ENDS = {"time": "lower", "upper": "upper"}
EXITS = {"time": "exit", "event": "died"}
LONGEST_WAIT = 150  # seconds, for R


def bias(coef, slopes=SLOPES[:2]):
    """That of the worst slope, in standard deviations."""
    return f"{np.abs((np.nanmean(coef, axis=0) - slopes) / np.nanstd(coef, axis=0)).max():.2f}"


def coverage(intervals, slopes=SLOPES[:2]):
    """A failed fit counts as a miss."""
    return span(100 * covered(np.asarray(intervals), slopes).mean(axis=0), ".1f")


def fits(replicates=500):
    print_header(
        "Design", "n", "Failed", "Bias", "Coverage, %", "By normal intervals", "Midpoints: bias",
        "Midpoints: coverage",
    )  # fmt: skip
    for name, design in DESIGNS.items():
        for n in SIZES:
            cohorts = drawn(design, n, replicates)
            samples = [one.sample() for one in cohorts]
            found, by_score = fit_all(core.Gehan(), samples, by_score=True)
            normal = found.conf_int()
            middle, intervals = fit_all(core.Gehan(), [one.imputed(0.5) for one in cohorts])
            ours = (~found.converged).sum(), bias(found.coef), coverage(by_score), coverage(normal)
            print_row(name, n, *ours, bias(middle.coef), coverage(intervals))


def sampling(replicates=500):
    print_header("Entries, n = 400", "Bias", "Coverage, %")
    rng = np.random.default_rng(0)
    samples = [one.sample() for one in drawn(DESIGNS["Entries"], 400, replicates)]

    def twinned(sample):
        twice = jax.tree.map(lambda column: np.concatenate([column, column]), sample)
        return replace(twice, cluster=np.tile(np.arange(400), 2))

    kinds = {
        "Sampling weights": [replace(one, weights=rng.choice([1.0, 3.0], 400)) for one in samples],
        "Clusters of twins": [*map(twinned, samples)],
    }
    for name, rows in kinds.items():
        found, intervals = fit_all(core.Gehan(), rows, by_score=True)
        print_row(name, bias(found.coef), coverage(intervals))
    refit = partial(core.bootstrap, jax.random.key(0), core.Gehan(), replicates=100)
    print_row("Bootstrap", "", coverage([refit(sample).conf_int() for sample in samples]))


def quiet_fit(rows, **options):
    outcome = ENDS if "upper" in rows else EXITS
    formula = " + ".join(rows.filter(regex=r"^x\d").columns)
    with warnings.catch_warnings(action="ignore"):
        return js.aft(
            rows, formula, **outcome, entry="entry" if "entry" in rows else None, **options
        )


def warned(results, words):
    return f"{100 * np.mean([any(words in text for text in one.warnings) for one in results]):.0f}"


ROUNDED = {
    "1.6 units": rounded,
    "1.6 units, entries": partial(rounded, entries=True),
    "1.6 units, entries, skewed errors": partial(rounded, entries=True, errors="extreme-value"),
    "3 units, entries": partial(rounded, unit=0.4, entries=True),
    "5 units, two coins": partial(rounded, unit=0.25, coins=True),
    "3 units, two coins, entries": partial(rounded, unit=0.4, coins=True, entries=True),
    "1.6 units, two coins": partial(rounded, coins=True),
    "1.6 units, two coins, skewed errors": partial(rounded, coins=True, errors="extreme-value"),
}


def rounded_samples(rows):
    """As `rounded_to=1` makes them: with intervals, and with spread times."""
    cohort = read_cohort(rows, Roles(**EXITS, entry="entry" if "entry" in rows else None))
    both = as_intervals(cohort, 1, "log"), spread_times(cohort, 1, seed=0, transform="log")[0]
    return [padded_sample(one, rows[["x0", "x1"]].to_numpy(), "log") for one in both]


def rounding(replicates=500):
    print_header(
        "A typical life", "n", "Bias", "Coverage, %", "Warned of few ends, %", "Spreading: bias",
        "Spreading: coverage",
    )  # fmt: skip
    for name, design in ROUNDED.items():
        for n in SIZES:
            frames = drawn(design, n, replicates)
            intervals, spread = zip(*map(rounded_samples, frames), strict=True)
            ours, by_score = fit_all(core.Gehan(), intervals, by_score=True)
            other, normal = fit_all(core.Gehan(), spread)
            few = warned([quiet_fit(rows, rounded_to=1) for rows in frames[:50]], "only a few")
            cells = bias(ours.coef), coverage(by_score), few, bias(other.coef), coverage(normal)
            print_row(name, n, *cells)


def alarms(replicates=200):
    """The warning of a grid, beside how far `rounded_to` really moves a slope."""

    def in_units(rng, n, unit):
        rows = as_frame(designs.base(rng, n, p=2), back=np.exp)
        return rows.assign(exit=np.ceil(rows["exit"] / unit), entry=rows["entry"] / unit)

    cases = {"Rare events in 3,000 rows": (rare_events, 3000)}
    for n in 60, 400:
        cases |= {
            f"{n} rows, {1 / u:.0f} units": (partial(in_units, unit=u), n) for u in (0.1, 0.01)
        }
    # These had no part in the choice of the warning's threshold.
    for n, units in (150, 8), (150, 30), (1000, 40), (1000, 150):
        skewed = partial(rounded, unit=1.3 / units, errors="extreme-value")
        cases[f"{n:,} rows, {units} units, skewed errors"] = skewed, n
    print_header("Design", "Moved by a third of an error, %", "Warned, %", "Of those moved, %")
    for name, (design, n) in cases.items():
        frames = drawn(design, n, replicates)
        plain, allowed = ([quiet_fit(rows, rounded_to=u) for rows in frames] for u in (None, 1))
        moved = [
            (abs(a.coef - b.coef) > a.se / 3).any() for a, b in zip(plain, allowed, strict=True)
        ]
        among = [one for one, far in zip(plain, moved, strict=True) if far]
        shares = (warned(some, "rounded_to") if some else "" for some in (plain, among))
        print_row(name, f"{100 * np.mean(moved):.0f}", *shares)


def true_survival(times):
    """Over both covariates."""
    spread = np.hypot(SPREAD, SLOPES[1])
    return np.mean([stats.norm.sf(np.log(times), coin * SLOPES[0], spread) for coin in (0, 1)], 0)


def curves(replicates=500):
    print_header("Design", "n", "Bias", "Coverage, %")
    times = np.array([0.8, 1.3, 2.1])  # near the quartiles
    for name in "Independent visits", "One visit", "Half of the events exact", "Entries":
        for n in SIZES:
            errors, hits = [], []
            for rows in (one.frame() for one in drawn(DESIGNS[name], n, replicates)):
                options, truth = ENDS, true_survival(times)
                if "entry" in rows:
                    options = ENDS | {"entry": "entry"}
                    options["start"] = suggested_start([read_cohort(rows, Roles(**options))])
                    truth = truth / true_survival(options["start"])
                with warnings.catch_warnings(action="ignore"):
                    found = js.survival_curve(rows, **options).at(times)
                errors.append(found["survival"] - truth)
                hits.append((found["lower"] <= truth) & (truth <= found["upper"]))
            worst = max(np.mean(errors, axis=0), key=abs)
            print_row(name, n, f"{worst:.3f}", span(100 * np.mean(hits, axis=0), ".1f"))


def predictions(replicates=200):
    print_header("Design, n = 400", "Survival: bias", "Coverage, %", "Median: bias", "Coverage, %")
    new, given = pd.DataFrame({"x0": [1.0], "x1": [0.5]}), 0.8
    life = stats.lognorm(SPREAD, scale=np.exp(new.to_numpy() @ SLOPES[:2]).item())
    truths = life.sf(1.6) / life.sf(given), life.isf(life.sf(given) / 2)
    for name in "Independent visits", "One visit", "Entries":
        answers, asked = [], {"given": given, "intervals": True}
        for fit in (quiet_fit(one.frame()) for one in drawn(DESIGNS[name], 400, replicates)):
            with warnings.catch_warnings(action="ignore"):
                both = fit.predict_survival(new, 1.6, **asked), fit.predict_quantile(new, **asked)
            answers.append([one.to_numpy()[0] for one in both])
        cells = []
        for found, truth in zip(np.swapaxes(answers, 0, 1), truths, strict=True):
            cells += bias(found[:, :1], truth), coverage(found[:, None, 1:], truth)
        print_row(name, *cells)


def speed():
    def line(work, call, peer=None, *columns):
        ours, theirs = timed(call)[1], ("", "")
        if peer and shutil.which("Rscript"):
            try:
                seconds, over = seconds_in_r("intervals", peer, columns, LONGEST_WAIT), ""
            except subprocess.TimeoutExpired:
                seconds, over = LONGEST_WAIT, "over "
            theirs = f"`{peer}`: {over}{1000 * seconds:,.0f}", f"{over}{seconds / ours:,.1f}"
        print_row(work, f"{1000 * ours:,.0f}", *theirs)

    def megabytes(function, *arguments):
        return (
            jax.jit(function).lower(*arguments).compile().memory_analysis().temp_size_in_bytes / 1e6
        )

    rng = np.random.default_rng(0)
    large, small = visited(rng, 10**5, p=5), visited(rng, 2000)
    sample, fit = large.sample(), partial(core.fit, core.Gehan())
    curve = jax.jit(lambda rows: turnbull(rows, -np.inf)[0])
    if not (fit(sample).converged and curve(sample).converged):
        raise RuntimeError("A timed search did not converge.")
    print_header("Work", "ms", "R's, ms", "Times faster")
    line("Fit, 100,000 rows", partial(fit, sample), "survreg", large.lower, large.upper, large.x)
    rows, ends = small.frame(), ("survfit", small.lower, small.upper)
    line(
        "Curve with all its errors, 2,000 rows",
        lambda: js.survival_curve(rows, **ENDS).table(),
        *ends,
    )
    line("Curve alone, 100,000 rows", partial(curve, sample))
    sizes = megabytes(fit, sample), megabytes(curve, sample)
    print(
        "\nAt 100,000 rows the fit works in {:.0f} MB, and the curve in {:.0f} MB.".format(*sizes)
    )


if __name__ == "__main__":
    tables = fits, sampling, rounding, alarms, curves, predictions, speed
    run(__doc__, {table.__name__: table for table in tables})
