"""Predictions, against curves of the residuals worked out by hand."""

import csv
import io
import re
from functools import cache

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv import core
from tests import designs
from tests.frames import CENSORED, DELAYED, as_frame, refused, shell, two_arms

pytestmark = pytest.mark.filterwarnings("ignore:The data barely identify")

ARM_A = [0.8, 0.64, 0.365714]
ROWS = designs.base(np.random.default_rng(1), 250, p=2)
COHORT = as_frame(ROWS)
NEW = pd.DataFrame({"x0": [0.0, 1.0], "x1": [0.3, -0.2]}, index=["p", "q"])


@cache
def arms():
    return js.aft(two_arms(), "arm", **DELAYED)


def slow_curve(fit, row, given):
    """The steps of one row's curve: every row's times are rescaled to that row's covariates."""
    stretch = np.exp((row.to_numpy() - ROWS.x) @ fit.coef.to_numpy())
    entry, exit = COHORT["entry"] * stretch, COHORT["exit"] * stretch
    times = np.sort(exit[COHORT["died"] & (exit > given)])
    return times, np.cumprod([1 - 1 / ((entry < t) & (t <= exit)).sum() for t in times])


@pytest.mark.parametrize("transform", ["log", "log10"])
def test_survival_quantiles_and_means_given_a_time(transform):
    fit = js.aft(COHORT, "x0 + x1", **DELAYED, transform=transform)
    natural = js.aft(COHORT, "x0 + x1", **DELAYED)
    for label, row in NEW.iterrows():
        times, levels = slow_curve(natural, row, 0.8)
        survival = fit.predict_survival(NEW, [0.5, 2.0], given=0.8).loc[label]
        assert_allclose(survival, [1, levels[times <= 2][-1]], rtol=1e-9)
        assert_allclose(fit.predict_quantile(NEW, 0.4, given=0.8)[label], times[levels < 0.6][0])
        area = np.diff([0, *times[times < 5], 5]) @ [1, *levels[times < 5]]
        assert_allclose(fit.predict_restricted_mean(NEW, 5, given=0.8)[label], area)


def test_on_the_identity_scale_complete_data_give_the_fitted_line():
    rows = COHORT.assign(exit=ROWS.y)
    fit = js.aft(rows, "x0 + x1", time="exit", transform="identity", method="buckley-james")
    assert_allclose(fit.predict_restricted_mean(NEW, 100), fit.intercept + NEW @ fit.coef.values)


def test_a_trained_models_predictions_take_the_same_path(x64):
    fit = js.aft(COHORT, "x0 + x1", **DELAYED)
    coef, new = fit.coef.to_numpy(), NEW.to_numpy()

    @jax.jit
    def predict(prediction):
        curve = core.residual_curve(ROWS.x @ coef, ROWS.y, ROWS.event, entry=ROWS.entry)
        survival = curve.survival(prediction, np.log([1.5, 3]), given=0.0)
        return survival, curve.quantile(prediction, 0.5, given=0.0)

    survival, median = predict((new @ coef)[:, None])
    assert_allclose(survival, fit.predict_survival(NEW, [1.5, 3], given=1))
    assert_allclose(np.exp(median), fit.predict_quantile(NEW, given=1))


def test_right_truncation_predicts_in_forward_time():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=400), "limit": np.exp(rng.normal(1, 1.5, 400))})
    rows = rows.assign(exit=np.exp(rows.x + rng.normal(size=400))).query("exit <= limit")[:250]
    fit = js.aft(rows, "x", time="exit", right_truncation="limit")
    stretch = np.exp((1 - rows.x) * fit.coef["x"])
    moved = rows.assign(exit=rows.exit * stretch, limit=rows.limit * stretch)
    curve = js.survival_curve(moved, time="exit", right_truncation="limit").at([1, 3, 6])
    found = fit.predict_survival(pd.DataFrame({"x": [1]}), [1, 3, 6], intervals=True).iloc[0]
    assert_allclose(found["estimate"], curve["survival"], atol=1e-9)
    assert (found["upper"] - found["lower"]).between(0.05, 0.4).all()


def test_new_rows_with_fewer_levels_or_an_unknown_one():
    assert_allclose(
        arms().predict_survival(pl.DataFrame({"arm": ["a"]}), [4, 10, 20]), [ARM_A], atol=1e-6
    )
    only_b = pd.DataFrame({"arm": pd.Categorical(["b", "b"], ["b", "a"])}, index=[9, 2])
    found = arms().predict_survival(only_b, [8, 20, 40])
    assert_allclose(found, [ARM_A] * 2, atol=1e-6)
    assert (list(found.index), list(found.columns)) == ([9, 2], [8, 20, 40])
    with refused("'arm'", "'c'", "'a'", "'b'"):
        arms().predict_survival(pd.DataFrame({"arm": ["c"]}), 4)


