"""Strata, time-varying rows, a changing scale and offsets, from a frame and from the shell."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxsurv as js
from jaxsurv.analysis.fit.structure import comparable_pairs, split_rows
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from tests import predicting
from tests.frames import DELAYED, as_flags, refused, shell

VETERAN, HEART = js.datasets.load("veteran"), js.datasets.load("heart")
DEATHS, SPELLS = {"time": "time", "event": "event"}, {**DELAYED, "event": "event"}
WAITING = "transplant + age + surgery"


def by_cell_type(rows=VETERAN, formula="trt + karno", **options):
    return js.aft(rows, formula, **{**DEATHS, "strata": "celltype", **options})


def by_patient(rows=HEART, formula=WAITING, **options):
    return js.aft(rows, formula, **{**SPELLS, "subject": "id", **options})


def assert_alike(first, second):
    assert_allclose(first.coef, second.coef, rtol=1e-6)
    assert_allclose(first.se, second.se, rtol=1e-6)


def test_strata_may_be_named_in_any_way():
    fit = by_cell_type()
    assert_allclose(fit.coef, [-0.03, 0.0357], atol=5e-4)
    assert "4 strata" in str(fit)
    halves = VETERAN.assign(a=VETERAN["celltype"].str[0] == "s")
    halves["b c"] = halves["celltype"].isin(["squamous", "adeno"])
    assert_alike(fit, by_cell_type(halves, strata=["a", "b c"]))
    assert_alike(fit, by_cell_type(halves, "strata(a, `b c`) + trt + karno", strata=None))
    assert_alike(fit, by_cell_type(halves, "trt + strata(`b c`) + karno", strata="a"))
    command = "fit", "veteran", "--formula", "trt + karno", *as_flags(DEATHS), "--json"
    assert json.loads(shell(*command, "--strata", "celltype").stdout)["se"] == fit.se.to_dict()


def test_a_stratums_unit_of_time_and_one_with_no_events_change_nothing():
    rows = VETERAN.assign(time=VETERAN["time"] * np.where(VETERAN["celltype"] == "adeno", 24, 1))
    quiet = VETERAN[:20].assign(celltype="other", event=0)
    fit = by_cell_type(pd.concat([rows, quiet], ignore_index=True))
    assert_alike(fit, by_cell_type())
    assert "5 strata, 1 with no event" in str(fit)


@pytest.mark.parametrize("closed", [False, True])
def test_comparable_pairs_are_counted_by_their_definition(closed):
    rng = np.random.default_rng(0)
    entry, g, w = rng.integers(0, 5, 60), rng.integers(0, 4, 60), rng.integers(1, 4, 60)
    exit, died = entry + rng.integers(1, 5, 60), rng.random(60) < 0.6
    rows = pd.DataFrame({"entry": entry, "exit": exit, "died": died, "w": w})
    roles = Roles(**DELAYED, weights="w", weight_type="frequency", closed_entry=closed)
    wanted = sum(
        w[i] * (w[(g == g[i]) & (entry - closed < exit[i]) & (exit[i] <= exit)].sum() - 1)
        for i in np.flatnonzero(died)
    )
    assert comparable_pairs(read_cohort(rows, roles), g) == wanted


def test_few_comparable_pairs_are_a_warning():
    with pytest.warns(js.DataWarning, match=r"strata of 'pair' leave only \d\d comparable pairs"):
        by_cell_type(
            VETERAN.assign(pair=np.r_[np.arange(90) // 2, 100:147]), "karno", strata="pair"
        )


def test_time_varying_rows_may_come_in_any_order_and_be_split():
    fit = by_patient()
    assert_allclose(fit.coef, [0.10, -0.040, 1.79], atol=5e-3)
    assert (fit.n, fit.events, list(fit.influence().index)) == (103, 75, [*range(1, 104)])
    cut = HEART[:60].assign(middle=(HEART["entry"] + HEART["exit"]) / 2)
    parts = cut.assign(exit=cut["middle"], event=0), cut.assign(entry=cut["middle"]), HEART[60:]
    rows = pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)
    assert_alike(fit, by_patient(rows.assign(id="p" + rows["id"].astype(str))))
    command = "fit", "heart", "--formula", WAITING, *as_flags(SPELLS), "--subject", "id", "--json"
    assert json.loads(shell(*command).stdout)["se"] == fit.se.to_dict()


def test_residuals_are_the_logs_of_the_accumulated_clock():
    fit = by_patient()
    spent = (HEART["exit"] - HEART["entry"]) * np.exp(-HEART[fit.coef.index] @ fit.coef)
    assert_allclose(fit.residuals()["residual"], np.log(spent.groupby(HEART["id"]).cumsum()))


@pytest.mark.parametrize(("cluster", "remedy"), [("id", "subject='id'"), (None, "set subject to")])
def test_one_person_in_several_rows_needs_subject(cluster, remedy):
    with pytest.warns(js.DataWarning, match=f"join end to end .* rows 2 and 3.* {remedy}"):
        js.aft(HEART, WAITING, **SPELLS, cluster=cluster)


def test_split_rows_are_noticed_in_any_order_but_not_by_chance():
    def noticed(rows, column):
        return list(split_rows(read_cohort(rows, Roles(**SPELLS)), rows[[column]].to_numpy()))

    shuffled, rng = HEART.sample(frac=1, random_state=0), np.random.default_rng(0)
    assert noticed(shuffled, "transplant")
    assert not noticed(shuffled, "surgery")
    for size, days in rng.integers(10, 500, (100, 2)):
        entry, event, x = rng.integers(0, [days, 2, 100], (size, 3)).T
        exit = entry + rng.integers(1, days // 3, size)
        rows = pd.DataFrame({"entry": entry, "exit": exit, "event": event, "x": x})
        assert not noticed(rows, "x")


def test_a_history_is_given_or_else_assumed():
    past = (HEART["exit"] < 30) & HEART["id"].duplicated(keep="last")
    with pytest.warns(js.DataWarning, match=f"history of {past.sum()} subjects .* 'transplant'"):
        assumed = by_patient(HEART[~past])
    given = by_patient(HEART.assign(past=past), history="past")
    assert abs(given.coef - assumed.coef).max() > 0.01
    assert len(given.residuals()) == (~past).sum()
    # To assume a history is to carry the first values back.
    carried = HEART.assign(past=past, transplant=HEART["transplant"] | past)
    assert_alike(assumed, by_patient(carried, history="past"))


def test_a_missing_value_drops_its_whole_subject():
    rows = HEART.assign(age=HEART["age"].mask(HEART.index == 2))
    with refused("'age' in row 2", "those subjects whole"):
        by_patient(rows)
    assert_alike(by_patient(rows, missing="drop"), by_patient(HEART[HEART["id"] != 3]))


def changed(row, **values):
    rows = HEART.assign(past=0, w=1, centre="a")
    for name, value in values.items():
        rows[name] = rows[name].mask(rows.index == row, value)
    return rows


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (changed(3, entry=0.5), {}, ["overlap", "rows 2 and 3", "'id' 3"]),
        (changed(2, event=1), {}, ["event before a subject's last row", "row 2", "cluster='id'"]),
        (HEART, {"event": None}, ["every time is an event"]),
        (changed(3, exit=1), {"missing": "drop"}, ["row 3", "event would be lost"]),
        (changed(3, id=np.nan), {"missing": "drop"}, ["'id' in row 3", "wrong clock"]),
        (changed(2, w=0), {"weights": "w"}, ["'w' is zero in row 2", "history"]),
        (changed(2, w=2), {"weights": "w", "weight_type": "frequency"}, ["'w' changes", "2 and 3"]),
        (changed(3, centre="b"), {"strata": "centre"}, ["'centre' changes", "rows 2 and 3"]),
        (changed(3, centre="b"), {"cluster": "centre"}, ["'centre' changes", "rows 2 and 3"]),
        (changed(0, past=1), {"history": "past"}, ["row 0", "have an event"]),
        (changed(3, past=1, event=0), {"history": "past"}, ["row 3", "follow a row at risk"]),
        (changed(0, past=1, event=0), {"history": "past"}, ["row 0", "no row at risk follows"]),
        (changed(2, past=2), {"history": "past"}, ["'past' has 2 in row 2"]),
        (HEART, {"entry": None}, ["subject needs entry", "cluster"]),
        (changed(0), {"subject": None, "history": "past"}, ["history needs subject"]),
        (HEART, {"scale": "age"}, ["scale cannot be combined with subject", "strata"]),
        (HEART, {"offset": "age"}, ["offset", "in the formula instead"]),
        (HEART, {"closed_entry": True}, ["closed_entry", "Leave it out"]),
        (HEART, {"transform": "identity"}, ['transform="log"']),
        (HEART, {"rounded_to": 1}, ["rounded_to", "Leave it out"]),
        (HEART, {"method": "min-distance"}, ["time-varying rows ('id')", 'method="huber"']),
    ],
)
def test_bad_time_varying_rows_are_refused(rows, options, words):
    with refused(*words):
        by_patient(rows, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "karno + celltype"}, ["constant within every stratum", "'celltype'"]),
        ({"strata": "row"}, ["No stratum of 'row'", "nothing to compare"]),
        ({"strata": "event"}, ["'event' is part of the outcome", "strata"]),
        ({"strata": "cell"}, ["'cell'", "'celltype'"]),
        ({"strata": 1}, ["strata must be the name of a column"]),
        ({"formula": "strata(trt)"}, ["no covariate"]),
        ({"formula": "karno:strata(trt)"}, ["term of its own"]),
        ({"formula": "karno + offset(trt)"}, ["offset()", "name that in offset"]),
        ({"method": "huber"}, ["does not take strata", 'method="gehan"']),
        ({"left_censored": "none"}, ["left censoring ('none')", "strata"]),
        ({"scale": "trt"}, ["cannot be combined with strata", "'celltype' in both"]),
        ({"strata": None, "scale": "trt", "method": "huber"}, ["changing scale", "gehan"]),
        ({"strata": None, "scale": "1"}, ["scale has no covariate"]),
        ({"strata": None, "scale": "tr"}, ["In scale", "'trt'"]),
        ({"strata": None, "scale": "time"}, ["part of the outcome", "from scale"]),
        ({"offset": "celltype"}, ["'celltype'", "number"]),
    ],
)
def test_bad_strata_scales_and_offsets_are_refused(options, words):
    with refused(*words):
        by_cell_type(VETERAN.reset_index(names="row").assign(none=0), **options)


@pytest.mark.parametrize("method", ["gehan", "huber"])
def test_an_offset_is_taken_off_exits_and_entries(method):
    rows, options = predicting.cohort(1, 250), {**DELAYED, "method": method}
    less = rows.assign(**{end: rows[end] * np.exp(-rows["dose"]) for end in ("entry", "exit")})
    fits = js.aft(rows, "x + arm", **options, offset="dose"), js.aft(less, "x + arm", **options)
    assert_alike(*fits)
    assert_frame_equal(*(fit.residuals().drop(columns="fitted") for fit in fits), atol=1e-6)


def test_the_check_of_the_scale_names_a_call_that_mends_it(tmp_path):
    rows = predicting.cohort(2, 250, gamma=0.9).rename(columns={"arm": "in arm"})
    options = {"formula": "x + `in arm`", **DELAYED}
    found = js.aft(rows, **options).check().summary().loc["constant scale"]
    assert found["status"] == "doubt"
    fit = js.aft(rows, **options, scale=re.search("scale='(.*?)'", found["message"])[1])
    assert list(fit.scale) == ["coef", "se", "lower", "upper", "p_value"]
    assert fit.scale.loc["in arm", "lower"] < 0.9 < fit.scale.loc["in arm", "upper"]
    assert "belong to the pivot" in str(fit)
    with refused("no score test"):
        fit.conf_int(kind="score")
    rows.to_csv(tmp_path / "rows.csv", index=False)
    printed = shell(
        "fit", tmp_path / "rows.csv", *as_flags(options), "--scale", "`in arm`", "--json"
    )
    facts = json.loads(printed.stdout)
    assert_frame_equal(pd.DataFrame(facts["scale"]), fit.scale, check_names=False)
    assert facts["scale_test"]["p_value"] == pytest.approx(fit.scale["p_value"].item())


@pytest.mark.parametrize(
    ("name", "not_run"),
    [("strata", {"constant scale"}), ("paths", {"constant scale"}), ("scale", set())],
)
def test_each_model_is_checked_and_reported(tmp_path, name, not_run):
    fit = predicting.FITS[name]()[1]
    found = fit.check().summary()
    assert set(found.index[found["status"] == "not run"]) == not_run
    assert found.loc[["goodness of fit", "independence of entry"], "p_value"].between(0, 1).all()
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Not drawn" not in page
    for caption in ("The estimates", "Survival by", "Residual curves by"):
        assert f"<figcaption>{caption}" in page.replace("Survival, from", "Survival by")


@pytest.mark.parametrize("name", ["paths", "scale"])
def test_the_bootstraps_errors_are_near_the_sandwichs(name):
    fits = (predicting.FITS[name](**options)[1] for options in ({}, {"variance": "bootstrap"}))
    errors = [pd.concat([fit.summary(kind="normal"), fit.scale])["se"] for fit in fits]
    assert_allclose(*errors, rtol=0.25)
