import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurv as js
from jaxsurv import core
from tests import distributions
from tests.cli.test_commands import OUTCOME, run, words
from tests.frames import DELAYED, as_frame, refused, two_arms
from tests.reference import DATA, VALUES, load


def simulated(n):
    rows = as_frame(
        distributions.cohort(np.random.default_rng(0), distributions.ERRORS["normal"], n)
    )
    return rows.set_axis(range(1000, 1000 + n))


def test_huber_is_rlm_on_stack_loss():
    rows, formula = pd.read_csv(DATA / "stackloss.csv"), "air_flow + water_temp + acid_conc"
    fit = js.aft(rows, formula, time="loss", method="huber", transform="identity")
    assert_allclose(
        [fit.intercept, *fit.coef], [-41.02649, 0.829386, 0.926059, -0.127846], atol=1e-5
    )
    lower, upper = fit.intercept_interval()
    errors = f"s.e. {fit.intercept_se:.4g}, 95% interval {lower:.4g} to {upper:.4g}"
    assert f"The intercept, -41.03 ({errors}), is the robust centre" in words(str(fit))


def test_the_intercepts_error_is_that_of_least_squares_and_is_saved(tmp_path):
    rows = simulated(250)
    fit = js.aft(rows, "x0", time="exit", method="buckley-james")
    hat = np.linalg.pinv(np.column_stack([np.ones(250), rows["x0"]]))
    influence = hat[0] * (np.log(rows["exit"]) - fit.intercept - fit.coef["x0"] * rows["x0"])
    assert fit.intercept_se == pytest.approx(np.linalg.norm(influence))
    df = (influence**2).sum() ** 2 / (influence**4).sum()
    expected = stats.t.interval(0.9, df, fit.intercept, fit.intercept_se)
    fit.save(tmp_path / "fit.json")
    for one in (fit, js.load_fit(tmp_path / "fit.json")):
        assert_allclose(one.intercept_interval(alpha=0.1), expected)
    with refused("has no intercept", "huber"):
        js.aft(rows, "x0", **DELAYED).intercept_interval()


def test_a_window_is_named_and_an_empty_one_is_announced(tmp_path):
    rows = simulated(250)
    fit = js.aft(rows, "x0", **DELAYED, method=core.Huber(c=1.5, window=(-1, None)))
    assert "the robust centre of the errors above -1" in words(str(fit))
    with pytest.warns(js.DataWarning, match="No error was seen inside the window"):
        empty = js.aft(rows, "x0", **DELAYED, method=core.Huber(c=1.5, window=(50, None)))
    empty.save(tmp_path / "fit.json")
    for one in (empty, js.load_fit(tmp_path / "fit.json")):
        assert one.coef.equals(fit.coef)
        assert np.isnan([one.intercept, one.intercept_se, *one.intercept_interval()]).all()


@pytest.mark.parametrize(
    "case", [c for c in VALUES["fits"] if "rms_bj" in c], ids=lambda c: c["data"]
)
def test_buckley_james_is_rms_bj(case):
    rows, outcome = load(case["data"])
    formula = " + ".join(case["terms"])
    fit = js.aft(rows, formula, **outcome, method="buckley-james", transform=case["transform"])
    assert np.abs((fit.coef - case["rms_bj"]["coef"]) / fit.se).max() < 0.15
    # Only Stanford's last residual is a death.
    assert ("beyond the last residual" in words(str(fit))) == (case["data"] != "stanford2_152")
    if case["data"] == "stanford2_152":
        assert fit.coef.round(4).tolist() == [0.1069, -0.0017]
        assert fit.intercept == pytest.approx(case["rms_bj"]["intercept"], abs=1e-4)


@pytest.mark.parametrize("method", ["gehan", "adaptive"])
def test_influence_and_score_regions(method):
    rows = simulated(250)
    fit = js.aft(rows, "x0", **DELAYED, method=method)
    influence = fit.influence()
    assert influence.index.equals(rows.index)
    assert np.sqrt((influence["x0"] ** 2).sum()) == pytest.approx(fit.se["x0"])
    ends = fit.score_interval(alpha=0.1).loc["x0"]
    assert_allclose([fit.score_test({"x0": end}).p_value for end in ends], 0.1, atol=0.01)
    assert fit.score_test(fit.coef).p_value > 0.9
    with refused("'x0'", "by name"):
        fit.score_test([1.0])


def test_slopes_that_part_the_groups_wholly_cannot_be_tested():
    fit = js.aft(js.datasets.load("channing"), "sex", **DELAYED)
    with pytest.warns(js.DataWarning, match="too few rows"):
        assert np.isnan(fit.score_test({"sex[T.Male]": 5}).p_value)


