"""Minimum distance and double censoring, from a frame and from the shell."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests import designs, slow_yang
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


OWN = {"measure": [(-3, 0), (0, 2), (3, 3)], "end": 2.0, "curve_weights": "paper"}
WITH_D = COHORT.assign(rank=COHORT.x1.rank(), noise=np.random.default_rng(0).random(250))


def own_fit(curve_formula="x0 + rank", rows=WITH_D, **options):
    method = js.core.MinDistance(**OWN, curve_formula=curve_formula)
    return js.aft(rows, "x0 + x1", **DELAYED, method=method, **options)


def test_a_matrix_measure_and_end_reach_the_fit_and_its_tests(tmp_path):
    gaps = WITH_D.assign(rank=WITH_D["rank"].mask(WITH_D.index < 9))
    fit = own_fit(rows=gaps, missing="drop")
    kept = gaps.dropna()
    columns = kept[["x0", "x1"]].to_numpy(), np.log(kept.exit.to_numpy()), kept.died.to_numpy()
    rows = SimpleNamespace(**dict(zip(("x", "y", "event"), columns, strict=True)))
    rows.entry, rows.weights = np.log(kept.entry.to_numpy()), np.ones(len(kept))
    expected = slow_yang.distance(
        fit.coef.to_numpy(),
        rows,
        measure=lambda t: np.interp(t, *np.transpose(OWN["measure"])),
        paper=True,
        matrix=kept[["x0", "rank"]].to_numpy(),
        end=OWN["end"],
    )
    assert ((fit.coef - designs.SLOPES[:2]).abs() < 3 * fit.se).all()
    assert fit.distance_test(fit.coef).statistic == pytest.approx(expected)
    assert fit.goodness_of_fit().paper_statistic == pytest.approx(expected)
    fit.save(tmp_path / "fit.json")
    loaded = js.load_fit(tmp_path / "fit.json")
    assert (loaded.method, repr(loaded)) == (fit.method, repr(fit))
    with refused("needs the rows"):
        loaded.conf_int(kind="distance")


def test_the_region_ends_where_the_distance_test_rejects(tmp_path):
    fit = own_fit()
    ends = fit.conf_int(kind="distance")
    assert ((ends.lower < fit.coef) & (fit.coef < ends.upper)).all()
    across = fit.coef["x0"] + np.linspace(-2, 2, 5) * fit.se["x0"]
    for end in ends.loc["x1"]:
        inside, outside = fit.coef["x1"] + np.array([0.8, 1.2]) * (end - fit.coef["x1"])
        best = [
            max(fit.distance_test({"x0": a, "x1": b}).p_value for a in across)
            for b in (inside, outside)
        ]
        assert best[0] > 0.05 >= best[1]

    at_estimate = fit.distance_test(fit.coef).p_value
    with pytest.warns(js.DataWarning, match="narrower than a t interval"):
        replace(fit, cov=100 * fit.cov).conf_int(kind="distance")
    with pytest.warns(js.DataWarning, match="region is empty"):
        assert fit.conf_int(alpha=at_estimate, kind="distance").isna().all(axis=None)

    WITH_D.to_csv(tmp_path / "d.csv", index=False)
    flags = (
        "--formula x0+x1 --time exit --event died --entry entry --method min-distance --end 2 "
        "--measure -3:0,0:2,3:3 --curve-weights paper --curve-formula x0+rank --goodness-of-fit "
        "--distance-intervals --distance-test x0=0 --distance-test x1=0 --json"
    )
    found = json.loads(shell("fit", tmp_path / "d.csv", *flags.split()).stdout)
    assert found["distance_lower"] == pytest.approx(ends["lower"].to_dict())
    assert found["distance_test"]["p_value"] == fit.distance_test({"x0": 0, "x1": 0}).p_value
    assert found["goodness_of_fit"]["paper_p_value"] == fit.goodness_of_fit().paper_p_value


def test_a_matrix_that_cannot_serve_says_so():
    for formula, words in {
        "rank + I(2 * rank)": ["1 independent column", "2 slopes"],
        "x0 + x1": ["negative", "'x1'", "Shift"],
        "x0 + exit": ["outcome", "curve_formula"],
    }.items():
        with refused(*words):
            own_fit(formula)
    with pytest.warns((js.DataWarning, js.ConvergenceWarning)):
        weak = own_fit("x0 + noise")
    assert any("too little about the covariates" in text for text in weak.warnings)
    early = js.core.MinDistance(**OWN | {"end": -1.5}, curve_formula="x0 + rank")
    with pytest.warns((js.DataWarning, js.ConvergenceWarning)):
        weak = js.aft(WITH_D, "x0 + x1", **DELAYED, method=early)
    assert any("too few events in range" in text for text in weak.warnings)
    for method in (
        js.core.MinDistance(curve_matrix=COHORT.x0),
        js.core.CensoredCovariate(COHORT.died),
    ):
        with refused("a value for each row"):
            js.aft(COHORT, "x0", time="exit", method=method)
    with refused("min-distance"):
        js.aft(COHORT, "x0 + x1", **DELAYED).distance_test({"x0": 0, "x1": 0})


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
        ("x0", {"method": "logrank"}, ["Log-rank", "'early'", '"gehan"', '"huber"']),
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
    refusal = shell("fit", *common, "--formula", "x0", "--method", "peto", status=2)
    assert "--method huber" in " ".join(refusal.stderr.split())
