"""Each design must give the right slope, a warning that names the cause, or a failed fit.

`bench/hard_cases.py` runs the solver on many more cohorts of most of these designs.
"""

import warnings
from functools import partial

import numpy as np
import pytest

import jaxsurv as js
from tests import designs
from tests.frames import as_frame, refused

METHODS = pytest.mark.parametrize("method", ["gehan", "logrank"])


def fits(draw, method="gehan", *, replicates=10, transform="identity", **options):
    """Each simulated cohort's fit, with the true slopes."""
    rng = np.random.default_rng(0)
    for _ in range(replicates):
        cohort = draw(rng)
        rows = as_frame(cohort, back=np.asarray if transform == "identity" else np.exp)
        formula = " + ".join(rows.filter(regex=r"^x\d").columns)
        outcome = {"time": "exit", "event": "died", "entry": "entry" if "entry" in rows else None}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = js.aft(rows, formula, **outcome, method=method, transform=transform, **options)
        assert [str(warning.message) for warning in caught] == list(fit.warnings)
        assert fit.converged != any(w.category is js.ConvergenceWarning for w in caught)
        yield fit, cohort.slopes


def is_right(fit, slopes):
    interval = fit.conf_int(alpha=1e-4, kind="normal")
    return ((interval["lower"] < slopes) & (slopes < interval["upper"])).all()


def says(fit, *words):
    return any(all(word in message for word in words) for message in fit.warnings)


@METHODS
@pytest.mark.parametrize(
    "draw",
    [
        pytest.param(designs.outlier_in_y, id="outlier in y"),
        pytest.param(designs.complete_cauchy, id="Cauchy"),
        pytest.param(partial(designs.base, errors="cauchy"), id="Cauchy with entries"),
        pytest.param(partial(designs.base, spread=0.01), id="tiny spread"),
    ],
)
def test_designs_that_get_the_right_slope(draw, method):
    for fit, slopes in fits(draw, method):
        assert is_right(fit, slopes)
        assert not fit.warnings


@METHODS
@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (partial(designs.ageing, mode=105), "few events"),
        (partial(designs.ageing, entry_correlation=0.9), "'x2' follows the entry time"),
    ],
)
def test_designs_that_are_right_or_say_why_not(draw, cause, method):
    results = list(fits(draw, method))
    assert all(is_right(fit, slopes) or says(fit, cause) for fit, slopes in results)
    assert sum(is_right(fit, slopes) for fit, slopes in results) >= 9


@pytest.mark.parametrize("rows", [2000, 20_000])
def test_entry_age_as_a_covariate_is_named(rows):
    for fit, slopes in fits(partial(designs.ageing, n=rows, entry_correlation=1.0), replicates=5):
        assert says(fit, "'x2' follows the entry time 'entry'") or is_right(fit, slopes)


@METHODS
def test_a_constant_hazard_identifies_nothing(method):
    results = [fit for fit, _ in fits(designs.flat_hazard, method)]
    assert all(says(fit, "identify", "constant hazard") for fit in results)
    failed = [fit for fit in results if not fit.converged]
    assert len(failed) > len(results) / 2
    assert failed[0].summary().isna().all(axis=None)
    assert "did not converge" in str(failed[0])


def test_a_level_with_no_events_is_refused():
    with refused("no events", "'x0'"):
        next(fits(partial(designs.level_with_events, kept=0)))


@METHODS
def test_a_level_with_one_event_is_named(method):
    for fit, _ in fits(partial(designs.level_with_events, kept=1), method):
        assert says(fit, "'x0' rests on one event")


@pytest.mark.parametrize("value", [50, 999])
def test_an_outlier_in_x_is_named(value):
    for fit, _ in fits(partial(designs.outlier_in_x, value=value)):
        assert says(fit, "One row dominates 'x1': row", f"value {value}")


@pytest.mark.parametrize(("unit", "rows"), [(5, 5000), (26, 20_000)])
def test_rounded_times_are_named_and_cured(unit, rows):
    draw = partial(designs.whole_units, n=rows, unit=unit)
    for fit, _ in fits(draw, transform="log", replicates=2):
        assert says(fit, "'exit'", "rounded_to")
    for fit, slopes in fits(draw, transform="log", replicates=5, rounded_to=1):
        assert is_right(fit, slopes)
        assert not fit.warnings
