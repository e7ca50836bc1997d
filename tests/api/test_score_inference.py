"""Default intervals and p-values, and the warnings that go with them."""

import json
import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurv as js
from tests import designs, trials
from tests.frames import CENSORED, DELAYED, as_frame, shell
from tests.reference import DATA, load

pytestmark = pytest.mark.filterwarnings("ignore::jaxsurv.DataWarning")
FAILING = pytest.mark.filterwarnings("ignore::jaxsurv.ConvergenceWarning")
ROWS = designs.frame(np.random.default_rng(0), 200, slopes=(0.3, -0.1), size=10)


def excludes_zero(ends):
    return (ends["lower"] > 0) | (ends["upper"] < 0)


@pytest.mark.parametrize(
    ("method", "ratios", "p"),
    [("gehan", [2.94, 1.28, 15.2], 0.0026), ("logrank", [2.45, 1.24, 14.2], 0.0006)],
)
def test_a_positive_trial_is_reported_as_positive(method, ratios, p):
    rows, outcome = load("cgd_first")
    fit = js.aft(rows, "treat", **outcome, method=method)
    found = fit.summary().loc["treat"]
    assert_allclose(found[["time_ratio", "ratio_lower", "ratio_upper"]], ratios, rtol=0.01)
    assert found["p_value"] == pytest.approx(p, abs=5e-5)
    assert fit.score_test({"treat": 0}).p_value == pytest.approx(found["p_value"])
    assert fit.summary(kind="normal")["p_value"].iloc[0] > 0.05
    assert not fit.warnings


@FAILING
@pytest.mark.parametrize("method", ["gehan", "logrank"])
@pytest.mark.parametrize("seed", range(3))
def test_right_truncation_leaves_an_interval_with_no_upper_end(method, seed):
    rows, outcome = load("aids")
    fit = js.aft(rows, "adult", **outcome, method=method, rounded_to=0.25, seed=seed)
    assert "right truncation at 'limit'" in fit.warnings[-1]
    if fit.converged:
        lower, upper = fit.conf_int().loc["adult"]
        assert (0 < lower < 2, upper) == (True, np.inf)
        assert "no upper end" in fit.warnings[-1]


@pytest.mark.parametrize("options", [{}, {"method": "huber"}, {"cluster": "home"}])
def test_every_table_agrees_about_zero(options):
    fit = js.aft(ROWS, "x0 + x1 + group", **DELAYED, **options)
    p_values = fit.summary()["p_value"]
    for alpha in (0.05, *(p_values["x1"] * np.array([0.999, 1.001]))):
        summary = fit.summary(alpha=alpha)
        assert summary[["lower", "upper"]].equals(fit.conf_int(alpha=alpha))
        assert excludes_zero(summary).equals(p_values < alpha)
    assert fit.conf_int().equals(fit.score_interval())
    assert fit.term_tests()["p_value"][["x0", "x1"]].equals(p_values[["x0", "x1"]])
    assert "are the score test's" in " ".join(str(fit).split())


def test_the_json_has_the_same_intervals_and_names_their_kind():
    flags = "--formula", "adult", "--time", "time", "--right-truncation", "limit", "--json"
    printed = json.loads(shell("fit", DATA / "aids.csv", *flags).stdout)
    rows, outcome = load("aids")
    wanted = js.aft(rows, "adult", **outcome).summary().loc["adult"]
    assert (printed["kind"], printed["upper"]) == ("score", {"adult": None})
    assert_allclose(
        [printed[c]["adult"] for c in ("lower", "p_value")], wanted[["lower", "p_value"]]
    )


@pytest.mark.parametrize(
    "options", [{"method": "adaptive"}, {"variance": "bootstrap", "replicates": 20}, {}]
)
def test_normal_intervals_stay_the_default_where_the_score_is_not(options):
    fit = js.aft(ROWS, "x0 + x1", **DELAYED, **options)
    normal = fit.conf_int(kind="normal")
    assert_allclose(normal["upper"], fit.coef + stats.t.isf(0.025, fit.df) * fit.se)
    assert fit.conf_int().equals(normal if options else fit.conf_int(kind="score"))
    assert ("are normal ones" in " ".join(str(fit).split())) == bool(options)
    assert not fit.conf_int(kind="score").equals(normal)


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({}, r"(chi-squared)\((3)\)"),
        ({"cluster": "home"}, r"(\d+) x (Beta)\((1.5), ([\d.]+)\)"),
        ({"method": "adaptive", "cluster": "home"}, r"([\d.]+) x (F)\((3), ([\d.]+)\)"),
    ],
)
def test_a_terms_p_value_follows_from_the_reference_beside_it(options, pattern):
    test = js.aft(ROWS, "x0 + group", **DELAYED, **options).term_tests().loc["group"]
    words = re.fullmatch(pattern, test["reference"]).groups()
    scale, name, *shape = words if len(words) > 2 else (1, *words)
    law = {"chi-squared": stats.chi2, "Beta": stats.beta, "F": stats.f}[name]
    p = law.sf(test["statistic"], *map(float, shape), scale=float(scale))
    assert test["p_value"] == pytest.approx(p, rel=1e-3)


