"""Contrasts, curves of effect, and the test of non-linearity."""

import io
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxsurv as js
from tests import predicting
from tests.frames import DELAYED, refused, shell
from tests.predicting import NEW, any_warnings, cohort

ROWS = cohort(6, 250).replace({"centre": {"tiny": "south"}})
ROW = pd.DataFrame({"x": [0.2], "arm": 0, "centre": "north", "dose": 0.1})
SPLINE = "arm * centre + bs(x, df=4)"


@cache
def fitted(formula=SPLINE, **options):
    with any_warnings():
        return js.aft(ROWS, formula, **DELAYED, weights="w", **options)


@pytest.mark.parametrize("options", [{}, {"transform": "identity"}, {"variance": "bootstrap"}])
def test_a_contrast_of_one_slope_is_its_row_of_the_summary(options):
    fit, new = fitted(**options), pd.concat([ROW.assign(arm=1), ROW.assign(centre="south")])
    found = fit.contrast(new.set_axis(["arm", "centre[T.south]"]), ROW, alpha=0.1)
    assert_frame_equal(found, fit.summary(alpha=0.1)[:2], check_names=False, rtol=1e-12)
    back = fit.contrast(ROW.assign(arm=-3), ROW, alpha=0.1).iloc[0]
    assert_allclose(
        back[["coef", "lower", "upper"]], -3 * found.iloc[0][["coef", "upper", "lower"]]
    )
    assert back["p_value"] == pytest.approx(found["p_value"].iloc[0])


def test_any_contrast_is_a_combination_of_the_slopes():
    fit, new, others = fitted(), ROWS[:5], ROWS[5:10]
    apart = fit.design_matrix(new).to_numpy() - fit.design_matrix(others).to_numpy()
    found = fit.contrast(new, others)
    assert found.index.equals(new.index)
    assert_allclose(found["coef"], apart @ fit.coef)
    assert_allclose(found["se"] ** 2, np.diag(apart @ fit.cov.to_numpy() @ apart.T))
    assert found["df"].between(fit.df.min(), fit.df.max()).all()
    quantiles = fit.time_ratios(new, others[:1], 0.5).to_numpy()
    assert_allclose(fit.contrast(new, others[:1]).iloc[:, -3:], quantiles)
    assert fit.contrast(ROW, ROW).iloc[0, -3:].tolist() == [1, 1, 1]


@pytest.mark.parametrize("kind", ["normal", "score"])
def test_a_subgroups_effect_is_that_of_a_fit_with_another_reference(kind):
    found = fitted().effect("arm", by="centre", kind=kind).iloc[-1]
    assert (found["group"], found["value"], found["reference"]) == ("south", 1, 0)
    refit = fitted("arm * relevel(centre, ref='south') + bs(x, df=4)").summary(kind=kind).loc["arm"]
    ends = ["coef", "lower", "upper"]
    assert_allclose(found[ends].astype(float), refit[ends], atol=0.1 * refit["se"])


@pytest.mark.parametrize("name", predicting.FITS)
def test_every_model_has_effects_and_keeps_them_when_saved(name, tmp_path):
    fit = predicting.FITS[name]()[1]
    fit.save(tmp_path / "fit.json")
    loaded, summary = js.load_fit(tmp_path / "fit.json"), fit.summary()
    found = fit.contrast(NEW.assign(arm=1), NEW.assign(arm=0))
    assert_allclose(found, summary.loc[["arm"] * 3], rtol=1e-12)
    along = fit.effect("x", values=[-1, 2], reference=1)
    assert_allclose(along["coef"], np.array([-2, 1]) * fit.coef["x"])
    assert_frame_equal(loaded.effect("x"), fit.effect("x"))
    assert_frame_equal(loaded.contrast(NEW[2:], NEW[:1]), fit.contrast(NEW[2:], NEW[:1]))
    assert_frame_equal(loaded.table(), fit.table())


