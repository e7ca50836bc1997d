"""Degenerate data end in a result or in one of our own errors, and never in a silent NaN."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.core.estimators.registry import BY_NAME
from tests import designs
from tests.frames import DELAYED, as_frame

FAULTS = {
    "one row": lambda d: d[:1],
    "three rows": lambda d: d[:3],
    "eight rows": lambda d: d[:8],
    "all tied": lambda d: d.assign(exit=5.0, entry=1.0),
    "two times": lambda d: d.assign(exit=np.where(d.x1 > 0, 5.0, 6.0), entry=0.0),
    "all censored": lambda d: d.assign(died=False),
    "more columns than events": lambda d: d.assign(died=np.arange(len(d)) < 1),
    "three events": lambda d: d.assign(died=np.arange(len(d)) < 3),
    "constant": lambda d: d.assign(x1=2.5),
    "collinear": lambda d: d.assign(x1=3 * d.x0 + 1),
    "nearly collinear": lambda d: d.assign(x1=d.x0 + 1e-9 * d.x1),
    "huge covariate": lambda d: d.assign(x1=d.x1 * 1e140),
    "tiny covariate": lambda d: d.assign(x1=d.x1 * 1e-140),
    "vast covariate": lambda d: d.assign(x1=d.x1 * 1e300),
    "vanishing covariate": lambda d: d.assign(x1=d.x1 * 1e-300),
    "far covariate": lambda d: d.assign(x1=d.x1 + 1e13),
    "huge times": lambda d: d.assign(exit=d.exit * 1e250, entry=d.entry * 1e250),
    "tiny times": lambda d: d.assign(exit=d.exit * 1e-250, entry=d.entry * 1e-250),
    "no overlap": lambda d: d.assign(entry=d.exit * (1 - 1e-6)),
    "exact fit": lambda d: d.assign(exit=np.exp(d.x0 + d.x1), entry=0.0),
    "copies": lambda d: pd.concat([d[:4]] * 10, ignore_index=True),
}


TOO_FEW = "needs more events than slopes|no row as an event"
REFUSALS = {
    "one row": TOO_FEW,
    "three rows": TOO_FEW,
    "all censored": "no row as an event",
    "more columns than events": TOO_FEW,
    "constant": "same value of 'x1'",
    "collinear": "cannot be told apart",
    "nearly collinear": "cannot be told apart",
    "vast covariate": "units are so extreme|missing or infinite",
    "vanishing covariate": "units are so extreme",
}
FAILURES = {"all tied", "three events", "no overlap", "exact fit"}
HARMLESS = {"huge covariate", "tiny covariate", "far covariate", "huge times", "tiny times"}
# A fit of four or eight distinct rows may go either way, but must say which.
TINY = {"eight rows", "copies"}
OTHERS = [name for name in BY_NAME if name not in ("gehan", "grho", "ren-gu")]


def frames():
    """Each fault alone, then pairs of them, with the rows as they were before."""
    rng = np.random.default_rng(0)
    for names in [*zip(FAULTS), *(rng.choice(list(FAULTS), 2, replace=False) for _ in range(25))]:
        rows = clean = as_frame(designs.base(rng, 60, p=2))
        with np.errstate(all="ignore"):
            for name in names:
                rows = FAULTS[name](rows)
        cancel = set(names) == {"vast covariate", "vanishing covariate"}
        yield set() if cancel else set(map(str, names)), rows, clean


def fitted(rows, method):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = js.aft(rows, "x0 + x1", **DELAYED, method=method)
        kinds = {warning.category for warning in caught}
        assert kinds <= {js.DataWarning, js.ConvergenceWarning}, caught[-1].message
        assert (js.ConvergenceWarning in kinds) != fit.converged
        assert repr(fit)
    return fit


@pytest.mark.filterwarnings("ignore::jaxsurv.DataWarning")
@pytest.mark.parametrize("method", ["gehan", *OTHERS])
def test_fits(method, tmp_path):
    """Every method meets each fault alone. Gehan meets all the pairs, and the others share them."""
    cases = list(frames())
    alone, pairs = cases[: len(FAULTS)], cases[len(FAULTS) :]
    if method in OTHERS:
        pairs = pairs[OTHERS.index(method) :: len(OTHERS)]
    for faults, rows, clean in alone + pairs:
        reasons = [REFUSALS[fault] for fault in faults & REFUSALS.keys()]
        if method == "weighted-least-squares" and "no overlap" in faults:
            reasons.append("cannot be told apart")  # its curve gives all the mass to one event
        if reasons:
            with pytest.raises(js.DataError, match="|".join(reasons)):
                fitted(rows, method)
            continue
        fit = fitted(rows, method)
        if faults <= HARMLESS:
            plain = fitted(clean, method)
            assert fit.converged == plain.converged, faults
            # Rounding can send the steps to another of the nearby jumps in the score.
            moved = fit.coef * [1, np.ptp(rows.x1) / np.ptp(clean.x1)] - plain.coef
            assert not (moved.abs() > plain.se / 4).any(), faults
        elif not faults & TINY:
            assert fit.converged == (not faults & FAILURES), faults
        if not fit.converged:
            assert fit.summary().isna().all(axis=None), faults
            continue
        assert np.isfinite([*fit.coef, *fit.se, *fit.df]).all(), faults
        assert (fit.se > 0).all(), faults
        assert fit.predict_survival(rows[:2], 0).eq(1).all(axis=None), faults
        if method == "gehan":
            fit.save(tmp_path / "fit.json")
            assert js.load_fit(tmp_path / "fit.json").coef.equals(fit.coef)


@pytest.mark.parametrize("time", [1.0, 5.0, 30.0, 5e250])
def test_a_time_that_never_varies_fails_in_any_unit(time):
    for seed in range(8):
        rows = as_frame(designs.base(np.random.default_rng(seed), 60, p=2))
        assert not fitted(rows.assign(exit=time, entry=time / 5), "gehan").converged


@pytest.mark.filterwarnings("ignore::jaxsurv.DataWarning")
@pytest.mark.parametrize("outcome", [DELAYED, {"time": "exit", "left_censored": "died"}])
def test_curves(outcome):
    for faults, rows, _ in frames():
        if faults == {"vast covariate", "exact fit"}:  # the times overflow
            with pytest.raises(js.DataError, match="missing or infinite"):
                js.survival_curve(rows, **outcome)
            continue
        table = js.survival_curve(rows, **outcome).table()
        assert table["survival"].between(0, 1).all(), faults
        assert table["se"].notna().all(), faults
