import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsurv as js
from jaxsurv.analysis.checks import residuals
from jaxsurv.analysis.checks.groups import groups_by
from jaxsurv.api.result import record_of, result_of
from tests import designs
from tests.frames import DELAYED, refused, shell, two_arms

OUTCOME = ["--time", "exit", "--event", "died", "--entry", "entry"]


def rows(n=250, **design):
    return designs.frame(np.random.default_rng(0), n, **design)


def fitted(frame, formula="x0 + x1", **options):
    return js.aft(frame, formula, **DELAYED, **options)


def words(text):
    return " ".join(str(text).split())


def test_residuals_keep_labels_entries_and_events():
    frame = rows()
    fit = fitted(frame)
    found, prediction = fit.residuals(), frame[["x0", "x1"]] @ fit.coef.to_numpy()
    expected = np.log(frame[["exit", "entry"]]).sub(prediction, axis=0)
    assert found.index.equals(frame.index)
    np.testing.assert_allclose(found[["residual", "entry"]], expected, atol=1e-7)
    assert found["event"].tolist() == frame["died"].tolist()


def test_residual_curves_coincide_when_one_arm_is_the_other_doubled():
    context = record_of(fitted(two_arms(), "arm")).context
    context = replace(context, fit=replace(context.fit, coef=np.log([2.0])))
    a, b = residuals.curves_by(context, *groups_by(context, None)).curves.values()
    assert a.steps.survival_at(np.log(10)) == pytest.approx(0.64)
    np.testing.assert_allclose(a.steps.survival, b.steps.survival)


def test_a_factor_has_one_test_whatever_its_reference():
    frame = rows(levels=1.0).replace({"group": {"c": "a"}})
    fit, other = fitted(frame, "group"), fitted(frame, "C(group, Treatment('d'))")
    test = fit.term_tests().loc["group"]
    assert test["statistic"] == pytest.approx(fit.score_test(0 * fit.coef).statistic)
    normal = js.aft(frame, "group", **DELAYED, variance="bootstrap", replicates=20)
    by_wald = normal.coef @ np.linalg.solve(normal.cov, normal.coef)
    assert normal.term_tests().loc["group", "statistic"] == pytest.approx(by_wald)
    assert (test["df"], test["p_value"] < 0.05) == (2, True)
    assert other.term_tests()["statistic"].iloc[0] == pytest.approx(test["statistic"], rel=0.05)
    plain = fitted(frame)
    np.testing.assert_allclose(plain.term_tests()["p_value"], plain.summary()["p_value"])


def test_compare_takes_errors_from_the_difference_of_influences():
    fit, other = fitted(rows()), fitted(rows(), "x1 + x0", method="logrank")
    found = js.compare([fit, other])
    by_row, difference = other.influence() - fit.influence(), other.coef - fit.coef
    cov = by_row.T @ by_row * 250 / 249
    table = found.slopes.loc["logrank"].loc[difference.index]
    np.testing.assert_allclose(table["difference"], difference)
    np.testing.assert_allclose(table["difference_se"], np.sqrt(np.diag(cov)))
    statistic = difference @ np.linalg.solve(cov, difference)
    assert found.tests["statistic"]["logrank"] == pytest.approx(statistic)
    assert found.tests["p_value"]["logrank"] == pytest.approx(stats.chi2.sf(statistic, 2), abs=0.02)
    assert js.compare([fit, fit]).tests["p_value"].to_dict() == {"2: gehan": 1}


