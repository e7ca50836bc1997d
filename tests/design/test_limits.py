"""Inputs that are too large, and names that are nearly right."""

import tracemalloc
from unicodedata import normalize

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.design.formula.parse import parse_formula
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from jaxsurv.io import limits
from tests.design.test_formula import design
from tests.frames import refused

NAMES = [f"x{place}" for place in range(600)]
ROWS = pd.DataFrame(np.random.default_rng(0).random((300, 600)), columns=NAMES).assign(
    **{name: pd.Categorical(np.arange(300) % 150) for name in "abc"}
)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("C(x0)", ["'x0' has 300 different labels"]),
        ("a*b*c", ["3,374,999 slopes", "'a' has 150 levels"]),
        ("a:b", ["22,499 slopes"]),
        ("bs(x0, df=50):cr(x1, df=50)", ["2,500 slopes"]),
        ("bs(x0, df=10**6)", ["df must be", "limit of 50"]),
        ("cr(x0, 1000000)", ["limit of 50"]),
        ("poly(x0, 1000*1000)", ["degree must be"]),
        (f"({'+'.join(NAMES[:20])})**20", ["too many terms"]),
        (f"({'+'.join(NAMES[:20])})**6", ["too many terms"]),
        ("*".join(NAMES[:30]), ["too many terms"]),
        (":".join(NAMES[:9]), ["9 parts"]),
        ("+".join(NAMES), ["600 terms"]),
        ("x0" + " + x0" * 5000, ["characters"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_huge_models_are_refused_in_little_memory(formula, words):
    tracemalloc.start()
    try:
        with refused(*words):
            design(formula, ROWS)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_large_real_models_are_accepted():
    assert design("+".join(NAMES[:500]), ROWS).matrix.shape == (300, 500)
    assert len(parse_formula(f"({'+'.join(NAMES[:14])})**3", NAMES).terms) == 1 + 14 + 91 + 364


def test_ten_million_rows_of_five_covariates_are_accepted():
    rows = pd.DataFrame(np.broadcast_to(2.0, (10**7, 6)), columns=["exit", *NAMES[:5]], copy=False)
    cohort = read_cohort(rows, Roles("exit"), covariates=NAMES[:5])
    assert design("+".join(NAMES[:5]), cohort.frame).matrix.shape == (10**7, 5)


def test_too_many_rows_or_cells():
    rows = pd.DataFrame(np.broadcast_to(1.0, (10**9, 1)), columns=["exit"], copy=False)
    with refused("1,000,000,000 rows"):
        read_cohort(rows, Roles("exit"))
    with refused("2,000,000 rows by 199 slopes", "cells"):
        design("g", pd.DataFrame({"g": pd.Categorical(np.arange(2 * 10**6) % 200)}))


def test_too_large_files(tmp_path, monkeypatch):
    path = tmp_path / "wide.csv"
    path.write_text("a," * 60_000 + "a\n1\n")
    with refused("60,001 columns"):
        js.read_table(path)
    monkeypatch.setattr(limits, "MOST_FILE_BYTES", 1000)
    with refused("bytes, and the limit is 1,000"):
        js.read_table(path)


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize(("stored", "typed"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_names_with_spaces_and_accents(library, stored, typed):
    columns = {"durée de vie": [3, 4], "âgé": [50.0, 60.0]}
    frame = pytest.importorskip(library).DataFrame
    rows = frame({normalize(stored, name): values for name, values in columns.items()})
    parsed = parse_formula(normalize(typed, "log(âgé)"), list(rows.columns))
    cohort = read_cohort(rows, Roles(normalize(typed, "durée de vie")), covariates=parsed.columns)
    assert cohort.time.tolist() == [3, 4]
    recipe = design(parsed.text, cohort.frame).spec
    assert recipe.matrix(frame({normalize(typed, "âgé"): [1]}))[0].tolist() == [[0]]
    assert read_cohort(rows, Roles("DURÉE DE VIE")).time.tolist() == [3, 4]
    with refused(f"Did you mean {normalize(stored, 'durée de vie')!r}"):
        read_cohort(rows, Roles("Duree_de_vie"))