def test_which_way_a_quantile_runs_and_one_never_reached():
    new = pd.DataFrame({"arm": ["a", "b"]})
    for q, time in ((0.25, 5), (0.5, 14), (0.75, 30)):
        assert_allclose(arms().predict_quantile(new, q), [time, 2 * time], rtol=0.05)
    assert arms().predict_quantile(new, 0.95).isna().all()
    assert arms().predict_survival(new, 100).isna().all(axis=None)
    assert arms().predict_restricted_mean(new, 100).isna().all()
    with refused("q", "50"):
        arms().predict_quantile(new, 50)


def test_intervals_widen_with_their_level_and_far_from_the_data():
    fit = js.aft(COHORT, "x0 + x1", **CENSORED)
    new = pd.DataFrame({"x0": [0.5, 0.5], "x1": [0.0, 5.0]})
    wide, narrow = (np.log(fit.predict_quantile(new, intervals=True, alpha=a)) for a in (0.05, 0.5))
    assert (wide["lower"] < narrow["lower"]).all()
    assert (narrow["upper"] < wide["upper"]).all()
    # Far out, nearly all of the error is the slope's.
    assert_allclose((wide["upper"] - wide["lower"])[1], 2 * 1.96 * 5 * fit.se["x1"], rtol=0.2)
    mean = fit.predict_restricted_mean(new, 2, intervals=True)
    assert ((mean["lower"] < mean["estimate"]) & (mean["estimate"] < mean["upper"])).all()
    with refused("alpha", "0.01"):
        fit.predict_quantile(new, intervals=True, alpha=0.001)


def test_curves_that_start_apart_warn_and_name_a_cure():
    fit = js.aft(
        js.datasets.load("flchain"),
        "sex + I(flc.grp == 10)",
        time="exit",
        event="death",
        entry="age",
        missing="drop",
    )
    new = pd.DataFrame({"sex": ["F", "M"], "flc.grp": [1, 10], "age": [60, 70]})
    with pytest.warns(js.DataWarning, match="cannot be compared") as caught:
        fit.predict_survival(new, 80)
    advised = float(re.search(r"given=([\d.]*\d)", str(caught[0].message))[1])
    assert 50 <= advised < 55
    assert fit.predict_survival(new, 80, given=advised).notna().all(axis=None)
    with pytest.warns(js.DataWarning, match="not the time given"):
        fit.predict_survival(new, 80, given=30)
    each = [fit.predict_quantile(new, given=age)[row] for row, age in enumerate(new["age"])]
    assert_allclose(fit.predict_quantile(new, given="age"), each)


def test_one_early_death_in_a_tiny_risk_set_changes_little():
    early = pd.DataFrame({"x0": [0.0], "x1": 0.0, "entry": 1e-4, "exit": 2e-4, "died": True})
    clean, spoilt = (
        js.aft(rows, "x0 + x1", **DELAYED).predict_survival(NEW[:1], [1, 2, 4])
        for rows in (COHORT, pd.concat([COHORT, early], ignore_index=True))
    )
    assert_allclose(spoilt, clean, atol=0.02)


def test_bad_requests_and_failed_fits_are_refused():
    new = pd.DataFrame({"arm": ["a"]})
    with refused("times", "zero or more"):
        arms().predict_survival(new, -1)
    with refused("horizon", "given"):
        arms().predict_restricted_mean(new, 5, given=10)
    with pytest.warns(js.ConvergenceWarning):
        failed = js.aft(COHORT.assign(exit=np.exp(COHORT.x1)), "x0 + x1", **CENSORED)
    with refused("no estimates"):
        failed.predict_quantile(NEW)


def test_from_the_shell_labels_stay_text(tmp_path):
    rows = two_arms().replace({"arm": {"a": "=1+1", "b": "-b, é"}})
    rows.to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "new.csv").write_text('@id,arm,n\n007,=1+1,-3\n012,"-b, é",1\n', encoding="utf-8")
    flags = ["--formula", "arm", "--time", "exit", "--event", "died", "--entry", "entry", "--save"]
    shell("fit", tmp_path / "rows.csv", *flags, tmp_path / "fit.json")
    asked = ["--at", "4", "--quantile", "0.95", "--restricted-mean", "20", "--intervals"]
    result = shell("predict", tmp_path / "fit.json", tmp_path / "new.csv", *asked)
    first, second = csv.DictReader(io.StringIO(result.stdout))
    assert (first["'@id"], first["arm"], second["arm"]) == ("007", "'=1+1", "'-b, é")
    assert (float(first["n"]), first["quantile_0.95"]) == (-3, "")
    assert float(first["survival_4_lower"]) < float(first["survival_4"]) == pytest.approx(0.8)
    assert "Left empty" in result.stderr
