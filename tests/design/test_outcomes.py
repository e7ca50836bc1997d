"""Outcomes as people record them: empty times, censoring flags and codes of their own."""

import datetime

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from tests.frames import CENSORED, DELAYED, refused, two_arms

NAN = np.nan
REGISTRY = pd.DataFrame(
    {"t": [2, 4, 7, *[NAN] * 5], "e": [1] * 3 + [0] * 5, "last_seen": [NAN] * 3 + [10] * 5}
)
TIMES, EVENTS = [2, 4, 7, *[10] * 5], [True] * 3 + [False] * 5


def cohort(rows, time="t", covariates=(), **roles):
    return read_cohort(rows, Roles(time, **roles), covariates=covariates)


@pytest.mark.parametrize(
    ("rows", "roles", "words"),
    [
        (REGISTRY, {"event": "e"}, "5 of the 5 censored rows"),
        (REGISTRY, {}, "5 rows with no time"),
        (REGISTRY.assign(e=1 - REGISTRY["e"]), {"event": "e"}, "5 of the 5 events"),
        (REGISTRY.replace({"e": {0: NAN}}), {"event": "e"}, "5 rows with no outcome"),
        (REGISTRY.assign(e=[*"dddaaaaa"]), {"event": "e", "event_value": "d"}, "5 censored rows"),
    ],
)
def test_rows_lost_by_outcome_are_named_whether_or_not_they_are_dropped(rows, roles, words):
    with refused(words, "set censored_at"):
        js.survival_curve(rows, time="t", **roles)
    with pytest.warns(js.DataWarning, match=f"{words}.*set censored_at") as warned:
        curve = js.survival_curve(rows, time="t", **roles, missing="drop")
    assert curve.warnings == (str(warned[0].message),)


def test_other_columns_that_are_filled_by_outcome():
    rows = REGISTRY.assign(t=TIMES, cause=["x"] * 3 + [None] * 5)
    with pytest.warns(js.DataWarning, match="lack 'cause' loses 5 of the 5 censored rows"):
        cohort(rows, event="e", covariates=["cause"], missing="drop")
    with refused("'e' in rows 3", "write its code"):
        cohort(rows.replace({"e": {0: NAN}}), event="e")


def test_a_loss_under_half_is_named_only_if_it_is_lopsided():
    rows = pd.DataFrame({"t": np.arange(100.0) + 1, "e": [0, 1] * 50})
    assert cohort(rows.assign(t=rows["t"].mask(rows.index < 40)), event="e", missing="drop").n == 60
    lopsided = rows.assign(t=rows["t"].mask((rows.index < 40) & (rows["e"] == 0)))
    with pytest.warns(js.DataWarning, match="20 of the 50 censored rows and 0 of the 50 events"):
        cohort(lopsided, event="e", missing="drop")


@pytest.mark.parametrize("event", ["e", None])
@pytest.mark.parametrize("censored_at", ["last_seen", 10, "10", np.float32(10), "last_seen * 1"])
def test_censored_at(censored_at, event):
    curve = js.survival_curve(REGISTRY, time="t", event=event, censored_at=censored_at)
    assert curve.at([7])["survival"].item() == pytest.approx(0.625)
    assert "8 rows, 3 events. Rows with no 't' are censored at" in str(curve)


def test_a_broken_formula_does_not_pass_for_a_survivor(tmp_path):
    (path := tmp_path / "registry.csv").write_text("T,e\n2,1\n4,1\n#REF!,1\n#N/A,0\n,0\n")
    with pytest.warns(js.DataWarning, match="'t' has the spreadsheet error '#REF!'. Such"):
        assert cohort(js.read_table(path)[1:], censored_at=10).events == 1
    with refused("'t' in row 2"):
        cohort(js.read_table(path), event="e", censored_at=10)
    path.write_text("T,e\n2,1\n4,1\n#N/A,0\n,0\n")
    assert cohort(js.read_table(path), censored_at=10).warnings == ()
    dated = pd.DataFrame({"born": "2001-01-13", "t": ["2001-01-15", "#VALUE!", None]})
    with pytest.warns(js.DataWarning, match="'#VALUE!'"):
        cohort(dated, origin="born", unit="days", censored_at="2001-01-23")


def test_of_the_infinite_times_only_the_positive_one_is_censored():
    assert cohort(pd.DataFrame({"t": [2, np.inf]}), censored_at=10).time.tolist() == [2, 10]
    with refused("infinite", "'t' in row 1"):
        cohort(pd.DataFrame({"t": [2, -np.inf, NAN]}), censored_at=10)