def test_a_large_fit_skips_the_search_but_not_for_a_rare_level():
    rows, outcome = load("flchain")
    rows["rare"] = np.arange(len(rows)) % 400 == 0
    fit = js.aft(rows, "male + rare", **outcome)
    apart = (fit.conf_int() - fit.conf_int(kind="normal")).abs().max(axis=1) / fit.se
    assert apart.iloc[0] < 0.1 < apart.iloc[1]
    male, rare = (len(profile.trials((0.05,)).values) for profile in fit._record.profiles)
    assert male == 4 < rare  # the estimate, zero and the two ends


@FAILING
def test_a_heavy_weight_is_named_and_allowed_for(tmp_path):
    rng, covers = np.random.default_rng(0), []
    for _ in range(40):
        cohort, _ = trials.heavy_weight(rng, 1)
        rows = as_frame(cohort)[:250].assign(w=[250] + [1] * 249).rename(index={0: "Ada"})
        fit = js.aft(rows, "x0", **CENSORED, weights="w")
        assert "Column 'w' puts 50% of all the weight on row 'Ada'" in fit.warnings[0]
        if fit.converged:
            ends = [fit.conf_int(kind=kind).loc["x0"] for kind in ("score", "normal")]
            covers.append([lower < 0.5 < upper for lower, upper in ends])
            kept = fit
    by_score, by_normal = np.mean(covers, axis=0)
    assert by_normal < 0.9 < 0.93 < by_score
    kept.save(tmp_path / "fit.json")
    assert "Ada" not in (tmp_path / "fit.json").read_text()
    for weights, kind in ([25] + [1] * 249, "sampling"), ([250] + [1] * 249, "frequency"):
        fit = js.aft(rows.assign(w=weights), "x0", **CENSORED, weights="w", weight_type=kind)
        assert not any("of all the weight" in message for message in fit.warnings)


@FAILING
@pytest.mark.parametrize("formula", ["female", "ecog"])
@pytest.mark.parametrize(
    ("time", "entry"),
    [("exit", "age"), ("age + time / 365.25", "age"), ("exit", "age at entry"), ("left", "came")],
)
def test_a_flat_age_scale_is_named_and_its_remedy_works(formula, time, entry):
    rows = load("lung")[0].eval("exit = age + time / 365.25")
    rows["age at entry"], rows["came"] = rows["age"], pd.Timestamp("1990-01-01")
    rows["born"] = rows["came"] - pd.to_timedelta(365.25 * rows["age"], "D")
    rows["left"] = rows["came"] + pd.to_timedelta(rows["time"], "D")
    dates = {"origin": "born", "unit": "years"} if time == "left" else {}
    options = {"time": time, "event": "event", **dates}
    (message,) = js.aft(rows, formula, **options, entry=entry).warnings
    assert "cannot be found on this clock" in message
    assert "few events" not in message
    role, value = re.search(r"with (\w+)='(.+)' and no entry", message).groups()
    cured = js.aft(rows, f"{formula} + age", **options | {role: value})
    wanted = js.aft(rows, f"{formula} + age", time="time", event="event")
    assert_allclose(cured.coef, wanted.coef, atol=0.02 * wanted.se.max())
    assert not cured.warnings


@FAILING
def test_few_events_are_not_blamed_when_there_are_many():
    rows = as_frame(designs.flat_hazard(np.random.default_rng(0), 5600), back=np.asarray)
    fit = js.aft(rows, "x0 + x1", **DELAYED, transform="identity")
    assert fit.events > 3500
    assert "constant hazard" in fit.warnings[-1]
    assert "few events" not in fit.warnings[-1]


@pytest.mark.parametrize(
    ("cause", "options"), [("'site' has only 3 clusters", {"cluster": "site"}), ("rare level", {})]
)
def test_an_infinite_end_has_its_cause_named(cause, options):
    rows = ROWS.assign(site=np.arange(200) % 3, rare=False)
    rows.loc[rows[rows["died"]].nlargest(2, "exit").index, "rare"] = True
    fit = js.aft(rows, "x1" if options else "rare", **CENSORED, **options)
    assert np.isinf(fit.conf_int().to_numpy()).any()
    assert re.search(f"has no .* end.*{cause}", fit.warnings[-1])
    assert fit.plot().collections[0].get_segments()[0].shape == (2, 2)


@FAILING
def test_sound_splines_seldom_get_a_warning_but_an_outlier_in_one_does():
    rng, warned = np.random.default_rng(0), []
    for spline, outcome, _ in product(("bs", "cr"), (CENSORED, DELAYED), range(10)):
        rows = designs.frame(rng, 200)
        warned.append(bool(js.aft(rows, f"x0 + {spline}(x1, df=4)", **outcome).warnings))
    assert sum(warned) <= stats.binom.isf(0.05, len(warned), 0.03)
    rows.loc[rows.index[rows["died"]][0], "x1"] = 99
    assert "One row dominates 'x1'" in js.aft(rows, "bs(x1, df=4)", **DELAYED).warnings[0]


def test_a_time_of_censoring_as_a_covariate_gets_a_warning():
    rows = ROWS.assign(seen=ROWS["exit"] * 1.5, exit=ROWS["exit"].where(ROWS["died"]))
    fit = js.aft(rows, "x0 + seen", time="exit", censored_at="seen")
    assert any("'seen' is both a covariate" in message for message in fit.warnings)
