"""Interval censoring from a frame and from the shell."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import jaxsurv as js
from jaxsurv.analysis.curves import turnbull
from jaxsurv.api.result import record_of
from tests.designs import SLOPES
from tests.frames import DELAYED, as_flags, doubly_censored, refused, shell
from tests.interval_designs import DESIGNS, SPREAD
from tests.reference import DATA

ENDS = {"time": "lower", "upper": "upper"}
LATE = ENDS | {"entry": "entry"}
BREAST = pd.read_csv(DATA / "bcdeter.csv")
VISITS = DESIGNS["Entries"](np.random.default_rng(0), 400).frame()


@cache
def breast_fit():
    return js.aft(BREAST, "treat", **ENDS)


@pytest.mark.parametrize(
    ("arms", "survival", "log_likelihood"),
    [
        ([1], [0.76087, 0.76087, 0.58644], -58.060022),
        ([2], [0.84783, 0.45997, 0.10760], -67.087662),
        ([1, 2], [0.79822, 0.58250, 0.40736], -138.035222),
    ],
)
def test_the_breast_curves(arms, survival, log_likelihood):
    curve = js.survival_curve(BREAST[BREAST["treat"].isin(arms)], **ENDS)
    assert_allclose(curve.at([12, 24, 36])["survival"], survival, atol=1e-5, rtol=0)
    steps = record_of(curve).groups["all"].steps
    assert steps.log_likelihood == pytest.approx(log_likelihood, abs=1e-5)


def test_the_breast_fit():
    fit = breast_fit()
    assert abs(fit.coef["treat"] + 0.41172) < 0.1 * 0.18726
    assert 0.18 < fit.se["treat"] < 0.23
    assert 0.02 < fit.summary()["p_value"].item() < 0.05
    assert (fit.n, fit.events) == (95, 58)
    assert "2 exact, 51 in an interval, 5 left censored and 37 right" in " ".join(str(fit).split())


def test_the_curve_says_where_it_is_not_determined():
    """One event is by 2, two are between 2 and 6, and one row outlives 6."""
    rows = pd.DataFrame({"lower": [np.nan, 2, 2, 6], "upper": [2, 6, 6, np.nan]})
    curve = js.survival_curve(rows, **ENDS)
    found = curve.at([1, 2, 4, 6, 7])
    assert_allclose(found["survival"], [1, 0.75, 0.75, 0.25, np.nan], atol=1e-7)
    assert_allclose(found["se"][[1, 3]], np.sqrt(0.75 * 0.25 / 4), atol=1e-6)
    assert found["determined"].tolist() == [False, True, False, True, False]
    assert found["at_risk"].tolist() == [3, 3, 1, 1, 0]
    columns = ["since", "time", "interval_censored", "censored"]
    assert curve.table()[columns].to_numpy().tolist() == [[0, 2, 1, 0], [2, 6, 2, 1]]
    (boxes,) = (one for one in curve.plot().collections if one.get_hatch())
    extents = [path.get_extents().extents for path in boxes.get_paths()]
    assert_allclose(extents, [[0, 0.75, 2, 1], [2, 0.25, 6, 0.75]], atol=1e-7)
    with pytest.warns(js.DataWarning, match="between 2 and 6.*start to 6"):
        js.survival_curve(rows, **ENDS, start=4)
    assert js.survival_curve(rows, **ENDS, start=2).at(6)["survival"].item() == pytest.approx(1 / 3)


def test_entries_can_leave_a_step_loose():
    """Two of eight have their event by 4. At 2, one row takes over from another."""
    ends = [(0, 0, 4)] * 2 + [(0, 4, np.nan)] * 5 + [(0, 2, np.nan), (2, 4, np.nan)]
    rows = pd.DataFrame(ends, columns=["entry", "lower", "upper"])
    found = js.survival_curve(rows, **LATE, start=0).at([2, 3, 4])
    assert found["determined"].tolist() == [False, False, True]
    assert found["survival"][2] == pytest.approx(6 / 8)
    assert found["se"].max() < 0.2


def test_with_entries_the_curve_asks_for_a_start_that_works():
    with refused("needs start", "start=") as caught:
        js.survival_curve(VISITS, **LATE, by="x0")
    start = float(str(caught.value).split("start=")[1].split(",")[0])
    found = js.survival_curve(VISITS, **LATE, by="x0", start=start).at(1.5)
    life = stats.lognorm(np.hypot(SPREAD, SLOPES[1]), scale=np.exp([0, SLOPES[0]]))
    assert (abs(found["survival"] - life.sf(1.5) / life.sf(start)) < 3 * found["se"]).all()
    assert (found["se"] < 0.1).all()
    first = pd.DataFrame({"entry": [-2.0], "lower": -2.0, "upper": -1.0}) + 2
    early = pd.concat([first, VISITS[["entry", "lower", "upper"]] + 2], ignore_index=True)
    with pytest.warns(js.DataWarning, match="falls to 0 at 1,.*later time"):
        js.survival_curve(early, **LATE, start=0)


def test_a_large_table_interpolates_its_errors_but_a_few_times_do_not(monkeypatch):
    rows = DESIGNS["Half of the events exact"](np.random.default_rng(0), 250).frame()
    exact = js.survival_curve(rows, **ENDS).table().query("0.1 < survival < 0.9")
    monkeypatch.setattr(turnbull, "_EXACT_ERRORS", (20, 20))
    curve = js.survival_curve(rows, **ENDS)
    assert 0 < (curve.table()["se"] / exact["se"] - 1).abs().median() < 0.01
    assert_allclose(curve.at(exact["time"][::20])["se"], exact["se"][::20])


def test_every_way_to_write_the_ends_gives_one_fit():
    origin = pd.Timestamp("2020-01-01")
    dates = {name: origin + pd.to_timedelta(BREAST[name], "D") for name in ENDS.values()}
    ways = [
        (BREAST.assign(lower=BREAST["lower"].replace(0, np.nan)), {}),
        (BREAST.fillna(np.inf), {}),
        (BREAST.astype("Int64"), {}),
        (BREAST.assign(**dates, start=origin), {"origin": "start", "unit": "days"}),
        (BREAST.assign(a=2.0), {"time": "a * lower", "upper": "a * upper"}),
    ]
    for rows, options in ways:
        fit = js.aft(rows, "treat", **ENDS | options)
        assert_allclose([fit.coef, fit.se], [breast_fit().coef, breast_fit().se], rtol=1e-6)
    moved = js.aft(BREAST.assign(known=BREAST["treat"] / 2), "treat", **ENDS, offset="known")
    assert moved.coef.item() + 0.5 == pytest.approx(breast_fit().coef.item(), abs=0.01)


def test_an_empty_lower_end_is_the_entry():
    empty = VISITS.assign(lower=VISITS["lower"].where(VISITS["lower"] > VISITS["entry"]))
    fit, other = (js.aft(rows, "x0 + x1", **LATE) for rows in (VISITS, empty))
    assert_allclose(other.coef, fit.coef)
    assert (abs(fit.coef - SLOPES[:2]) < 3 * fit.se).all()


def test_with_no_intervals_the_rows_are_plain():
    rows = js.datasets.load("channing")
    rows["upper"], options = rows["exit"].where(rows["died"] == 1), LATE | {"time": "exit"}
    assert_frame_equal(*(js.aft(rows, "sex", **way).summary() for way in (options, DELAYED)))
    assert_frame_equal(
        *(js.survival_curve(rows, **w, start=816).table() for w in (options, DELAYED))
    )


def test_left_censoring_is_an_interval_with_no_lower_end():
    rows = doubly_censored(np.random.default_rng(0), 250, 2)
    rows["lower"] = rows["exit"].mask(rows["early"])
    rows["upper"] = rows["exit"].where(rows["early"] | rows["died"])
    marked = {"time": "exit", "event": "died", "left_censored": "early"}
    fit, other = (js.aft(rows, "x0 + x1", **way) for way in (marked, ENDS))
    assert_allclose([fit.coef, fit.se], [other.coef, other.se])
    assert (abs(fit.coef - 1) < 3 * fit.se).all()
    assert fit.check().summary()["status"]["agreement of methods"] == "passed"
    huber = js.aft(rows, "x0 + x1", **ENDS, method="huber")
    assert js.compare([fit, huber]).tests["p_value"].item() > 0.05


def test_clusters_and_the_bootstrap():
    fit = js.aft(VISITS[:200], "x0 + x1", **LATE, variance="bootstrap", replicates=300)
    twice = pd.concat([VISITS[:200]] * 2).reset_index()
    twins = js.aft(twice, "x0 + x1", **LATE, cluster="index")
    assert fit.replicates.notna().all(axis=None)
    assert_allclose(fit.se, twins.se, rtol=0.15)


def test_predictions_follow_the_truth_and_survive_saving(tmp_path):
    fit, new = js.aft(VISITS, "x0 + x1", **LATE), pd.DataFrame({"x0": [1.0], "x1": [0.5]})
    life, times = stats.lognorm(SPREAD, scale=np.exp(0.25)), [1.0, 1.5, 2.5]
    found = fit.predict_survival(new, times, given=0.8, intervals=True)
    se = (found["upper"] - found["lower"]) / 3.92
    assert (abs(found["estimate"] - life.sf(times) / life.sf(0.8)) < 3 * se).all(axis=None)
    assert (se < 0.06).all(axis=None)
    fit.save(tmp_path / "fit.json")
    again = js.load_fit(tmp_path / "fit.json")
    assert_frame_equal(again.summary(), fit.summary())
    assert_allclose(
        again.predict_survival(new, times, given=0.8, intervals=True), found, atol=0.003
    )


def test_a_prediction_stays_level_where_no_event_is_seen():
    """The hazard's prior would wear the curve down among the last few censored rows."""
    late = pd.DataFrame({"lower": np.linspace(100, 900, 40), "treat": [1, 2] * 20})
    fit = js.aft(pd.concat([BREAST, late], ignore_index=True), "treat", **ENDS)
    levels = fit.predict_survival(pd.DataFrame({"treat": [1]}), [300, 800, 5000]).to_numpy()[0]
    assert levels[1] == pytest.approx(levels[0], abs=0.002)
    assert np.isnan(levels[2])


