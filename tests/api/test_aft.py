import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurv as js
from jaxsurv import core
from jaxsurv.core.data.padding import padded_size
from tests import designs
from tests.frames import CENSORED, DELAYED, as_frame, refused, two_arms


@pytest.fixture
def channing():
    return js.datasets.load("channing")


def test_the_summary_is_consistent(channing):
    fit = js.aft(channing, "sex", **DELAYED)
    row = fit.summary(alpha=0.1, kind="normal").loc["sex[T.Male]"]
    assert (fit.n, fit.events, fit.intercept, fit.converged) == (457, 175, None, True)
    assert row["se"] ** 2 == pytest.approx(fit.cov.iloc[0, 0])
    assert row["p_value"] == pytest.approx(2 * stats.t.sf(abs(row["coef"] / row["se"]), row["df"]))
    assert_allclose(
        row[["lower", "upper"]], stats.t.interval(0.9, row["df"], row["coef"], row["se"])
    )
    ratios = row[["time_ratio", "ratio_lower", "ratio_upper"]]
    assert_allclose(ratios, np.exp(row[["coef", "lower", "upper"]]))
    for words in ("457 rows, 175 events", "sex[T.Male]", "time ratio", "3.6% shorter"):
        assert words in " ".join(str(fit).split())
    with refused("alpha"):
        fit.conf_int(alpha=95)


def test_time_ratios_do_not_depend_on_the_base_of_the_log(channing):
    natural, decimal = (js.aft(channing, "sex", **DELAYED, transform=t) for t in ("log", "log10"))
    assert_allclose(decimal.coef * np.log(10), natural.coef, rtol=1e-6)
    assert_allclose(decimal.summary()["ratio_upper"], natural.summary()["ratio_upper"], rtol=1e-6)
    assert "time_ratio" not in js.aft(channing, "sex", **DELAYED, transform="identity").summary()


def test_no_variance(channing):
    fit = js.aft(channing, "sex", **DELAYED, variance=None)
    assert_allclose(fit.coef, js.aft(channing, "sex", **DELAYED).coef)
    assert fit.se.isna().all()
    assert "interval" not in str(fit)


def test_a_method_carries_its_settings(channing):
    grho = js.aft(channing, "sex", **DELAYED, method=core.GRho(0.0))
    assert_allclose(grho.coef, js.aft(channing, "sex", **DELAYED, method="logrank").coef)
    assert "rho = 0" in str(grho)


def test_polars_gives_the_same_fit_and_keeps_an_enums_order(channing):
    columns = {name: channing[name].tolist() for name in channing}
    polars = pl.DataFrame(columns).with_columns(pl.col("sex").cast(pl.Enum(["Male", "Female"])))
    fit = js.aft(polars, "sex", **DELAYED)
    assert_allclose(-fit.coef["sex[T.Female]"], js.aft(channing, "sex", **DELAYED).coef, rtol=1e-6)


def test_the_frame_is_not_changed(channing):
    for method in "gehan", "logrank":
        js.aft(channing, "sex", **DELAYED, rounded_to=1, method=method)
    pd.testing.assert_frame_equal(channing, js.datasets.load("channing"))


def test_right_truncation():
    rng = np.random.default_rng(0)
    x = rng.normal(size=4000)
    rows = pd.DataFrame({"x": x, "lag": np.exp(x + rng.normal(size=4000))})
    rows = rows.assign(window=rng.uniform(0, 3, 4000)).query("lag <= window")
    fit = js.aft(rows, "x", time="lag", right_truncation="window")
    assert (
        abs(fit.coef["x"] - 1)
        < 3 * fit.se["x"]
        < 1 - np.polyfit(rows["x"], np.log(rows["lag"]), 1)[0]
    )
    with refused("'lag' exceeds 'window'"):
        js.aft(rows.assign(window=0.5), "x", time="lag", right_truncation="window")
    with refused("'seen'", "censored"):
        js.aft(rows.eval("seen = x > 0"), "x", time="lag", event="seen", right_truncation="window")