def test_an_offset_counts_and_strata_must_agree():
    fit = predicting.stratified()[1]
    found = fit.contrast(ROW.assign(arm=1, dose=0.6), ROW.drop(columns="centre"), kind="score")
    assert_allclose(found[["lower", "upper"]], fit.conf_int().loc[["arm"]] + 0.5)
    at_the_end = ROW.assign(arm=1, dose=0.1 - fit.conf_int().loc["arm", "lower"])
    assert fit.contrast(at_the_end, ROW, kind="score")["p_value"].item() == pytest.approx(
        0.05, abs=0.01
    )
    with refused("'centre' differs", "rows 'p' and 'r'", "time_ratios"):
        fit.contrast(NEW, ROW)
    with refused("'centre' has no slope", "time_ratios"):
        fit.effect("centre")


def test_an_effect_is_the_contrast_along_a_grid():
    fit = fitted("arm * cr(x, df=2) + dose:x + centre")
    found = fit.effect("x", by="arm")
    weighted = np.quantile(ROWS["x"], [0.025, 0.5, 0.975], weights=ROWS["w"], method="inverted_cdf")
    ends = found["value"].min(), found["reference"].iloc[0], found["value"].max()
    assert_allclose(ends, weighted, atol=0.05)
    dose = float(found["at"].iloc[0].removeprefix("dose = "))
    new = found.rename(columns={"value": "x", "group": "arm"}).assign(dose=dose, centre="south")
    expected = fit.contrast(new, new.assign(x=new["reference"]), kind="normal")
    assert_frame_equal(found[expected.columns], expected)
    assert (found.query("value == reference")["ratio_upper"] == 1).sum() == 2
    assert fit.effect("x", values=1, at={"dose": 0.25})["at"].item() == "arm = 0 and dose = 0.25"


def test_a_skewed_columns_defaults_are_its_own_percentiles():
    rows = ROWS.assign(skewed=np.exp(3 * ROWS["x"]))
    fit = js.aft(rows, "arm * log(skewed)", **DELAYED, weights="w")
    shares = 0.25, 0.5, 0.75
    quartiles = np.quantile(rows["skewed"], shares, weights=rows["w"], method="inverted_cdf")
    assert_allclose(fit.effect("arm", by="skewed")["group"].unique(), quartiles, rtol=0.05)


def test_the_plot_draws_the_effect():
    fit, ax = fitted(), Figure().add_subplot()
    assert fit.plot_effect("x", reference=0, ax=ax) is ax
    found = fit.effect("x", reference=0)
    assert_allclose(ax.lines[0].get_xydata(), found[["value", "time_ratio"]])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(
        [band.min(), band.max()], [found["ratio_lower"].min(), found["ratio_upper"].max()]
    )
    assert (ax.get_title("left"), ax.get_yscale()) == ("Against x = 0", "log")
    ax = fit.plot_effect("centre", ax=Figure().add_subplot())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["north", "south"]
    assert ax.get_title("left") == "Against centre = north, at arm = 0"


def test_a_file_with_no_ranges_asks_for_values():
    fit = js.load_fit(Path(__file__).parents[1] / "data" / "saved" / "1" / "gehan.json")
    with refused("saved without the range of 'x1'", "reference"):
        fit.effect("x1")
    row = pd.DataFrame({"x1": [0.5], "arm": "a"})
    expected = fit.contrast(row, row.assign(x1=0))["coef"].item()
    assert fit.effect("x1", values=0.5, reference=0)["coef"].item() == expected
    assert fit.table()["Rows"].tolist() == ["", "", "120"]


def test_a_contrast_with_an_unbounded_slope_warns():
    rows = ROWS.assign(rare=ROWS.index.isin(ROWS.index[ROWS["died"]][[1]]) | (ROWS["exit"] > 7))
    with any_warnings():
        fit = js.aft(rows, "x + rare", **DELAYED, weights="w")
    assert np.isinf(fit.conf_int().loc["rare", "upper"])
    row = ROW.assign(rare=False)
    with pytest.warns(js.DataWarning, match="do not bound the slope of 'rare'"):
        fit.contrast(row.assign(x=1, rare=True), row)
    assert np.isinf(fit.contrast(row.assign(x=1, rare=True), row, kind="score")["upper"].item())


