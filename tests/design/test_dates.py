import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from tests.frames import refused, shell

TEXT = pd.DataFrame(
    {
        "born": ["1950-03-04", "1941-12-25"],
        "seen": ["2000-03-04", "2001-12-25"],
        "left": ["2000-03-14", "2003-01-02"],
    }
)
TYPED = TEXT.apply(pd.to_datetime)
ENTRY, EXIT = np.array([50 * 365 + 13, 60 * 365 + 15]), np.array([50 * 365 + 23, 61 * 365 + 23])


def cohort(rows, **options):
    roles = {"time": "left", "entry": "seen", "origin": "born", "unit": "days"}
    return read_cohort(rows, Roles(**roles | options))


def written(form):
    return TYPED.apply(lambda column: column.dt.strftime(form))


FORMS = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%Y/%m/%d", "%d %b %Y", "%d%b%Y", "%B %d, %Y"]


@pytest.mark.parametrize(
    "rows",
    [
        TEXT,
        TYPED,
        TEXT.astype("category"),
        TYPED.map(pd.Timestamp.date),
        TYPED.assign(born=TEXT["born"]),
        TYPED.apply(lambda column: column.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")),
        written("%Y-%m-%dT%H:%M:%S+02:00"),
        *map(written, FORMS),
        written("%d%b%Y").map(str.upper),
        written("%d-%b-%Y").map(str.lower),
    ],
)
def test_dates_count_from_the_origin(rows):
    read = cohort(rows)
    assert (read.entry.tolist(), read.time.tolist()) == (ENTRY.tolist(), EXIT.tolist())


def test_polars_dates_and_durations():
    pl = pytest.importorskip("polars")
    text = pl.DataFrame(TEXT.to_dict("list"))
    dates = text.select(pl.all().str.to_date())
    zoned = dates.select(pl.all().cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo"))
    for rows in (text, dates, zoned):
        assert cohort(rows).time.tolist() == EXIT.tolist()
    with refused("time zone only in 'left'"):
        cohort(dates.with_columns(zoned["left"]))
    with refused("'born' in row 1"):
        cohort(dates.with_columns(born=pl.Series([datetime.date(1950, 1, 1), None])))
    stays = dates.select(stay=pl.col("left") - pl.col("seen"))
    assert read_cohort(stays, Roles("stay", unit="days")).time.tolist() == [10, 373]


def test_units_and_the_description():
    read = cohort(written("%d/%m/%Y"), unit="years")
    assert_allclose(read.time, EXIT / 365.25)
    said = "in years of 365.25 days since 'born', with dates read as '%d/%m/%Y'."
    assert said in read.describe()
    stays = read_cohort(
        TYPED.assign(stay=TYPED["left"] - TYPED["seen"]), Roles("stay", unit="weeks")
    )
    assert_allclose(stays.time, [10 / 7, 373 / 7])
    assert "Times are in weeks." in stays.describe()


def test_entry_as_origin_and_right_truncation():
    read = cohort(TEXT, origin="seen")
    assert (read.entry.tolist(), read.time.tolist()) == ([0, 0], [10, 373])
    truncated = cohort(TEXT, time="seen", entry=None, right_truncation="left")
    assert truncated.limit.tolist() == EXIT.tolist()


def test_the_order_of_day_and_month_is_never_guessed():
    rows = TEXT.assign(left=["01/04/2003", "02/04/2003"], seen="2003-01-01")
    with refused("'left'", "'01/04/2003'", "rows 0 and 1", 'date_format="%d/%m/%Y"'):
        cohort(rows)
    assert cohort(rows, origin="seen", date_format="%d/%m/%Y").time.tolist() == [90, 91]
    assert cohort(rows, origin="seen", date_format="%m/%d/%Y").time.tolist() == [3, 34]
    digits = written("%d%m%Y").astype(int)
    assert cohort(digits, date_format="%d%m%Y").time.tolist() == EXIT.tolist()


@pytest.mark.parametrize("form", ["%d %b %Y", "%d %B %Y"])
def test_dates_that_start_in_may(form):
    days = pd.date_range("2001-05-01", periods=40).strftime(form)
    rows = pd.DataFrame({"born": "2001-04-30", "left": days})
    assert cohort(rows, entry=None).time.tolist() == [*range(1, 41)]


def test_a_time_that_spells_the_year():
    rows = pd.DataFrame({"born": ["2000-01-13"], "left": ["13/01/2000 20:00"]})
    assert cohort(rows, entry=None, unit="hours").time.tolist() == [20]


def test_marks_are_missing_among_dates_and_events():
    rows = TEXT.assign(left=["NA", "2003-01-02"], died=1)
    assert cohort(rows, event="died", missing="drop").time.tolist() == [EXIT[1]]
    with refused("'died' in row 1"):
        cohort(TEXT.assign(died=["dead", "NA"]), event="died", event_value="dead")


NUMBERS = TEXT.assign(seen=[1, 2], left=[3, 4])


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (written("%d/%m/%y"), {}, ["'14/03/00'", "century"]),
        (written("%d-%b-%y"), {}, ["century"]),
        (written("%d/%m/%y"), {"date_format": "%d/%m/%y"}, ["century"]),
        (written("%y-%m-%d"), {"date_format": "%Y-%m-%d"}, ["century"]),
        (TEXT.assign(left=["25/03/2004", "03/25/2004"]), {}, ["'03/25/2004' in row 1"]),
        (TEXT.assign(left=["2004-02-30", "today"]), {}, ["'2004-02-30' and 'today'"]),
        (TEXT.assign(left=["2004-01-01", "2004"]), {}, ["'2004' in row 1"]),
        (TEXT.assign(left=["2004-01-01T10:00Z", "2004-01-01"]), {}, ["no time zone in row 1"]),
        (TEXT.assign(left="20/12/2012 08PM"), {}, ["'20/12/2012 08PM'", "set date_format"]),
        (TEXT.assign(left="May 2004"), {}, ["'May 2004'", "set date_format"]),
        (TEXT, {"origin": None}, ["'left' holds dates", "Set origin"]),
        (TEXT, {"unit": None}, ['unit="years"']),
        (TEXT, {"unit": "fortnights"}, ["'weeks'"]),
        (TEXT, {"origin": "left"}, ["also the exit"]),
        (TEXT, {"time": "born", "origin": "left", "entry": None}, ["before its origin 'left'"]),
        (TEXT.assign(born=[1950, 1941]), {}, ["origin='born' must be a column of dates"]),
        (TEXT.assign(seen=[50, 60]), {}, ["'seen' holds numbers", "one clock"]),
        (NUMBERS, {}, ["origin='born' would have no effect"]),
        (NUMBERS, {"origin": None}, ["unit='days' would have no effect"]),
        (NUMBERS, {"origin": None, "unit": None, "date_format": "%Y%m%d"}, ["no effect"]),
        (TYPED, {"date_format": "%d/%m/%Y"}, ["date_format='%d/%m/%Y' would have no effect"]),
        (TEXT, {"date_format": "%Y %Q"}, ["not a format"]),
    ],
)
def test_refusals(rows, options, words):
    with refused(*words):
        cohort(rows, **options)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "Set --origin to the column"),
        (["--origin", "born"], "as in --unit days or --unit years."),
        (["--origin", "born", "--unit", "days", "--date-format", "%d"], "--date-format must be"),
    ],
)
def test_the_shell_names_flags(tmp_path, flags, words):
    TEXT.to_csv(tmp_path / "a.csv", index=False)
    result = shell("curve", tmp_path / "a.csv", "--time", "left", *flags, status=2)
    assert words in " ".join(result.stderr.split())


def test_from_a_file_of_dates_to_a_curve(tmp_path):
    path = tmp_path / "cohort.csv"
    path.write_text(
        "Cohort\nvu le;décès\n" + "".join(f"01/01/2003;0{d}/01/2003\n" for d in "246"), "utf-8"
    )
    command = ["curve", str(path), "--time", "décès", "--origin", "vu le", "--unit", "days"]
    refusal = shell(*command, status=2)
    assert "lines 3, 4 and 5. Set --date-format %d/%m/%Y" in " ".join(refusal.stderr.split())
    options = {"origin": "vu le", "unit": "days", "date_format": "%d/%m/%Y"}
    curve = js.survival_curve(js.read_table(path), time="décès", **options)
    assert curve.median() == 3
    assert "days since 'vu le'" in " ".join(str(curve).split())
