"""The size and power of the model checks, through the front end, and the cost of Kendall's tau.

python -m bench.checks [--cohorts 1000] [independence] [compare] [terms] [speed]
"""

import argparse
import time
import warnings

import jax
import numpy as np

import jaxsurv as js
from bench.recording import recording
from bench.replicates import print_header, print_row
from jaxsurv import core
from tests import designs

OUTCOME = {"time": "exit", "event": "died", "entry": "entry"}
FORMULA = "x0 + x1"


def weighted(rng, n, **design):
    """Censored rows are kept one time in three, and weighted to match."""
    rows = designs.frame(rng, 3 * n, **design)
    rows = rows[rows["died"] | (rng.random(len(rows)) < 1 / 3)].iloc[:n]
    return rows.assign(weight=np.where(rows["died"], 1.0, 3.0))


def options_of(rows):
    clustered = {"cluster": "home"} if rows["home"].duplicated().any() else {}
    return OUTCOME | clustered | ({"weights": "weight"} if "weight" in rows else {})


def tau_of_times(rows):
    return js.independence_test(rows, **options_of(rows)).p_value


def tau_of_residuals(rows):
    return js.aft(rows, FORMULA, **options_of(rows)).independence_test().p_value


def tau_uncorrected(rows):
    """Takes the residuals for data, as if the slopes were known."""
    residuals = js.aft(rows, FORMULA, **OUTCOME).residuals()
    times = np.exp(residuals[["residual", "entry"]]).assign(died=residuals["event"])
    return js.independence_test(times, time="residual", event="died", entry="entry").p_value


def gehan_against(method):
    def test(rows):
        fits = [js.aft(rows, FORMULA, **options_of(rows), method=m) for m in ("gehan", method)]
        return js.compare(fits).tests["p_value"].iloc[0]

    return test


def factor(rows):
    return js.aft(rows, "group + x1", **options_of(rows)).term_tests()["p_value"]["group"]


NO_SLOPES, NO_COIN = {"slopes": (0, 0)}, {"slopes": (0, -0.5)}
# Each study: a fault, then each row's name, test, rows, sampler and design.
STUDIES = {
    "independence": (
        {"depends": 0.3},
        [
            ("tau of times", tau_of_times, 250, designs.frame, NO_SLOPES),
            ("tau of residuals", tau_of_residuals, 250, designs.frame, {}),
            ("the same, x1 follows entry", tau_of_residuals, 250, designs.frame, designs.FOLLOWS),
            (
                "x1 follows entry, slopes taken as known",
                tau_uncorrected,
                250,
                designs.frame,
                designs.FOLLOWS,
            ),
            ("x1 follows entry, tau of times", tau_of_times, 250, designs.frame, designs.FOLLOWS),
            ("tau of residuals, sampling weights", tau_of_residuals, 250, weighted, {}),
            ("tau of residuals, tied entries", tau_of_residuals, 250, designs.frame, {"grid": 4}),
            ("tau of residuals, clusters", tau_of_residuals, 250, designs.frame, {"size": 5}),
        ],
    ),
    "compare": (
        {"spread": 0.75},
        [
            ("Gehan against log-rank", gehan_against("logrank"), 250, designs.frame, {}),
            ("Gehan against log-rank", gehan_against("logrank"), 1000, designs.frame, {}),
            ("the same, clusters", gehan_against("logrank"), 1000, designs.frame, {"size": 5}),
            (
                "the same, a rare level",
                gehan_against("logrank"),
                250,
                designs.frame,
                {"exposed": 0.05},
            ),
            (
                "Gehan against Buckley-James",
                gehan_against("buckley-james"),
                1000,
                designs.frame,
                {},
            ),
        ],
    ),
    "terms": (
        {"levels": 0.5},
        [
            ("a factor of four levels", factor, 250, designs.frame, NO_COIN),
            ("the same, clusters", factor, 250, designs.frame, NO_COIN | {"size": 5}),
        ],
    ),
}


def rejected(test, n, sampler, design, cohorts):
    """The share of p-values under 0.05. A failed fit has none, and is counted apart."""
    rng, found = np.random.default_rng(0), []
    for _ in range(cohorts):
        try:
            found.append(test(sampler(rng, n, **design)))
        except js.DataError:
            found.append(np.nan)
    failed = np.isnan(found).sum()
    share = f"{np.sum(np.less(found, 0.05)) / (cohorts - failed):.1%}"
    return f"{share} ({failed} failed)" if failed else share


def speed():
    print_header("Rows", "CPU seconds for tau of times", "ns per n log2 n")
    for n in (10**4, 10**5, 10**6):
        with jax.enable_x64(True):
            sample = designs.base(np.random.default_rng(0), n).sample()
            jax.block_until_ready(core.conditional_tau(sample))
            start = time.process_time()
            jax.block_until_ready(core.conditional_tau(sample))
        seconds = time.process_time() - start
        print_row(f"{n:,}", f"{seconds:.3f}", f"{1e9 * seconds / (n * np.log2(n)):.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=[*STUDIES, "speed"])
    parser.add_argument("--cohorts", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", js.DataWarning)
    warnings.simplefilter("ignore", js.ConvergenceWarning)
    print(f"Device: {jax.devices()[0]}. {arguments.cohorts:,} cohorts for each figure.")
    for study in arguments.studies:
        print()
        if study == "speed":
            speed()
            continue
        fault, rows = STUDIES[study]
        print_header("Test", "Rows", "Size", f"Power at {fault}")
        for name, test, n, sampler, design in rows:
            rates = (rejected(test, n, sampler, design | f, arguments.cohorts) for f in ({}, fault))
            print_row(name, n, *rates)


if __name__ == "__main__":
    with recording():
        main()
