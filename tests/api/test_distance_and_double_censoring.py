"""Minimum distance and double censoring, from a frame and from the shell."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests import designs
from tests.frames import DELAYED, as_frame, doubly_censored, refused, shell

DOUBLY = {"time": "exit", "event": "died", "left_censored": "early"}
COHORT = as_frame(designs.base(np.random.default_rng(1), 250, p=2))


def baboons():
    rows = pd.read_csv(Path(__file__).parents[1] / "data" / "baboon.csv")
    return rows.assign(exit=rows["time"], died=rows["status"] == 1, early=rows["status"] == 2)


def test_minimum_distance_agrees_with_gehan_and_ignores_units():
    fit = js.aft(COHORT, "x0 + x1", **DELAYED, method="min-distance")
    gehan = js.aft(COHORT, "x0 + x1", **DELAYED)
    assert ((fit.coef - gehan.coef).abs() < gehan.se).all()
    assert_allclose(fit.se, gehan.se, rtol=0.25)
    moved = js.aft(COHORT.assign(x1=10 * COHORT.x1 + 50), "x0 + x1", **DELAYED, method=fit.method)
    assert_allclose(moved.coef * [1, 10], fit.coef, atol=1e-6)
    with refused("Minimum-distance", "conf_int"):
        fit.score_interval()
    with refused("'x1'", "negative", "Shift"):
        js.aft(COHORT, "x0 + x1", **DELAYED, method=js.core.MinDistance(curve_weights="paper"))


def test_the_fit_test_finds_a_missing_square():
    bent = COHORT.assign(**{t: COHORT[t] * np.exp(0.5 * COHORT.x1**2) for t in ("entry", "exit")})
    right, wrong = (js.aft(rows, "x0 + x1", **DELAYED).goodness_of_fit() for rows in (COHORT, bent))
    assert wrong.p_value < 0.01 < right.p_value
    assert right.replicates == 999
    assert "Yang's own" in repr(wrong)


def test_the_doubly_censored_curve():
    curve = js.survival_curve(baboons(), **DOUBLY)
    at = curve.at([420, 500, 600])
    assert_allclose(at["survival"], [0.775852229, 0.422520783, 0.008], atol=1e-6)
    assert ((at["lower"] < at["survival"]) & (at["survival"] < at["upper"])).all()
    assert curve.table()[["events", "censored", "left_censored"]].sum().tolist() == [58, 0, 94]
    assert "Maximum-likelihood" in repr(curve)


@pytest.mark.parametrize("method", ["buckley-james", "huber"])
def test_conditional_means_take_several_covariates_and_predict(method):
    rows = doubly_censored(np.random.default_rng(0), 250, 2)
    fit = js.aft(rows, "x0 + x1", **DOUBLY, method=method)
    assert ((fit.coef - 1).abs() < 3 * fit.se).all()
    assert (fit.se < 0.2).all()
    median = fit.predict_quantile(pd.DataFrame({"x0": [0.5], "x1": [0.5]}), intervals=True).iloc[0]
    assert median["lower"] < median["estimate"] < median["upper"]
    assert abs(np.log(median["estimate"]) - 1) < 0.3
    with refused("goodness_of_fit", "left-censored"):
        fit.goodness_of_fit()


def test_ren_gu_has_bootstrap_errors_and_warns_of_unseen_tails():
    rows = doubly_censored(np.random.default_rng(0), 150, 1)
    fit = js.aft(rows, "x0", **DOUBLY, method="ren-gu", replicates=30)
    assert abs(fit.coef["x0"] - 1) < 3 * fit.se["x0"] < 1
    assert "30 bootstrap replicates" in " ".join(repr(fit).split())
    assert "(s.e." in repr(fit)
    low = rows["exit"] < 1
    clipped = rows.assign(exit=rows["exit"].clip(lower=1), early=rows["early"] | (low & rows.died))
    with pytest.warns(js.DataWarning, match="never seen exactly"):
        js.aft(
            clipped.assign(died=rows.died & ~low), "x0", **DOUBLY, method="ren-gu", variance=None
        )


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("x0", {}, ["Gehan", "'early'", '"huber"']),
        ("x0", {"method": "min-distance"}, ["left censoring", '"buckley-james"']),
        ("x0 + x1", {"method": "ren-gu"}, ["one slope", '"buckley-james"']),
        ("x0", {"method": "huber", "entry": "x1"}, ["truncation", "left_censored alone"]),
        ("x0", {"method": "huber", "event": "early"}, ["both an event and left censored"]),
        ("x0", {"method": "ren-gu"}, ["4,096 rows", "5,000"]),
    ],
)
def test_unsupported_combinations_say_what_to_use(formula, options, words):
    with refused(*words):
        js.aft(doubly_censored(np.random.default_rng(0), 5000, 2), formula, **DOUBLY | options)


def test_other_refusals():
    with refused("truncation", '"huber"'):
        js.aft(COHORT, "x0", **DELAYED, method="ren-gu")
    with refused("start"):
        js.survival_curve(baboons(), **DOUBLY, start=450)


def test_from_the_shell(tmp_path):
    doubly_censored(np.random.default_rng(0), 150, 1).to_csv(tmp_path / "d.csv", index=False)
    common = [tmp_path / "d.csv", "--time", "exit", "--event", "died", "--left-censored", "early"]
    flags = "--formula x0 --method ren-gu --replicates 30 --json"
    found = shell("fit", *common, *flags.split())
    assert json.loads(found.stdout)["se"]["x0"] > 0
    assert "Maximum-likelihood" in shell("curve", *common).stdout
    refusal = shell("fit", *common, "--formula", "x0", status=2)
    assert "--method huber" in " ".join(refusal.stderr.split())
