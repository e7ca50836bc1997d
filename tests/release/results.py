"""The fits whose results are pinned: every method, on the reference data."""

import warnings

import jaxsurv as js
from tests.reference import VALUES, load

FORMULAS = {case["data"]: " + ".join(case["terms"]) for case in VALUES["fits"]}
FORMULAS |= {"aids": "adult", "stanford2_day_30": "age"}

RANKS = ["gehan", "logrank"]
OTHERS = "peto grho buckley-james huber adaptive adaptive-rank weighted-least-squares min-distance"
CASES = [
    *((data, method) for data in FORMULAS if data != "stanford2_day_30" for method in RANKS),
    *((data, method) for data in ("channing", "lung") for method in OTHERS.split()),
    *(("stanford2_day_30", method) for method in ("buckley-james", "huber", "ren-gu")),
]


def result(data, method):
    rows, outcome = load(data)
    options = {"replicates": 20} if method == "ren-gu" else {}
    with warnings.catch_warnings(action="ignore", category=js.DataWarning):
        fit = js.aft(rows, FORMULAS[data], **outcome, method=method, **options)
    return {
        "coef": fit.coef.tolist(),
        "se": fit.se.tolist(),
        "intercept": fit.intercept,
        "warnings": len(fit.warnings),
    }
