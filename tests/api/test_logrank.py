"""The log-rank test with strata, weights, clusters, `rho`, subjects and right truncation."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.frames import CENSORED, DELAYED, refused, shell
from tests.reference import DATA

SMALL = pd.DataFrame(
    {
        "exit": [2, 3, 5, 6, 8, 9, 11, 14, 15, 20],
        "died": [1, 1, 0, 1, 1, 1, 0, 1, 1, 0],
        "g": [*"aababbabab"],
        "s": [*"xxxxyxyyyy"],
        "n": [3, 1, 2, 2, 1, 4, 1, 2, 1, 3],
    }
)


def cohort(seed, n=120):
    rng = np.random.default_rng(seed)
    exit = rng.integers(8, 20, n)
    rows = pd.DataFrame({"exit": exit, "entry": exit - rng.integers(1, 9, n)})
    labels = {name: rng.integers(0, size, n) for name, size in {"g": 2, "s": 3, "c": 40}.items()}
    return rows.assign(died=rng.random(n) < 0.7, w=rng.integers(1, 5, n), **labels)


def slow_scores(rows, rho):
    """Each row's part of group 1's excess of events, and that excess's hypergeometric variance."""
    scores, variance = pd.Series(0.0, rows.index), 0.0
    for _, own in rows.groupby("s"):
        survival = 1.0
        for t in np.unique(own["exit"][own["died"]]):
            risk = own[(own["entry"] < t) & (t <= own["exit"])]
            dying, n = risk["died"] & (risk["exit"] == t), risk["w"].sum()
            hazard, share = risk["w"] @ dying / n, risk["w"] @ risk["g"] / n
            scores[risk.index] += survival**rho * risk["w"] * (risk["g"] - share) * (dying - hazard)
            spread = hazard * (1 - hazard) * share * (1 - share)
            variance += survival ** (2 * rho) * spread * n * n / max(n - 1, 1)
            survival *= 1 - hazard if hazard < 1 else 1
    return scores, variance


@pytest.mark.parametrize(
    ("options", "statistic"),
    [
        ({}, 0.670705),
        ({"strata": "s"}, 0.937261),
        ({"weights": "n", "weight_type": "frequency"}, 5.448303),
        ({"rho": 1}, 1.163803),
    ],
)
def test_it_agrees_with_survdiff(options, statistic):
    found = js.logrank_test(SMALL, **CENSORED, by="g", **options)
    assert found.statistic == pytest.approx(statistic, abs=1e-6)


def test_centres_with_no_events_are_harmless():
    rows = pd.read_csv(DATA / "cgd_first.csv")
    found = js.logrank_test(rows, time="time", event="event", by="treat", strata="centre")
    assert found.statistic == pytest.approx(12.242278, abs=1e-6)


@pytest.mark.parametrize(("seed", "rho"), [(0, 0), (1, 0.5), (2, 2)])
def test_counts_weights_and_clusters_follow_the_definitions(seed, rho):
    rows, options = cohort(seed), {**DELAYED, "by": "g", "strata": "s", "rho": rho, "weights": "w"}
    scores, variance = slow_scores(rows, rho)
    counted = js.logrank_test(rows, **options, weight_type="frequency")
    assert counted.statistic == pytest.approx(scores.sum() ** 2 / variance)
    assert counted.groups["rows"].sum() == rows["w"].sum()
    for cluster, units in ((None, rows.index.to_series()), ("c", rows["c"])):
        m = units.groupby(rows["s"]).transform("nunique")
        inflation = m / (m - 1) * (1 - 1 / units.nunique())
        totals = (scores * np.sqrt(inflation)).groupby(units).sum()
        robust = js.logrank_test(rows, **options, cluster=cluster)
        assert robust.statistic == pytest.approx(scores.sum() ** 2 / (totals**2).sum())
        assert_allclose(robust.groups, counted.groups.assign(rows=robust.groups["rows"]))


