"""Standardised curves and means, and predictions with a flat tail."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxsurv as js
from jaxsurv.analysis.effects import standardise
from tests import predicting
from tests.frames import DELAYED, as_flags, refused, shell
from tests.predicting import any_warnings, cohort

ROWS, TIMES = cohort(7, 250), [1.5, 2.5]
OPTIONS = {"given": 1.2, "tail": "flat"}


@cache
def plain(formula="x + arm", **options):
    rows = ROWS.assign(c=ROWS["x"].rank(method="first") // 5)
    return rows, js.aft(rows, formula, **DELAYED, weights="w", **options)


@cache
def centres():
    rows = ROWS.query("centre != 'tiny'")
    return rows, js.aft(rows, "x + arm", **DELAYED, weights="w", strata="centre", offset="dose")


@cache
def subjects():
    rows = predicting.varying()[0].query("centre != 'tiny'")
    with any_warnings():
        fit = js.aft(rows, "x + arm", **DELAYED, weights="w", subject="id", strata="centre")
    return rows.sort_values("entry").drop_duplicates("id").drop(columns="id"), fit


def errors(frame):
    return (frame["difference_upper"] - frame["difference"]).to_numpy() / 1.97


@pytest.mark.parametrize("model", [plain, centres, subjects, predicting.scaled])
def test_they_are_the_mean_predictions_of_the_cohorts_rows(model):
    (rows, fit), times, options = model(), [0.8, 1.2], {"given": 0.5, "tail": "flat"}
    with any_warnings():
        curve = fit.standardised_survival("arm", times, **options)
        mean = fit.standardised_mean("arm", 1.2, **options)
        arms = [rows.assign(arm=arm) for arm in (0, 1)]
        survival = [fit.predict_survival(own, times, **options) for own in arms]
        means = [fit.predict_restricted_mean(own, 1.2, **options) for own in arms]
    assert curve[["group", "time"]].to_numpy().tolist() == [[0, 0.8], [0, 1.2], [1, 0.8], [1, 1.2]]
    for found, each in (curve, survival), (mean, means):
        expected = np.average(each, axis=1, weights=rows["w"])
        assert_allclose(found["estimate"], expected.ravel())
        assert_allclose(found["difference"], np.ravel(expected - expected[0]), atol=1e-12)
        assert found.eval("lower < estimate < upper").all()
        assert (
            found.query("group == 1").eval("difference_lower < difference < difference_upper").all()
        )


def test_the_errors_are_those_of_a_bootstrap_of_the_whole_analysis():
    rows, fit = plain()
    rng, drawn = np.random.default_rng(0), []
    with any_warnings():
        for weights in rng.exponential(size=(60, len(rows))) * rows["w"].to_numpy():
            again = js.aft(rows.assign(w=weights), "x + arm", **DELAYED, weights="w", variance=None)
            drawn.append(again.standardised_mean("arm", 2.5, **OPTIONS)[["estimate", "difference"]])
        found = fit.standardised_mean("arm", 2.5, **OPTIONS)
    own = (found["upper"] - found["estimate"]).iloc[1] / 1.97, errors(found)[1]
    assert_allclose(own, np.std(drawn, axis=0, ddof=1)[1], rtol=0.25)  # a tenth is chance


@pytest.mark.parametrize("options", [{}, {"cluster": "c"}])
def test_the_limits_allow_for_the_sampled_covariates(options, monkeypatch):
    rows, fit = plain(**options)
    monkeypatch.setattr(standardise, "_winsorised_variance", lambda draws: 0)
    with any_warnings():
        found = fit.standardised_mean("arm", 2.5, **OPTIONS)
        each = fit.predict_restricted_mean(rows.assign(arm=0), 2.5, **OPTIONS)
    parts = rows["w"] / rows["w"].sum() * (each - found["estimate"][0])
    sums = parts.groupby(rows["c"]).sum() if options else parts
    half = found["upper"][0] - found["estimate"][0]
    assert half == pytest.approx(2 * np.linalg.norm(sums), rel=0.02)


def test_a_few_rows_in_small_blocks_give_nearly_the_same_limits(monkeypatch):
    fit = plain()[1]
    with any_warnings():
        whole = fit.standardised_survival("arm", TIMES, **OPTIONS)
        monkeypatch.setattr(standardise, "_ROWS_TO_PERTURB", 64)
        monkeypatch.setattr(standardise, "_VALUES_AT_ONCE", 100)
        found = fit.standardised_survival("arm", TIMES, **OPTIONS)
    assert_allclose(found["estimate"], whole["estimate"], rtol=1e-12)
    assert_allclose(errors(found), errors(whole), rtol=0.05)


def test_the_groups_start_at_the_reference_and_may_be_strata():
    with any_warnings():
        found = plain("x + C(arm, Treatment(1))")[1].standardised_mean("arm", 2.5, **OPTIONS)
        assert found["group"].tolist() == [1, 0]
        assert found["difference"][1] < 0
        by_centre = centres()[1].standardised_mean("centre", 2.5, **OPTIONS)
        assert by_centre["group"].tolist() == ["north", "south"]
        chosen = plain()[1].standardised_survival("x", 2, values=[1, -1], **OPTIONS)
    assert chosen["group"].tolist() == [1, -1]


def test_the_unseen_tail():
    rows = ROWS.assign(exit=ROWS["exit"].clip(upper=1.6), died=ROWS["died"] & (ROWS["exit"] < 1.6))
    with any_warnings():
        fit = js.aft(rows, "x + arm", **DELAYED, weights="w")
    new, options = rows[:1], {"given": 1.2, "intervals": True}
    assert fit.predict_survival(new, 50, **options).isna().all(axis=None)
    flat = fit.predict_survival(new, [50, 100], **options, tail="flat").iloc[0]
    assert (
        0 <= flat["lower", 50] < flat["estimate", 50] == flat["estimate", 100] < flat["upper", 50]
    )
    means = [fit.predict_restricted_mean(new, h, given=1.2, tail="flat").item() for h in (50, 100)]
    assert means[1] - means[0] == pytest.approx(50 * flat["estimate", 50])
    assert fit.predict_quantile(new, 0.99, given=1.2, tail="flat").isna().all()
    with pytest.warns(js.DataWarning, match=r'no estimate at 9, .* tail="flat"'):
        found = fit.standardised_survival("arm", [1.3, 9], given=1.25, values=1)
    assert found["estimate"].isna().tolist() == [False, True]
    assert (
        fit.standardised_survival("arm", 9, given=1.25, values=1, tail="flat")
        .notna()
        .all(axis=None)
    )


def test_the_plot_draws_the_curves():
    fit, ax = plain()[1], Figure().add_subplot()
    with any_warnings():
        assert fit.plot_standardised("arm", given=1.2, ax=ax) is ax
        times, levels = ax.lines[1].get_data()
        found = fit.standardised_survival("arm", times[[0, 5]], given=1.2)
    assert_allclose(levels[[0, 5]], found["estimate"][2:])
    assert (times[0], levels[0]) == pytest.approx((1.2, 1))


def test_bad_requests(tmp_path):
    fit = plain()[1]
    fit.save(tmp_path / "fit.json")
    with pytest.warns(js.DataWarning, match="not the time given. Use given="):
        fit.standardised_mean("arm", 2, given=0.01)
    with refused("needs the rows"):
        js.load_fit(tmp_path / "fit.json").standardised_mean("arm", 2)
    with refused("no column 'dose'"):
        fit.standardised_mean("dose", 2)
    with refused("is not after given"):
        fit.standardised_mean("arm", 2, given=3)
    with refused("tail must be one of"):
        fit.predict_quantile(ROWS[:1], tail="zero")
    with refused("No stratum of 'c' has"):
        plain(strata="c")[1].standardised_mean("arm", 2)


def test_from_the_shell(tmp_path):
    rows, fit = plain()
    rows.to_csv(data := tmp_path / "rows.csv", index=False)
    command = "fit", data, "--formula", "x + arm", *as_flags(DELAYED), "--weights", "w"
    asked = "--standardise", "arm", "--given", 1.2, "--at", 2, "--restricted-mean", 2.5
    facts = json.loads(shell(*command, *asked, "--json").stdout)
    with any_warnings():
        curve = fit.standardised_survival("arm", 2, given=1.2)
        mean = fit.standardised_mean("arm", 2.5, given=1.2)
    assert_frame_equal(pd.DataFrame(facts["standardised_survival"]), curve, rtol=1e-4)
    assert_frame_equal(
        pd.DataFrame(facts["standardised_mean"]).drop(columns="horizon"), mean, rtol=1e-4
    )
    assert "needs --standardise" in shell(*command, "--given", 1, status=2).stderr
    assert "needs --at" in shell(*command, "--standardise", "arm", status=2).stderr