def test_checks_that_do_not_apply_say_so(tmp_path):
    fit = breast_fit()
    checks = fit.check().summary()
    left_out = checks[checks["status"] == "not run"]
    assert set(checks.index) - set(left_out.index) == {"influence", "residuals", "terms"}
    assert left_out["message"].str.contains("interval-censored").all()
    for call in fit.goodness_of_fit, fit.independence_test, fit.error_law:
        with refused("interval-censored"):
            call()
    residuals = fit.residuals()
    ends = np.exp(residuals[["residual", "upper"]].add(residuals["fitted"], axis=0))
    assert_allclose(ends, BREAST[["lower", "upper"]].fillna(np.inf))
    fit.report(tmp_path / "report.html")
    assert "upper=&#39;upper&#39;" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("coin", [True, False])
def test_one_visit_for_all_identifies_no_slope(coin):
    rng = np.random.default_rng(0)
    x = 1.0 * (rng.random(200) < 0.5) if coin else rng.normal(size=200)
    early = x + rng.normal(size=200) < 0.3
    rows = pd.DataFrame({"x": x, "lower": 5.0 * ~early, "upper": np.where(early, 5, np.nan)})
    with pytest.warns(js.ConvergenceWarning, match="'x'.*end at only 1 time"):
        assert not js.aft(rows, "x", **ENDS).converged


