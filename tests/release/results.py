"""The fits whose results are pinned: every method, on the reference data."""

import warnings

import jaxsurv as js
from tests.reference import VALUES, load

FORMULAS = {case["data"]: " + ".join(case["terms"]) for case in VALUES["fits"]}
FORMULAS["aids"] = "adult"
CASES = [(data, method) for data in FORMULAS for method in ("gehan", "logrank")]

# These have two slopes, entries and under 256 rows, so other tests compile the same programs.
SMALL = {"flchain_246": "male + flc_top", "lung_from_zero": "age + female"}
OTHERS = "peto grho buckley-james huber adaptive adaptive-rank weighted-least-squares min-distance"
CASES += [(data, method) for data in SMALL for method in OTHERS.split()]
CASES += [("channing", "huber"), ("lung", "buckley-james")]
CASES += [("stanford2_day_30", method) for method in ("buckley-james", "huber", "ren-gu")]
FORMULAS |= {**SMALL, "stanford2_day_30": "age"}


def result(data, method):
    rows, outcome = load(data)
    options = {"replicates": 20} if method == "ren-gu" else {}
    if method == "adaptive":  # its default spline has since become a more precise, cubic one
        method = js.core.AdaptiveM(degree=1)
    with warnings.catch_warnings(action="ignore", category=js.DataWarning):
        fit = js.aft(rows, FORMULAS[data], **outcome, method=method, **options)
    return {
        "coef": fit.coef.tolist(),
        "se": fit.se.tolist(),
        "intercept": fit.intercept,
        "warnings": len(fit.warnings),
    }