@pytest.mark.parametrize(
    "units", [{"cluster": "home"}, {"weights": "n", "weight_type": "frequency"}]
)
def test_units_of_a_difference_are_clusters_or_copies(units):
    frame = rows().assign(home=np.arange(250) // 2, n=4)
    fit, other = (fitted(frame, **units, method=method) for method in ("gehan", "logrank"))
    change = (other.influence() - fit.influence()).to_numpy()
    by_unit, count = (change[::2] + change[1::2], 125) if "cluster" in units else (change / 2, 1000)
    expected = np.sqrt((by_unit**2).sum(axis=0) * count / (count - 1))
    found = js.compare([fit, other]).slopes.loc["logrank"]["difference_se"]
    np.testing.assert_allclose(found, expected)


def test_compare_says_why_it_cannot_test():
    frame = rows()
    fit = fitted(frame)
    record = record_of(fit)
    others = {
        "rows differ": fitted(frame.iloc[1:]),
        "or their order": fitted(frame.iloc[::-1]),
        "terms differ": fitted(frame, "x0 + exp(x1 / 9)"),
        "transforms differ": fitted(frame, transform="log10"),
        "saved fit": result_of(js.AFTFit, replace(record, context=None)),
        "Ren-Gu": replace(fit, method=js.core.RenGu()),
        "failed": replace(fit, converged=False),
    }
    for reason, other in others.items():
        found = js.compare({"a": fit, "b": other})
        assert reason in found.tests["untested"]["b"]
        assert reason in words(found)
        assert found.slopes["p_value"].isna().all()
        assert found.tests["p_value"].isna().all()
    for wrong in (fit, [fit], [fit, "logrank"]):
        with refused("two or more"):
            js.compare(wrong)


def test_independence_is_judged_given_the_covariates():
    """A covariate that drives both entry and exit makes the times dependent, but not the errors."""
    rng, raw, adjusted = np.random.default_rng(0), [], []
    for _ in range(60):
        frame = designs.frame(rng, 250, slopes=(0.5, 0.7), follows=0.8)
        raw.append(js.independence_test(frame, **DELAYED).p_value)
        adjusted.append(fitted(frame).independence_test().p_value)
    assert np.median(raw) < 0.05
    assert stats.kstest(adjusted, "uniform").pvalue > 0.001


@pytest.mark.parametrize(("depends", "word"), [(0.7, "later than"), (-0.7, "sooner than")])
def test_dependence_is_found_with_its_direction(depends, word):
    test = fitted(rows(depends=depends)).independence_test()
    assert (np.sign(test.tau), test.p_value < 0.05) == (np.sign(depends), True)
    assert word in words(test)


def test_independence_under_right_truncation_is_that_of_reversed_time():
    frame = rows(depends=0.7).query("died")
    turned = pd.DataFrame({"time": 1 / frame["exit"], "limit": 1 / frame["entry"]})
    backwards = js.independence_test(turned, time="time", right_truncation="limit")
    forwards = js.independence_test(frame, **DELAYED)
    assert (backwards.tau, backwards.se) == pytest.approx((forwards.tau, forwards.se))


def test_independence_with_nothing_to_test():
    with refused("no entry"):
        js.independence_test(rows(), time="exit", event="died")
    with refused("same 'entry'"):
        js.independence_test(rows().assign(entry=0), **DELAYED)
    with refused("10 events"):
        js.independence_test(rows(8), **DELAYED)
    apart = pd.DataFrame({"entry": np.arange(20.0), "exit": np.arange(20) + 0.5, "died": 1})
    with pytest.warns(js.DataWarning, match="No pair"):
        assert np.isnan(js.independence_test(apart, **DELAYED).p_value)


def test_check_refits_by_itself_and_prints_json(tmp_path):
    """The tutorial's examples show the disagreement on flchain."""
    rows().to_csv(tmp_path / "cohort.csv", index=False)
    flags = ["--formula", "x0 + x1", *OUTCOME, "--method", "logrank", "--check", "--json"]
    printed = json.loads(shell("fit", tmp_path / "cohort.csv", *flags).stdout)
    expected = js.compare([fitted(rows(), method="logrank"), fitted(rows())])
    assert printed["comparison"]["method"] == "gehan"
    assert printed["comparison"]["coef"] == pytest.approx(fitted(rows()).coef.to_dict())
    agreement = printed["checks"]["agreement of methods"]
    assert agreement["p_value"] == pytest.approx(expected.tests["p_value"]["gehan"])
    assert printed["term_tests"]["df"] == {"x0": 1, "x1": 1}


def test_check_finds_the_channing_men():
    printed = words(shell("fit", "channing", "--formula", "sex", *OUTCOME, "--check").stdout)
    assert "In doubt: risk sets." in printed
    assert "'Male' falls to 0 at 781, with only 1 row at risk" in printed
    assert "Set --start" in printed


def test_a_check_that_cannot_run_says_so():
    fit = fitted(rows().assign(entry=0.0))
    found = fit.check().summary()
    assert found["status"]["independence of entry"] == "not run"
    assert "same 'entry'" in found["message"]["independence of entry"]
    assert found["p_value"]["goodness of fit"] == fit.goodness_of_fit().p_value
    with refused("saved fit"):
        result_of(js.AFTFit, replace(record_of(fit), context=None)).check()