def test_fits_and_tests_take_censored_at():
    rows = two_arms()
    kept = rows.assign(exit=rows["exit"].where(rows["died"] == 1), seen=rows["exit"])
    roles = {"time": "exit", "entry": "entry", "censored_at": "seen"}
    assert js.aft(kept, "arm", **roles).coef.equals(js.aft(rows, "arm", **DELAYED).coef)
    tests = js.logrank_test(kept, **roles, by="arm"), js.logrank_test(rows, **DELAYED, by="arm")
    assert tests[0].statistic == tests[1].statistic


@pytest.mark.parametrize(
    "end",
    [
        "seen",
        "2001-01-23",
        "23 Jan 2001",
        datetime.date(2001, 1, 23),
        pd.Timestamp("2001-01-23"),
        np.datetime64("2001-01-23"),
    ],
)
def test_censored_at_a_date(end):
    died = ["15/01/2001", "17/01/2001", "20/01/2001", *["", "NA", None, "", ""]]
    rows = pd.DataFrame({"born": "2001-01-13", "t": died, "seen": pd.Timestamp("2001-01-23")})
    found = cohort(rows, origin="born", unit="days", censored_at=end)
    assert (found.time.tolist(), found.event.tolist()) == (TIMES, EVENTS)


def test_a_closing_date_is_compared_with_dates_and_not_with_durations():
    roles = {"origin": "dx", "unit": "days", "censored_at": "2005-01-01"}
    rows = pd.DataFrame({"dx": ["2000-01-01", "2003-01-01"], "t": ["2005-01-01", None]})
    assert cohort(rows, **roles).warnings == ()
    with pytest.warns(js.DataWarning, match="1 event came after"):
        cohort(rows.assign(t=[None, "2005-01-02"]), **roles)


def test_a_gap_in_another_part_of_the_time_does_not_censor():
    rows = pd.DataFrame({"dx": [NAN, NAN, *[1990] * 5], "t": [*[1995] * 6, NAN]})
    found = cohort(rows, "t - dx", censored_at="2000 - dx", missing="drop")
    assert (found.time.tolist(), found.events) == ([5, 5, 5, 5, 10], 4)


def test_a_censoring_flag_beside_empty_times():
    rows = REGISTRY.assign(CNSR=1 - REGISTRY["e"])
    with refused("set event_value=0"):
        cohort(rows, event="CNSR", censored_at=10)
    assert cohort(rows, event="CNSR", censored_at=10, event_value=0).event.tolist() == EVENTS


def test_censored_at_with_arithmetic_and_durations():
    rows = REGISTRY.assign(age=50.0)
    roles = {"time": "age + t", "entry": "age", "censored_at": "age + last_seen"}
    assert (cohort(rows, **roles).time - 50).tolist() == TIMES
    with refused("'age' in row 7"):
        cohort(rows.assign(age=[50] * 7 + [NAN]), **roles)
    rows = pd.DataFrame({"t": pd.to_timedelta(REGISTRY["t"], "D")})
    assert cohort(rows, unit="days", censored_at=datetime.timedelta(10)).time.tolist() == TIMES


def test_censored_at_never_stands_in_for_an_event_or_a_gap_of_its_own():
    with refused("'t' in row 3"):
        cohort(REGISTRY.assign(e=[1] * 4 + [0] * 4), event="e", censored_at=10)
    with refused("'e' has 9 in row 7"):
        cohort(REGISTRY.assign(e=[1] * 3 + [0] * 4 + [9]), event="e", censored_at=10)
    rows = REGISTRY.assign(last_seen=[NAN] * 4 + [10] * 4)
    with refused("'last_seen' in row 3."):
        cohort(rows, censored_at="last_seen")
    assert cohort(rows, censored_at="last_seen", missing="drop").n == 7
    assert cohort(REGISTRY.replace({"e": {0: NAN}}), event="e", censored_at=10).events == 3
    with pytest.warns(js.DataWarning, match="1 event came after every row that is censored at 5"):
        cohort(REGISTRY, censored_at=5)


@pytest.mark.parametrize(
    ("roles", "words"),
    [
        ({"censored_at": "last_sen"}, "Did you mean 'last_seen'"),
        ({"censored_at": NAN}, "a number or a date"),
        ({"censored_at": pd.NaT}, "a number or a date"),
        ({"censored_at": [10]}, "a number or a date"),
        ({"censored_at": -1}, "negative"),
        ({"censored_at": "t"}, "must differ"),
        ({"censored_at": "2001-01-23"}, "one clock"),
        ({"censored_at": 8, "entry": "nine"}, "'8', if it is empty) is before 'nine'"),
        ({"censored_at": 10, "right_truncation": "nine"}, "Leave censored_at out"),
    ],
)
def test_a_bad_censored_at(roles, words):
    with refused(words):
        cohort(REGISTRY.assign(nine=9), **roles)


