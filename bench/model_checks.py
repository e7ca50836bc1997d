"""The size of the checks, and the coverage of predictions, under strata, paths and a scale."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import jaxsurv as js
from bench.replicates import print_header, print_row, span
from bench.studies import run
from tests import model_designs as designs
from tests.frames import DELAYED, as_frame
from tests.model_designs import GAMMA, SLOPES

ROWS, GIVEN, TIMES, SHARES = 400, 0.3, np.array([0.6, 1.0]), np.array([0.25, 0.5, 0.75])
SWITCH = 0.4  # when the exposure of a new path begins
CHECKS = ["agreement of methods", "goodness of fit", "independence of entry"]
GROUPS = pd.DataFrame({"x0": [0.0, 1.0], "x1": 0.0})
PATHS = pd.DataFrame({"id": [0, 1, 1], "entry": [0, 0, SWITCH], "x0": [0, 0, 1], "x1": 0.0})


def _stretched(rng):
    return as_frame(designs.stretched(rng, ROWS))


def _varying(rng):
    sample = designs.time_varying(rng, ROWS)
    return as_frame(sample).assign(id=sample.subject, past=sample.history)[sample.weights > 0]


def _of_groups():
    """Each new row's survival at `TIMES`, and its quantiles at `SHARES`, both from `GIVEN` on."""
    for exposed in 0, 1:
        life = stats.lognorm(0.6 * np.exp(GAMMA * exposed), scale=np.exp(SLOPES[0] * exposed))
        yield life.sf(TIMES) / life.sf(GIVEN), life.isf((1 - SHARES) * life.sf(GIVEN))


def _of_paths():
    knots = np.array([0, SWITCH, 100])
    for rate in 1, np.exp(-SLOPES[0]):
        clock = np.cumsum(np.diff(knots, prepend=0) * [1, 1, rate])
        ends = np.sqrt(GIVEN**2 - np.log1p(-SHARES))
        yield np.exp(GIVEN**2 - np.interp(TIMES, knots, clock) ** 2), np.interp(ends, clock, knots)


# Each model's rows, its formula and options, the new rows, and their truths.
MODELS = {
    "Strata": (_stretched, "x1", {"strata": "x0"}, GROUPS, _of_groups),
    "Time-varying": (_varying, "x0 + x1", {"subject": "id", "history": "past"}, PATHS, _of_paths),
    "Scale": (_stretched, "x0 + x1", {"scale": "x0"}, GROUPS, _of_groups),
}


def _covers(table, truth):
    return np.ravel((table["lower"] <= truth) & (truth <= table["upper"]))


def models(replicates=500):
    print_header("Model", *(f"Size: {name}" for name in CHECKS), "Survival", "Time ratios")
    for name, (rows, formula, options, new, truths) in MODELS.items():
        survival, quantiles = map(np.array, zip(*truths(), strict=True))
        rng, doubts, curves, ratios = np.random.default_rng(0), [], [], []
        for _ in range(replicates):
            fit = js.aft(rows(rng), formula, **DELAYED, **options)
            doubts.append(fit.check().summary().loc[CHECKS, "status"] == "doubt")
            found = fit.predict_survival(new, TIMES, given=GIVEN, intervals=True)
            curves.append(_covers(found, survival))
            found = fit.time_ratios(new[1:], new[:1], SHARES, given=GIVEN)
            ratios.append(_covers(found, quantiles[1:] / quantiles[0]))
        sizes = (f"{100 * share:.1f}" for share in np.mean(doubts, axis=0))
        print_row(name, *sizes, *(span(100 * np.mean(c, axis=0), ".1f") for c in (curves, ratios)))


def logrank(replicates=2000):
    """No group differs. Strata differ in location and spread, and so do clusters in location."""
    cases = {
        "4 strata": (4, {}),
        "Pairs": (ROWS // 2, {}),
        "4 strata, sampling weights": (4, {"weights": "w"}),
        "Pairs, sampling weights": (ROWS // 2, {"weights": "w"}),
        "4 strata, 80 clusters": (4, {"cluster": "c"}),
        "4 strata, rho = 1": (4, {"rho": 1}),
    }
    print_header("Log-rank test", "Size, %")
    for name, (strata, options) in cases.items():
        rng, p = np.random.default_rng(0), []
        for _ in range(replicates):
            sample = designs.stratified(rng, ROWS, strata=strata)
            rows = as_frame(sample).assign(s=sample.stratum, c=np.arange(ROWS) // 5)
            rows = rows.assign(w=rng.choice([1, 3], ROWS), g=rng.random(ROWS) < 0.5)
            if "cluster" in options:
                rows[["entry", "exit"]] *= rng.lognormal(0, 0.5, (ROWS, 1))[rows["c"]]
                rows["g"] = rows["g"].to_numpy()[rows["c"]]
            p.append(js.logrank_test(rows, **DELAYED, by="g", strata="s", **options).p_value)
        print_row(name, f"{100 * np.mean(np.less(p, 0.05)):.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", js.DataWarning)
    run(__doc__, {"models": models, "logrank": logrank})