def changed(row, **values):
    rows = BREAST.assign(entry=0.0, died=BREAST["upper"].notna()).astype({"lower": float})
    rows.loc[row, list(values)] = list(values.values())
    return rows


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (changed(5, upper=1), {}, ["'upper' is before 'lower'", "row 5", "Swap"]),
        (changed(5, entry=6), LATE, ["'entry' is above 'lower'", "row 5", "Set 'lower' to the"]),
        (changed(5, entry=40, lower=np.nan), LATE, ["'upper' is not after 'entry'", "row 5"]),
        (changed(5, died=False), {"event": "died"}, ["Leave event out", "row 5"]),
        (changed(5, died=True), {"event": "died"}, ["place of event", "Leave event out"]),
        (changed(60, lower=np.nan), {}, ["missing", "row 60", "when it was last seen"]),
        (changed(5, lower=np.inf), {}, ["infinite", "row 5"]),
        (changed(60, upper=-1), {}, ["negative", "row 60", "empty it"]),
        (BREAST, {"left_censored": "treat"}, ["left_censored", "Empty 'lower'"]),
        (BREAST, {"censored_at": 70}, ["censored_at", "leave 'upper' empty"]),
        (BREAST, {"right_truncation": "treat"}, ["right_truncation"]),
        (BREAST, {"upper": "lower"}, ["a column of its own"]),
    ],
)
def test_bad_ends_are_named(rows, options, words):
    with refused(*words):
        js.aft(rows, "treat", **ENDS | options)
    with refused(*words):
        js.survival_curve(rows, **ENDS | options)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("treat", {"method": "huber"}, ["interval censoring ('upper')", 'method="gehan"']),
        ("treat", {"scale": "treat"}, ["scale", "formula"]),
        ("treat + strata(treat)", {}, ["strata", "formula"]),
        ("treat", {"rounded_to": 1}, ["leave rounded_to out"]),
        ("treat + upper", {}, ["part of the outcome"]),
    ],
)
def test_other_models_say_what_to_use(formula, options, words):
    with refused(*words):
        js.aft(BREAST, formula, **ENDS | options)


def test_from_the_shell():
    common = DATA / "bcdeter.csv", *as_flags(ENDS)
    found = json.loads(shell("fit", *common, "--formula", "treat", "--json").stdout)
    assert found["coef"]["treat"] == pytest.approx(breast_fit().coef.item())
    curves = shell("curve", *common, "--by", "treat", "--at", 24)
    assert "Turnbull" in curves.stdout
    assert "0.7609" in curves.stdout
    assert "no test of the groups" in " ".join(curves.stderr.split())