def test_clusters(channing):
    homes = channing.assign(home=[f"h{row % 40}" for row in range(457)])
    assert "40 clusters" in " ".join(str(js.aft(homes, "sex", **DELAYED, cluster="home")).split())
    with pytest.warns(js.DataWarning, match="only 5 clusters"):
        js.aft(channing.assign(home=np.arange(457) % 5), "sex", **DELAYED, cluster="home")
    with pytest.warns(js.DataWarning, match="One cluster dominates 'sex.T.Male.': 'men'"):
        js.aft(
            homes.assign(home=homes["home"].mask(homes["sex"] == "Male", "men")),
            "sex",
            **DELAYED,
            cluster="home",
        )
    with refused("'home'", "too few clusters"):
        js.aft(channing.assign(home=1), "sex", **DELAYED, cluster="home")


def test_warnings_point_at_the_callers_line():
    rows = as_frame(designs.outlier_in_x(np.random.default_rng(0)))
    with pytest.warns(js.DataWarning) as caught:
        js.aft(rows, "x1", **DELAYED)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("arm", {"time": "exits"}, ["no column 'exits'", "Did you mean 'exit'"]),
        ("arm", {"method": "cox"}, ["method", "'gehan'"]),
        ("arm", {"transform": "sqrt"}, ["transform", "'log10'"]),
        ("arm", {"variance": True}, ["variance"]),
        ("arm", {"entry": ["entry"]}, ["entry must be the name of one column"]),
        ("arm", {"time": "arm"}, ["'arm' is part of the outcome"]),
        ("x", {"time": "arm"}, ["'arm' must hold numbers", "'a' and 'b'"]),
        ("arm", {"entry": "day"}, ["'day' holds dates"]),
        ("day", {}, ["'day' holds dates"]),
        ("arm", {"rounded_to": 0}, ["rounded_to"]),
        ("arm", {"weights": "x", "weight_type": "frequency"}, ["'x' is not a whole number"]),
        ("arm", {"weight_type": "frequency"}, ["needs weights"]),
        ("arm", {"weights": "zero"}, ["no rows", "weight zero"]),
        ("arm", {"entry": "entry", "right_truncation": "x"}, ["double truncation"]),
        ("arm", {"event": "zero"}, ["'zero' marks no row as an event"]),
        ("C(x)", {}, ["19 slopes", "14 events"]),
        ("arm + zero", {}, ["same value of 'zero'"]),
        ("x + I(2 * x + 1)", {}, ["'x' and 'I(2 * x + 1)'", "collinear"]),
    ],
)
def test_bad_input(formula, options, words):
    rows = two_arms().assign(x=np.arange(20) / 8, zero=0, day=pd.date_range("2020", periods=20))
    with refused(*words):
        js.aft(rows, formula, **CENSORED | options)


def test_bad_frames():
    rows = two_arms()
    with refused("DataFrame", "read_table"):
        js.aft("cohort.csv", "arm", **CENSORED)
    with refused("no rows"):
        js.aft(rows.head(0), "arm", **CENSORED)
    with refused("Several columns are called 'exit'"):
        js.aft(pd.concat([rows, rows["exit"]], axis=1), "arm", **CENSORED)


def test_few_sizes_are_ever_compiled():
    assert {padded_size(rows) for rows in range(1, 2001)} == {256, 512, 1024, 2048}
    assert all(rows <= padded_size(rows) <= 1.25 * rows for rows in range(20_000, 10**7, 9973))


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("method", ["gehan", "adaptive"])
def test_degenerate_data_give_finite_numbers_or_say_why_not(method, seed):
    rng = np.random.default_rng(seed)
    n = rng.choice([1, 2, 3, 5, 10, 40])
    time_unit, x_unit = 10.0 ** rng.choice([-100, -9, 0, 0, 9, 100], 2)
    exit = rng.integers(1, rng.choice([2, 3, 100]), n) * time_unit
    rows = pd.DataFrame(
        {
            "exit": exit,
            "entry": exit * rng.choice([0, 0.5, 0.99], n),
            "died": rng.random(n) < rng.choice([0.1, 0.7, 1]),
            "x": rng.integers(0, rng.choice([1, 2, 2, 50, 50]), n) * x_unit,
        }
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", js.DataWarning)
        warnings.simplefilter("ignore", js.ConvergenceWarning)
        assert js.survival_curve(rows, **DELAYED).table().notna().all(axis=None)
        try:
            fit = js.aft(rows, "x", **DELAYED, method=method)
        except js.DataError:
            assert rows["x"][rows["died"]].nunique() < 2
            return
    assert np.isfinite([fit.coef, 1 / fit.se]).all() == fit.converged
    assert fit.converged or "failed" in str(fit)