def test_a_censoring_flag_given_as_the_event():
    rows = pd.DataFrame({"AVAL": [2, 4, 6, 8, 10, 12], "CNSR": [0, 0, 1, 0, 0, 1]})
    with pytest.warns(js.DataWarning, match="usually 1 when a row is censored.*event_value=0"):
        js.survival_curve(rows, time="AVAL", event="CNSR")
    curve = js.survival_curve(rows, time="AVAL", event="CNSR", event_value=0)
    assert (curve.table()["events"].sum(), curve.median()) == (4, 8)
    assert cohort(rows, "AVAL", event="CNSR", event_value=1).events == 2
    assert cohort(rows.astype({"CNSR": bool}), "AVAL", event="CNSR", event_value="0").events == 4


@pytest.mark.parametrize(
    "name", ["censored", "OS_CNSR", "pfs.cens", "isCensored", "Alive", "cens1", "eventfree"]
)
def test_names_of_censoring_flags(name):
    with pytest.warns(js.DataWarning, match="may be inverted"):
        cohort(pd.DataFrame({"t": TIMES, name: EVENTS}), event=name)


@pytest.mark.parametrize(
    "name",
    [
        "uncensored",
        "not_censored",
        "survival_status",
        "census",
        "licensor",
        "status (0=alive, 1=dead)",
    ],
)
def test_names_of_event_flags(name):
    assert cohort(pd.DataFrame({"t": TIMES, name: EVENTS}), event=name).warnings == ()


def test_events_at_the_end_of_the_study_look_inverted():
    rows = pd.DataFrame({"t": np.minimum(np.arange(60) + 1, 40)}).eval("status = t == 40")
    with pytest.warns(js.DataWarning, match="1 in all 21 rows at the last time"):
        cohort(rows, event="status")
    assert cohort(rows, event="status", event_value=0).events == 39


def test_codes_are_counted_and_none_is_chosen():
    rows = pd.DataFrame({"t": [5, 3, 8], "e": ["0:LIVING", "1:DECEASED", "0:LIVING"]})
    with refused("'0:LIVING' (2 rows) and '1:DECEASED' (1 row)", "Set event_value to") as error:
        cohort(rows, event="e")
    assert "= '" not in str(error.value)
    with refused("nowhere", "'0:LIVING' (2 rows)"):
        cohort(rows, event="e", event_value="dead")


def test_a_code_matches_in_any_case():
    rows = pd.DataFrame({"t": [5, 3, 8], "e": ["Dead", "Alive", "Dead"]})
    assert cohort(rows, event="e", event_value="dead").event.tolist() == [True, False, True]
    with pytest.warns(js.DataWarning, match="all count as the event"):
        assert (
            cohort(rows.assign(e=["Dead", "a", "dead "]), event="e", event_value="dead").events == 2
        )
    with pytest.warns(js.DataWarning, match=r"'Dead \(cancer\)' in row 2, taken as censored"):
        cohort(rows.assign(e=["dead", "alive", "Dead (cancer)"]), event="e", event_value="dead")
    assert (
        cohort(rows.assign(e=["dead", "not dead", "?"]), event="e", event_value="dead").events == 1
    )


def test_a_row_censored_at_zero_is_never_at_risk():
    rows = two_arms()
    more = pd.concat([rows, rows[:1].assign(exit=0, died=0)], ignore_index=True)
    with refused("'exit' is zero in row 20", 'missing="drop"'):
        js.aft(more, "arm", **CENSORED)
    fit = js.aft(more, "arm", **CENSORED, missing="drop")
    assert fit.summary().equals(js.aft(rows, "arm", **CENSORED).summary())
    assert "1 row never at risk" in " ".join(str(fit).split())
    assert "21 rows" in str(js.survival_curve(more, **CENSORED))


def test_rows_that_end_before_the_start_are_not_counted():
    rows = pd.DataFrame(
        {"entry": [60, 63, 64, 64, 65], "exit": [62, 70, 72, 75, 78], "died": [1, 1, 0, 1, 0]}
    )
    report = " ".join(str(js.survival_curve(rows, **DELAYED, start=66)).split())
    assert all(words in report for words in ("4 rows, 2 events", "all 4 2 ", "1 row ending before"))


@pytest.mark.parametrize("entry", [None, "start"])
def test_survivors_whose_time_is_written_as_the_start(entry):
    rows = REGISTRY.fillna({"t": 0}).assign(start=0)
    words = "loses 5 of the 5 censored rows"
    with refused(words, "set censored_at"):
        read_cohort(rows, Roles("t", "e", entry), signed_times=False)
    with pytest.warns(js.DataWarning, match=f"{words}.*set censored_at"):
        found = read_cohort(rows, Roles("t", "e", entry, missing="drop"), signed_times=False)
    assert (found.n, len(found.warnings)) == (3, 1)
