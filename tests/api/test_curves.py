import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests import slow
from tests.frames import CENSORED, DELAYED, refused, two_arms


def test_channings_men_need_a_later_start():
    rows = js.datasets.load("channing")
    with pytest.warns(js.DataWarning, match="sex = 'Male' falls to 0 at 781"):
        js.survival_curve(rows, **DELAYED, by="sex")
    curve = js.survival_curve(rows, **DELAYED, by="sex", start=816)
    for sex, group in rows.groupby("sex"):
        alone = js.survival_curve(group, **DELAYED, start=816)
        assert curve.median()[sex] == alone.median()
        mine = curve.table().query("group == @sex").drop(columns="group")
        assert_allclose(mine, alone.table().drop(columns="group"))
    assert list(curve.at(900)) == ["group", "time", "survival", "se", "lower", "upper", "at_risk"]


def test_the_table_by_hand():
    rows = pd.DataFrame({"exit": [1, 2, 2, 4], "died": [1, 1, 0, 1]})
    table = js.survival_curve(rows, **CENSORED).table()
    counts = table[["time", "at_risk", "events", "censored"]]
    assert_allclose(counts, [[1, 4, 1, 0], [2, 3, 1, 1], [4, 1, 1, 0]])
    assert_allclose(table["cumulative_hazard"], np.cumsum([1 / 4, 1 / 3, 1]))
    # R's conf.type = "log-log". At zero, where R gives none, the last upper limit carries on.
    assert_allclose(table["lower"], [0.127947, 0.057847, 0], atol=1e-6)
    assert_allclose(table["upper"], [0.960549, 0.844861, 0.844861], atol=1e-6)


def test_a_death_at_the_start_counts_as_in_r():
    rows = pd.DataFrame(
        {"entry": [0, 0, 0, 2, 1], "exit": [2, 3, 4, 5, 6], "died": [1, 1, 0, 1, 1]}
    )
    assert_allclose(
        js.survival_curve(rows, **DELAYED, start=2).at([2, 3])["survival"], [0.75, 0.5625]
    )


def test_thin_and_empty_risk_sets_are_named():
    rows = pd.DataFrame({"entry": [0, 0, *[2] * 30], "exit": [1, *range(3, 34)], "died": 1})
    with pytest.warns(js.DataWarning, match="falls to 0.5 at 1, with only 2 rows"):
        js.survival_curve(rows, **DELAYED)
    assert js.survival_curve(rows, **DELAYED, min_at_risk=3).at(3)[
        "survival"
    ].item() == pytest.approx(30 / 31)
    rows = pd.DataFrame({"entry": [0, 5, 5], "exit": [1, 6, 7], "died": [0, 1, 1]})
    with pytest.warns(js.DataWarning, match="nobody at risk between 1 and 5"):
        js.survival_curve(rows, **DELAYED)
    assert not js.survival_curve(rows, **DELAYED, start=5).warnings


def test_right_truncation_is_lynden_bells_estimate():
    rows = pd.DataFrame({"lag": [1, 1, 2, 3, 4], "window": [1, 3, 4, 5, 4]})
    table = js.survival_curve(rows, time="lag", right_truncation="window").table()
    assert table["at_risk"].tolist() == [2, 2, 3, 3]
    assert_allclose(1 - table["survival"], [2 / 9, 4 / 9, 2 / 3, 1])
    assert_allclose(table["se"][2:], [2 / 3 * np.sqrt(1 / 6), 0])
    with pytest.warns(js.DataWarning, match="no chance to the events before 4"):
        js.survival_curve(
            rows.assign(window=[1, 3, 3, 3, 4]), time="lag", right_truncation="window"
        )


def test_clusters_reach_the_errors():
    rows = two_arms().assign(pair=[*range(10)] * 2)
    expected = slow.jackknife_se(
        20,
        rows["exit"].to_numpy(),
        rows["died"].to_numpy() == 1,
        rows["entry"].to_numpy(),
        np.ones(20),
        rows["pair"].to_numpy(),
    )
    assert js.survival_curve(rows, **DELAYED, cluster="pair").at(20)["se"].item() == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": 50, "by": "arm"}, ["arm = 'a'", "nobody left", "41"]),
        ({"start": "birth"}, ["start must be a time"]),
        ({"min_at_risk": 0}, ["min_at_risk"]),
        ({"by": ["arm", 2]}, ["by must be the name of a column, or a list"]),
        ({"by": "arm", "cluster": "arm"}, ["one cluster"]),
    ],
)
def test_bad_settings(options, words):
    with refused(*words):
        js.survival_curve(two_arms(), **DELAYED, **options)


@pytest.mark.parametrize("seed", range(8))
def test_the_group_test_is_its_definition(seed):
    rng = np.random.default_rng(seed)
    exit, died, group = rng.integers(5, 20, 60), rng.random(60) < 0.7, rng.integers(0, 4, 60)
    entry = exit - rng.integers(1, 6, 60)
    rows = pd.DataFrame({"entry": entry, "exit": exit, "died": died, "group": group})
    test = js.logrank_test(rows, **DELAYED, by="group")
    assert test.statistic == pytest.approx(slow.logrank_statistic(exit, died, entry, group))
    assert test.df == 3
    assert test.groups["expected"].sum() == pytest.approx(died.sum())


def test_groups_that_never_meet_are_not_compared():
    late = two_arms().head(10).eval("entry = entry + 100\nexit = exit + 100").assign(arm="c")
    both = js.logrank_test(two_arms(), **DELAYED, by="arm")
    with pytest.warns(js.DataWarning, match="1 degree of freedom, not 2"):
        test = js.logrank_test(pd.concat([two_arms(), late]), **DELAYED, by="arm")
    assert test.statistic == pytest.approx(both.statistic)
    assert "on 1 degree of freedom" in str(test)
    with refused("nothing to compare"):
        js.logrank_test(late, **DELAYED, by="arm")
