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


def frames():
    """Each fault alone, then pairs of them."""
    rng = np.random.default_rng(0)
    for names in [*zip(FAULTS), *(rng.choice(list(FAULTS), 2, replace=False) for _ in range(25))]:
        rows = as_frame(designs.base(rng, 60, p=2))
        with np.errstate(all="ignore"):
            for name in names:
                rows = FAULTS[name](rows)
        yield names, rows


@pytest.mark.parametrize("method", [name for name in BY_NAME if name not in ("grho", "ren-gu")])
def test_fits(method, tmp_path):
    converged = 0
    for names, rows in frames():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fit = js.aft(rows, "x0 + x1", **DELAYED, method=method)
            except js.DataError:
                continue
            assert repr(fit)
            if fit.converged:
                converged += 1
                assert np.isfinite([*fit.coef, *fit.se, *fit.df]).all(), names
                assert (fit.se > 0).all(), names
                assert fit.predict_survival(rows[:2], 0).eq(1).all(axis=None), names
            if fit.converged and method == "gehan":
                fit.save(tmp_path / "fit.json")
                assert js.load_fit(tmp_path / "fit.json").coef.equals(fit.coef)
        kinds = {warning.category for warning in caught}
        assert kinds <= {js.DataWarning, js.ConvergenceWarning}, (names, caught[-1].message)
        assert (js.ConvergenceWarning in kinds) != fit.converged, names
    assert converged >= 5


@pytest.mark.filterwarnings("ignore::jaxsurv.DataWarning")
@pytest.mark.parametrize("outcome", [DELAYED, {"time": "exit", "left_censored": "died"}])
def test_curves(outcome):
    for names, rows in frames():
        try:
            table = js.survival_curve(rows, **outcome).table()
        except js.DataError:
            assert len(names) == 2, names
        else:
            assert table["survival"].between(0, 1).all(), names
            assert table["se"].notna().all(), names