def test_weighted_pairs_are_their_own_units():
    rows = cohort(3, 240).assign(s=np.arange(240) // 2, g=np.arange(240) % 2, entry=0)
    totals = slow_scores(rows, 0)[0].groupby(rows["s"]).sum()
    found = js.logrank_test(rows, **DELAYED, by="g", strata="s", weights="w")
    assert found.statistic == pytest.approx(totals.sum() ** 2 / (totals**2).sum())


def test_equal_sampling_weights_change_nothing():
    found = js.logrank_test(SMALL.assign(n=2.5), **CENSORED, by="g", weights="n")
    assert found.statistic == pytest.approx(0.670705, abs=1e-6)
    assert found.groups["observed"].tolist() == [10, 7.5]


def test_right_truncation_is_the_test_in_reversed_time():
    rows = cohort(4).assign(died=True, w=1, limit=lambda rows: 2 * rows["exit"] - rows["entry"] - 1)
    backwards = rows.assign(exit=-rows["exit"], entry=-rows["limit"] - 0.5)
    scores, variance = slow_scores(backwards, 1)
    found = js.logrank_test(rows, time="exit", right_truncation="limit", by="g", strata="s", rho=1)
    assert found.statistic == pytest.approx(scores.sum() ** 2 / variance)
    assert "backwards" in str(found)


def test_a_subject_may_change_groups_and_its_history_is_not_at_risk():
    whole = cohort(5, 80).query("entry > 0").reset_index(names="id").assign(past=False)
    middle = whole["entry"] + 0.5
    parts = [whole.assign(exit=middle, died=False, g=1 - whole["g"]), whole.assign(entry=middle)]
    past = whole.assign(entry=0, exit=whole["entry"], died=False, past=True)
    rows, options = pd.concat([past, *parts], ignore_index=True), {**DELAYED, "by": "g"}
    joined = {"subject": "id", "history": "past"}
    for more in ({}, {"weights": "w"}):  # no event falls in a first part
        tests = [
            js.logrank_test(rows, **options, **joined, strata="s", **more),
            js.logrank_test(whole, **options, strata="s", **more),
        ]
        assert tests[0].statistic == pytest.approx(tests[1].statistic)
    curves = (
        js.survival_curve(rows, **DELAYED, **joined, start=8),
        js.survival_curve(whole, **DELAYED, start=8),
    )
    assert_allclose(*(curve.at([10, 14])[["survival", "se"]] for curve in curves))
    with refused("overlap"):
        js.logrank_test(pd.concat([whole, whole]), **options, subject="id")


def test_too_few_units_and_bad_settings():
    rows, options = cohort(0), {**DELAYED, "by": "g", "strata": "s", "weights": "w"}
    with pytest.warns(js.DataWarning, match="only .* clusters of 'c'"):
        js.logrank_test(rows.assign(c=rows["c"] % 6), **options, cluster="c")
    with refused("too few", "clusters of 'c'"):
        js.logrank_test(rows.assign(c=rows["g"]), **options, cluster="c")
    with refused("nothing to compare", "same stratum"):
        js.logrank_test(rows.assign(s=rows["g"]), **options)
    with refused("rho", "0 or more"):
        js.logrank_test(rows, **options, rho=-1)


def test_the_shell_prints_the_test_and_keeps_the_curves_without_it(tmp_path):
    SMALL.assign(one="a").to_csv(tmp_path / "rows.csv", index=False)
    command = "curve", tmp_path / "rows.csv", "--time", "exit", "--event", "died"
    assert "Chi-squared 0.6707" in shell(*command, "--by", "g").stdout
    for flags, rows, options in (
        (["--strata", "s", "--rho", 1], SMALL, {"strata": "s", "rho": 1}),
        (["--start", 5], SMALL[2:], {}),
    ):
        found = json.loads(shell(*command, "--by", "g", *flags, "--json").stdout)["logrank"]
        test = js.logrank_test(rows, **CENSORED, by="g", **options)
        assert (found["p_value"], found["groups"]) == (test.p_value, test.groups.to_dict("index"))
    alone = shell(*command, "--by", "one", "--json")
    assert json.loads(alone.stdout)["logrank"] is None
    assert "nothing to compare" in alone.stderr
    assert "median" in shell(*command, "--by", "g", "--strata", "absent", status=2).stdout
    assert "--by" in shell(*command, "--strata", "s", status=2).stderr