def test_the_error_law():
    fit = js.aft(simulated(4000), "x0", **DELAYED, method="adaptive")
    errors = np.array([-1.0, 0, 1])
    found = fit.error_law(at=errors)
    assert_allclose(found["score"], errors, atol=0.15)
    assert_allclose(found["density"], stats.norm.pdf(errors), atol=0.04)
    whole = fit.error_law()
    assert np.trapezoid(whole["density"], whole["error"]) == pytest.approx(1, abs=0.01)


def test_right_truncation_keeps_the_signs_of_the_intercept_and_the_errors():
    rng = np.random.default_rng(0)
    x = rng.normal(size=250)
    rows = pd.DataFrame({"x": x, "y": 5 + x + rng.exponential(size=250), "limit": 99.0})
    fit = js.aft(
        rows, "x", time="y", right_truncation="limit", method="buckley-james", transform="identity"
    )
    assert_allclose([fit.coef["x"], fit.intercept], np.polyfit(x, rows["y"], 1))
    low, high = fit.error_law(at=[-0.6, 0.6])["density"]
    assert low > 2 * high


def test_a_fallback_is_announced():
    with pytest.warns(js.DataWarning, match="falls back to the Buckley-James score.*14 events"):
        fit = js.aft(two_arms(), "arm", **DELAYED, method="adaptive")
    assert fit.coef.item() == pytest.approx(np.log(2), abs=0.05)


def test_an_early_collapse_is_announced():
    rows = simulated(250)
    rows.loc[1000, ["entry", "exit", "died"]] = 1e-9, 2e-9, True
    with pytest.warns(js.DataWarning, match="empties its risk set"):
        js.aft(rows, "x0", **DELAYED, method="adaptive")


def test_weighted_least_squares_states_its_assumption_and_has_no_score():
    with pytest.warns(js.DataWarning, match="biased unless"):
        fit = js.aft(simulated(250), "x0", **DELAYED, method="weighted-least-squares")
    with refused("no score test"):
        fit.score_interval()


def test_the_printed_basis_is_warned_against():
    with pytest.warns(js.DataWarning) as caught:
        js.aft(simulated(250), "x0", **DELAYED, method=core.AdaptiveM(tails="zero"))
    assert any("Use straight tails" in str(warning.message) for warning in caught)


def test_leave_one_out_refuses_large_data_at_once():
    with refused("4,096 rows", "5,000"):
        js.aft(simulated(5000), "x0", **DELAYED, method=core.AdaptiveM(knots="loo"))


@pytest.mark.parametrize(
    ("flags", "method"),
    [
        (
            "huber --c 1.5 --taper d=0 --window=-1,",
            core.Huber(c=1.5, taper=core.MTaper(d=0.0), window=(-1.0, np.inf)),
        ),
        (
            "adaptive --knots imputed-cv --folds 3 --split --degree 3 --most-knots 2",
            core.AdaptiveM(knots="imputed-cv", folds=3, split=True, degree=3, most_knots=2),
        ),
        (
            "adaptive-rank --bandwidth 2 --smooth-twice",
            core.AdaptiveRank(bandwidth=2.0, smooth_twice=True),
        ),
    ],
)
def test_settings_reach_the_fit_from_the_shell(flags, method, tmp_path):
    simulated(250).to_csv(tmp_path / "rows.csv", index=False)
    result = run(
        f"fit --formula x0 {OUTCOME} --seed 5 --json --method {flags}", tmp_path / "rows.csv"
    )
    fit, printed = (
        js.aft(simulated(250), "x0", **DELAYED, method=method, seed=5),
        json.loads(result.stdout),
    )
    assert (printed["coef"], printed["intercept"]) == (fit.coef.to_dict(), fit.intercept)
    ends = (None, None) if fit.intercept is None else fit.intercept_interval()
    assert [printed[f"intercept_{part}"] for part in ("se", "lower", "upper")] == [
        fit.intercept_se,
        *ends,
    ]
    assert abs(fit.coef["x0"] - 1) < 4 * fit.se["x0"]


def test_score_intervals_from_the_shell(tmp_path):
    simulated(250).to_csv(tmp_path / "rows.csv", index=False)
    result = run(f"fit --formula x0 {OUTCOME} --score-intervals", tmp_path / "rows.csv")
    lower, upper = js.aft(simulated(250), "x0", **DELAYED).score_interval().loc["x0"]
    assert words(result.stdout).endswith(f"score_lower score_upper x0 {lower:.4g} {upper:.4g}")
    for flags, reason in [
        ("--split", "does not apply"),
        ("--taper c=1,d=1", "not for gehan"),
        ("--method huber --window 1", "must look like"),
        ("--method huber --window 2,1", "lower below upper"),
    ]:
        assert reason in words(run(f"fit channing --formula sex {OUTCOME} {flags}").stderr)
