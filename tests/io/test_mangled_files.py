"""Seeded damage to a file, followed as far as a model's times and covariates."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from jaxsurv.io.tables.files import read_lines
from jaxsurv.io.tables.options import FileOptions
from tests.design.test_formula import design
from tests.io.test_binary_files import mangled

TRIES = 60
ROWS = pd.DataFrame(
    {
        "id": np.arange(12),
        "born": pd.date_range("1930-01-13", periods=12, freq="367D").strftime("%d/%m/%Y"),
        "left": pd.date_range("2001-05-31", periods=12, freq="100D").strftime("%Y-%m-%d"),
        "age": np.arange(12) + 50,
        "days": np.arange(12) * 37 + 5,
        "status": ["dead", "alive"] * 6,
        "dose": np.arange(12) / 4 + 0.5,
        "arm": ["a", "b", "c, d"] * 4,
    }
)
OUTCOME = {"event": "status", "event_value": "dead", "missing": "drop"}
CLOCKS = {
    "dates": Roles("left", origin="born", unit="years", **OUTCOME),
    "arithmetic": Roles("age + days / 365.25", entry="age", **OUTCOME),
}
STRAYS = ["", "NA", ".", "?", "-", "inf", "1e999", "1,5", "1.5", "1 000", "TRUE", "9" * 400, '"']
STRAYS += ["31/02/1950", "01/01/50", "0000-00-00", "9999-12-31", "2001-05-31T25:00Z", "\u0663"]


def model_rows(path, roles):
    """Each line's time, event and dose; None if refused. Also the rows left out, and warnings."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", js.DataWarning)
        try:
            cohort = read_cohort(read_lines(path, FileOptions()), roles, covariates=["dose", "arm"])
            matrix = design("dose + arm", cohort.frame).matrix
        except js.DataError:
            return None, 0, []
    assert np.isfinite(matrix).all()
    assert np.isfinite(cohort.time).all()
    values = np.column_stack([cohort.time, cohort.event, matrix[:, 0]])
    return pd.DataFrame(values, cohort.frame.index), sum(cohort.left_out.values()), warned


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}], ids=["commas", "semicolons"])
def test_damaged_bytes_end_in_finite_numbers_or_our_error(tmp_path, clock, style):
    path, rng = tmp_path / "a.csv", np.random.default_rng(0)
    raw, refusals = ROWS.to_csv(index=False, **style).encode(), 0
    for _ in range(TRIES):
        path.write_bytes(mangled(raw, rng, b',;"\n .1-/'))
        refusals += model_rows(path, CLOCKS[clock])[0] is None
    assert 0 < refusals < TRIES


@pytest.mark.parametrize("clock", CLOCKS)
def test_one_stray_cell_changes_and_loses_no_other_row_in_silence(tmp_path, clock):
    path, rng, compared = tmp_path / "a.csv", np.random.default_rng(0), 0
    ROWS.to_csv(path, index=False)
    clean = model_rows(path, CLOCKS[clock])[0]
    for _ in range(TRIES):
        rows, row = ROWS.astype(str), rng.integers(len(ROWS))
        rows.iloc[row, rng.integers(rows.shape[1])] = str(rng.choice(STRAYS))
        rows.to_csv(path, index=False)
        found, left_out, warned = model_rows(path, CLOCKS[clock])
        if found is not None and not warned:
            compared += 1
            assert len(found) + left_out == len(ROWS)
            others = clean.index.drop(row + 2)
            pd.testing.assert_frame_equal(found.loc[others], clean.loc[others], check_exact=True)
    assert compared > TRIES / 4
