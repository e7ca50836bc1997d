"""Names in any case, and columns of every library's types."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import jaxsurv as js
from jaxsurv import core
from jaxsurv.design.formula.matrix import build_design
from jaxsurv.design.formula.parse import parse_formula
from jaxsurv.design.reading import read_cohort
from jaxsurv.design.roles import Roles
from tests.frames import refused

LONG = [10**17 + 1, 10**17 + 2, 10**17 + 3]


def model(rows, formula, roles):
    parsed = parse_formula(formula, list(rows.columns))
    cohort = read_cohort(rows, roles, covariates=parsed.columns)
    design = build_design(parsed, cohort.frame)
    return cohort.time.tolist(), cohort.event.tolist(), design.terms, design.matrix.tolist()


def test_names_match_in_any_case():
    clean = pd.DataFrame({"time": [3, 4, 5], "died": [1, 0, 1], "arm": [*"aba"]})
    expected = model(clean, "arm", Roles("time + 1", "died"))
    assert model(clean.rename(columns=str.title), "arm", Roles("time + 1", "died")) == expected
    with refused("Both 'time' and 'Time'"):  # or the outcome could enter the formula
        model(clean, "Time", Roles("time"))


def test_case_tells_columns_apart_where_nothing_else_does():
    rows = pd.DataFrame({"Time": [3, 4], "TIME": [5, 6]})
    assert read_cohort(rows, Roles("TIME")).time.tolist() == [5, 6]
    with refused("'Time' and 'TIME'"):
        read_cohort(rows, Roles("time"))


@pytest.mark.parametrize("kind", [pa.date32(), pa.date64(), pa.timestamp("ms")])
def test_arrow_columns_give_numpys_result(kind):
    def dates(*days):
        return pa.array([datetime.date(2001, 1, day) for day in days]).cast(kind)

    table = pa.table(
        {
            "born": dates(1, 2, 3, 4, 5, 6),
            "left": dates(9, 8, 20, 21, 22, 23),
            "died": [True, False, True, None, True, False],
            "arm": [*"bacaba"],
            "dose": [Decimal("1.5"), Decimal(2), Decimal(3), Decimal(1), Decimal(1), Decimal(7)],
            "x": [0.5, 1, 2, 3, np.nan, 4],
        }
    )
    roles = Roles("left", "died", origin="born", unit="days", missing="drop")
    plain = table.to_pandas(date_as_object=False).astype({"dose": float})
    typed = table.to_pandas(types_mapper=pd.ArrowDtype).set_axis([7] * 6)
    expected = model(plain, "arm + dose + x", roles)
    assert expected[0] == [8, 6, 17, 17]
    assert model(typed, "arm + dose + x", roles) == expected
    assert model(plain.convert_dtypes(), "arm + dose + x", roles) == expected


@pytest.mark.parametrize("source", ["polars", "arrow", "parquet"])
@pytest.mark.parametrize("kind", ["Int64", "UInt64"])
def test_long_identifiers_beside_a_gap_stay_apart(tmp_path, source, kind):
    pl = pytest.importorskip("polars")
    rows = pl.DataFrame(
        {"t": [1, 2, 3, 4], "id": pl.Series([*LONG, None], dtype=getattr(pl, kind))}
    )
    if source == "arrow":
        rows = rows.to_pandas(use_pyarrow_extension_array=True)
    elif source == "parquet":
        rows.write_parquet(tmp_path / "a")
        rows = js.read_table(tmp_path / "a")
    assert read_cohort(rows, Roles("t", cluster="id", missing="drop")).units == 3


def test_identifiers_that_floats_have_merged_get_a_warning():
    with pytest.warns(js.DataWarning, match="'id' has identifiers too long"):
        read_cohort(pd.DataFrame({"t": 1, "id": np.array(LONG, float)}), Roles("t", cluster="id"))


@pytest.mark.parametrize("labels", [LONG, [0, 2**32, 2**33], [-(2**40), 0, 2**40]])
@pytest.mark.parametrize("kind", [list, np.array, pd.Series])
def test_the_core_keeps_long_identifiers_apart_in_32_bits(labels, kind):
    y, event = np.arange(6.0), np.ones(6)
    assert core.Sample(y, y, event, cluster=kind(labels * 2)).cluster.tolist() == [0, 1, 2] * 2
    long, short = (core.product_limit(y, event, cluster=kind(c * 2)) for c in (labels, [0, 1, 2]))
    np.testing.assert_array_equal(long.se, short.se)
    assert long.se[0] > 0


@pytest.mark.parametrize(
    ("levels", "terms"), [(None, ["g[T.2]", "g[T.3]"]), ([*"231"], ["g[T.3]", "g[T.1]"])]
)
def test_a_polars_factor_has_one_reference_level(tmp_path, levels, terms):
    pl = pytest.importorskip("polars")
    kind = pl.Categorical if levels is None else pl.Enum(levels)
    rows = pl.DataFrame({"t": [1, 2, 3], "g": pl.Series([*"312"], dtype=kind)})
    rows.write_parquet(tmp_path / "a")
    assert model(rows, "g", Roles("t"))[2] == terms
    assert model(js.read_table(tmp_path / "a"), "g", Roles("t")) == model(rows, "g", Roles("t"))


def test_a_spreadsheets_error_in_a_frame_is_no_level():
    with refused("missing", "'g' in row 1"):
        model(pd.DataFrame({"t": [1, 2, 3], "g": ["a", "#REF!", "b"]}), "g", Roles("t"))
