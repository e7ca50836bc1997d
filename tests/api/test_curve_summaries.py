"""Quantiles and restricted means. R's values are from `survival` 3.5-3, with log-log limits."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests import reference
from tests.frames import DELAYED, as_flags, refused, shell, two_arms
from tests.predicting import any_warnings, cohort

Z = 1.959963984540054
TEN = pd.DataFrame({"t": [2, 3, 5, 6, 8, 9, 11, 14, 15, 20], "e": [1, 1, 0, 1, 1, 1, 0, 1, 1, 0]})
MGUS = js.datasets.load("mgus2").eval("late = dxyr > 1984")
BY_AGE = {"time": "age + futime / 12", "event": "death", "entry": "age"}


def mean_and_error(curve, horizon):
    found = curve.restricted_mean(horizon, intervals=True)
    return np.column_stack([found["estimate"], (found["upper"] - found["estimate"]) / Z])


def test_ten_rows():
    curve = js.survival_curve(TEN, time="t", event="e")
    assert curve.median(intervals=True).loc["all"].tolist() == [9, 2, 15]
    assert (curve.median(), curve.quantile(0.25)) == (9, 6)
    assert curve.restricted_mean(15) == pytest.approx(59 / 6)
    assert_allclose(mean_and_error(curve, 15), [[9.833333, 1.588]], atol=5e-4)
    assert curve.restricted_mean(1, intervals=True).loc["all"].tolist() == [1, 1, 1]
    assert np.isnan([curve.restricted_mean(21), curve.quantile(0.95)]).all()


# By group: the quantile and its limits, then the restricted mean and its error.
OF_R = {
    "channing": [
        [1021, 1005, 1041, 1009.1109982019, 9.2621523305165],
        [1009, 945, 1033, 994.911845399, 13.0573974777479],
    ],
    "lung": [
        [147, 107, 176, 310.430925778268, 18.8945497180124],
        [226, 167, 310, 428.058454351016, 26.0855140023485],
    ],
    "mgus2": [
        [87.25, 85.25, 88.0833333333333, 81.3790332600568, 0.511066280367742],
        [86.4166666666667, 83.9166666666667, 88.5, 80.6666591311321, 0.720169507422807],
        [83.5, 82.6666666666667, 85.25, 79.3003149274957, 0.457205627550885],
        [83.1666666666667, 81.5833333333333, 84.5833333333333, 79.2008279278666, 0.59784593574742],
    ],
}


@pytest.mark.parametrize(
    ("name", "options", "q", "horizon"),
    [
        ("channing", {"by": "sex", "start": 816}, 0.5, 1100),
        ("lung", {"by": "female"}, 0.25, 700),
        ("mgus2", {"by": ["sex", "late"], "start": 70}, 0.75, 90),
    ],
)
def test_they_match_r(name, options, q, horizon):
    rows, outcome = (MGUS, BY_AGE) if name == "mgus2" else reference.load(name)
    curve = js.survival_curve(rows, **outcome, **options)
    found = np.hstack([curve.quantile(q, intervals=True), mean_and_error(curve, horizon)])
    assert_allclose(found, OF_R[name], rtol=0, atol=1e-6)


def visits():
    rows = cohort(4, 30)
    seen = np.floor(rows["exit"] * 2) / 2
    return rows.assign(seen=seen, found=(seen + 0.5).where(rows["died"]))


def first_visits():
    rows = cohort(4, 30).eval("early = died and exit < 4 * entry")
    return rows.assign(exit=rows["exit"].mask(rows["early"], 4 * rows["entry"])).eval(
        "died = died and not early"
    )


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (cohort(4, 30), DELAYED | {"start": 0.7, "min_at_risk": 3}),
        (cohort(4, 30).assign(c=np.arange(30) // 3), DELAYED | {"start": 0.7, "cluster": "c"}),
        (
            cohort(4, 30).eval("limit = exit + 9 * entry"),
            {"time": "exit", "right_truncation": "limit"},
        ),
        (visits(), {"time": "seen", "upper": "found"}),
        (first_visits(), {"time": "exit", "event": "died", "left_censored": "early"}),
    ],
)
def test_the_means_error_is_the_infinitesimal_jackknifes(rows, options):
    def curve(weights):
        with any_warnings():
            return js.survival_curve(rows.assign(w=weights), **options, weights="w")

    units, step = rows.get("c", rows.index), 1e-3
    moved = [
        [
            curve(rows["w"] * (1 + side * (units == unit))).restricted_mean(3)
            for side in (step, -step)
        ]
        for unit in np.unique(units)
    ]
    expected = np.linalg.norm(np.diff(moved)) / (2 * step)
    assert mean_and_error(curve(rows["w"]), 3)[0, 1] == pytest.approx(expected, rel=1e-3)


def test_under_right_truncation_the_mean_is_that_of_reversed_time():
    rows = cohort(4, 30).eval("limit = exit + 9 * entry")
    back = rows.assign(exit=100 - rows["exit"], entry=100 - rows["limit"])
    with any_warnings():
        forwards = js.survival_curve(rows, time="exit", right_truncation="limit")
        backwards = js.survival_curve(back, time="exit", entry="entry", closed_entry=True)
    assert_allclose(
        mean_and_error(forwards, 100), [100, 0] + [-1, 1] * mean_and_error(backwards, 100)
    )


def test_lower_limits_allow_for_falls_between_visits():
    rows = pd.DataFrame({"seen": [0, 10, 20], "found": [10, 20, 30], "n": 10**8})
    curve = js.survival_curve(
        rows, time="seen", upper="found", weights="n", weight_type="frequency"
    )
    assert curve.median(intervals=True).loc["all"].tolist() == [20, 10, 20]
    assert_allclose(curve.restricted_mean(30, intervals=True), [[20, 10, 20]], atol=0.01)


def test_several_columns_make_a_group_of_each_combination():
    rows = cohort(5, 200).query("centre != 'tiny'")
    rows["both"] = rows["centre"] + ", " + rows["arm"].astype(str)
    curve, joined = (
        js.survival_curve(rows, **DELAYED, by=by, start=1) for by in (["centre", "arm"], "both")
    )
    assert curve.median().index.names == ["centre", "arm"]
    assert curve.median()["south", 1] == joined.median()["south, 1"]
    assert curve.at(2)["group"].tolist() == [("north", 0), ("north", 1), ("south", 0), ("south", 1)]
    assert str(curve).replace("by centre, arm", "by both") == str(joined)
    tests = [js.logrank_test(rows, **DELAYED, by=by) for by in (["centre", "arm"], "both")]
    assert tests[0].statistic == tests[1].statistic
    assert tests[0].groups.loc[("south", 1), "rows"] == (rows["both"] == "south, 1").sum()


def test_bad_requests():
    curve = js.survival_curve(two_arms(), **DELAYED, start=5)
    with refused("share between 0 and 1"):
        curve.quantile(50)
    with refused("must be after start=5"):
        curve.restricted_mean(5)
    with refused("one number"):
        curve.restricted_mean([10, 20])


def test_from_the_shell(tmp_path):
    rows = cohort(5, 200).query("centre != 'tiny'")
    rows.to_csv(data := tmp_path / "rows.csv", index=False)
    command = "curve", data, *as_flags(DELAYED), "--by", "centre", "--by", "arm", "--start", 1
    asked = "--quantile", 0.25, "--restricted-mean", 3
    facts = json.loads(shell(*command, *asked, "--json").stdout)
    curve = js.survival_curve(rows, **DELAYED, by=["centre", "arm"], start=1)
    mean = curve.restricted_mean(3, intervals=True).loc["north", 1]
    assert facts["restricted_mean_3"]["north, 1"] == pytest.approx(mean.to_dict())
    assert facts["quantile_0.25"]["south, 0"]["estimate"] == pytest.approx(
        curve.quantile(0.25)["south", 0]
    )
    assert [*facts["logrank"]["groups"]] == [*facts["median"]] == [*facts["quantile_0.25"]]
    assert f"{mean['lower']:.4g}" in shell(*command, *asked).stdout