def test_bad_requests(tmp_path):
    fit = fitted()
    fit.save(tmp_path / "fit.json")
    faults = {
        "Did you mean 'centre'": lambda: fit.effect("center"),
        "'east' is no level of 'centre'": lambda: fit.effect("centre", reference="east"),
        "covers only": lambda: fit.effect("x", values=[0, 50]),
        "values must be finite": lambda: fit.effect("x", values=["low"]),
        "the one that varies": lambda: fit.effect("x", by="x"),
        "takes one value": lambda: fit.effect("arm", at={"centre": ["north", "south"]}),
        "The reference has 2 rows": lambda: fit.contrast(ROWS[:3], ROWS[:2]),
        "The reference cannot be used": lambda: fit.contrast(ROW, ROW[["x"]]),
        "needs the rows": lambda: js.load_fit(tmp_path / "fit.json").effect("x", kind="score"),
    }
    for words, call in faults.items():
        with refused(words):
            call()


@pytest.mark.parametrize("options", [{}, {"variance": "bootstrap"}])
@pytest.mark.parametrize("curve", ["poly(x, 2)", "poly(x, 2, raw=True)", "bs(x, df=2, degree=2)"])
def test_non_linearity_is_the_test_of_the_square(curve, options):
    tests = fitted(f"arm + {curve}", **options).term_tests()
    square = fitted("arm + x + I(x**2)", **options).term_tests().iloc[-1]
    assert tests["nonlinear_df"].tolist() == [0, 1]
    assert np.isnan(tests["nonlinear_p_value"].iloc[0])
    assert tests["nonlinear_statistic"].iloc[1] ** 0.5 == pytest.approx(
        square["statistic"] ** 0.5, abs=0.05
    )


def test_non_linearity_of_an_interaction_and_of_a_real_bend():
    assert fitted("arm * ns(x, df=3)").term_tests()["nonlinear_df"].tolist() == [0, 2, 2]
    bend = np.exp(0.6 * abs(ROWS["x"]))
    with any_warnings():
        rows = ROWS.assign(entry=ROWS["entry"] * bend, exit=ROWS["exit"] * bend)
        fit = js.aft(rows, "arm + ns(x, df=3)", **DELAYED, weights="w")
    straight = fitted("arm + ns(x, df=3)").term_tests().iloc[-1]
    assert fit.term_tests()["nonlinear_p_value"].iloc[-1] < 0.01 < straight["nonlinear_p_value"]
    assert straight["p_value"] < 0.01


def test_from_the_shell(tmp_path):
    fit, saved, new = fitted(), tmp_path / "fit.json", tmp_path / "new.csv"
    fit.save(saved)
    asked = "--values", -1, "--values", 1, "--reference", 0, "--plot", tmp_path / "x.svg"
    found = pd.read_csv(io.StringIO(shell("effect", saved, "x", *asked).stdout))
    assert_frame_equal(found, fit.effect("x", values=[-1, 1], reference=0))
    assert "Against x = 0" in (tmp_path / "x.svg").read_text("utf-8")
    found = pd.read_csv(io.StringIO(shell("effect", saved, "arm", "--at", "centre=south").stdout))
    assert found["coef"].iloc[1] == pytest.approx(fit.coef["arm"] + fit.coef["arm:centre[T.south]"])
    ROWS[:3].to_csv(new, index=False)
    ROW.to_csv(tmp_path / "row.csv", index=False)
    found = pd.read_csv(io.StringIO(shell("contrast", saved, new, tmp_path / "row.csv").stdout))
    assert_allclose(found["ratio_upper"], fit.contrast(ROWS[:3], ROW)["ratio_upper"])
    assert "age=70" in shell("effect", saved, "x", "--at", "south", status=2).stderr
