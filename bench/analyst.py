"""The work that `bench.waiting` times. It runs on any release, each part in a new process."""

import json
import sys
import time
import warnings
from functools import partial

import jaxsurv as js

OUTCOME = {"time": "exit", "event": "died", "entry": "entry"}


def seconds(call):
    began = time.perf_counter()
    result = call()
    return time.perf_counter() - began, result


def analysis(report):
    if hasattr(js, "enable_cache"):
        js.enable_cache()
    rows = js.datasets.load("flchain").eval("top = `flc.grp` == 10")
    outcome = {"time": "exit", "event": "death", "entry": "age", "missing": "drop"}
    js.survival_curve(rows, **outcome, by="top", start=60)
    js.logrank_test(rows, **outcome, by="top")
    for formula in ("top", "top + sex", "top + sex + mgus"):
        fit = js.aft(rows, formula, **outcome)
        fit.summary()
    for method in ("logrank", "huber", "adaptive"):
        js.aft(rows, formula, **outcome, method=method).summary()
    fit.check()
    fit.predict_survival(rows[:5], [70, 80], given=65)
    js.aft(rows, formula, **outcome, variance="bootstrap")
    fit.report(report)
    return {}


def formulas(data):
    import jax

    rows, programs = js.read_table(data), []
    js.aft(rows, "a + b", **OUTCOME).summary()
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: programs.append(event.endswith("backend_compile_duration"))
    )
    laps, with_intervals = [], []
    for formula in ("a + b + c", " + ".join("abcdefgh")):
        for method in ("gehan", "logrank", "peto", "grho"):
            lap, fit = seconds(partial(js.aft, rows, formula, **OUTCOME, method=method))
            laps.append(lap)
            with_intervals.append(lap + seconds(fit.summary)[0])
    return {
        "The slowest of 8 more rank fits of 8,000 rows": max(laps),
        "The same, with its default intervals": max(with_intervals),
        "The number of programs that they compile": sum(programs),
    }


def check(data):
    rows, aft = js.read_table(data), js.aft  # so that the imports are not timed
    first, fit = seconds(lambda: aft(rows, "a + b + c + d + e", **OUTCOME))
    return {"A first fit of 500 rows": first, "Its `check()`": seconds(fit.check)[0]}


if __name__ == "__main__":
    warnings.simplefilter("ignore", js.DataWarning)
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2])))
