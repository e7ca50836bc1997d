"""Times given as arithmetic on columns."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import jaxsurv as js
from jaxsurv.cli import app
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from tests.frames import refused

ROWS = pd.DataFrame(
    {"age": [60, 70], "fu.days": [730.5, 0], "in months": [6, 18], "sex": ["F", "M"]}
)


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize(
    ("time", "expected"),
    [
        ("age + fu.days/365.25", [62, 70]),
        ("(12*age + `in months`) / 1.2e1", [60.5, 71.5]),
        ("age - 50 - age / 10 / 2", [7, 16.5]),
    ],
)
def test_values(library, time, expected):
    rows = pytest.importorskip(library).DataFrame(ROWS.to_dict("list"))
    assert_allclose(read_cohort(rows, Roles(time)).time, expected)
    assert list(rows.columns) == list(ROWS)


def test_a_column_of_that_name_wins():
    assert read_cohort(ROWS.assign(**{"age + 1": 5}), Roles("age + 1")).time.tolist() == [5, 5]


@pytest.mark.parametrize(
    ("time", "words"),
    [
        ("age + fu.day", ["uses 'fu.day'", "Did you mean 'fu.days'"]),
        ("age-1", ["no column 'age-1'"]),
        ("fu / days", ["Did you mean 'fu.days'"]),
        ("age / fu.days", ["not a finite number in row 1"]),
        ("age + sex", ["'sex' must hold numbers"]),
        ("age + in months", ["backticks"]),
        ("age ** 2", ["+ - * /"]),
        ("age + print(1)", ["+ - * /"]),
        ("age + 'a'", ["+ - * /"]),
        ("(" * 240 + "age + 1" + ")" * 240, ["+ - * /"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(time, words):
    with refused(*words):
        read_cohort(ROWS, Roles(time))


def test_a_gap_is_traced_to_its_own_column():
    rows = ROWS.assign(age=[np.nan, 70])
    with refused("column 'age' in row 0"):
        read_cohort(rows, Roles("age + 1"))
    with pytest.warns(js.DataWarning, match="censored_at"):
        cohort = read_cohort(rows, Roles("age + 1", missing="drop"))
    assert cohort.left_out == {"missing 'age'": 1}


def test_flchain_as_r_saves_it_with_age_as_the_time_scale(tmp_path):
    whole, path = js.datasets.load("flchain"), tmp_path / "flchain.csv"
    whole.drop(columns="exit").to_csv(path, na_rep="NA")

    def run(time, *flags):
        roles = ["--time", time, "--event", "death", "--entry", "age"]
        return CliRunner().invoke(app, ["curve", str(path), *roles, *flags])

    time = "age + futime / 365.25"
    assert f'--time "{time.replace("futime", "days")}"' in " ".join(run("futime").stderr.split())
    lines = np.flatnonzero(whole["futime"] == 0) + 2
    assert "lines {}, {} and {}.".format(*lines) in " ".join(run(time).stderr.split())
    median = json.loads(run(time, "--missing", "drop", "--json").stdout)["median"]["all"]
    expected = js.survival_curve(whole, time="exit", event="death", entry="age", missing="drop")
    assert median == pytest.approx(expected.median(), abs=1e-6)  # exit has six decimals
