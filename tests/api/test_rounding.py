"""`rounded_to`, and the warnings of times that need it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxsurv as js
from jaxsurv.design.rounding import grid_unit
from tests.designs import SLOPES
from tests.frames import CENSORED, DELAYED
from tests.interval_designs import rare_events, rounded

ROUNDED = DELAYED | {"rounded_to": 1}
ROWS = rounded(np.random.default_rng(0), 400, entries=True)


def test_gehan_fits_the_intervals_whatever_the_seed():
    first, other = (js.aft(ROWS, "x0 + x1", **ROUNDED, seed=seed) for seed in (1, 2))
    assert_frame_equal(first.summary(), other.summary(), check_exact=True)
    assert (abs(first.coef - SLOPES[:2]) < 3 * first.se).all()
    starts = np.maximum(ROWS["exit"] - 1, ROWS["entry"])
    rows = ROWS.assign(
        lower=starts.where(ROWS["died"], (starts + ROWS["exit"]) / 2),
        upper=ROWS["exit"].where(ROWS["died"]),
    )
    by_hand = js.aft(rows, "x0 + x1", time="lower", upper="upper", entry="entry")
    assert_frame_equal(first.summary(), by_hand.summary())


@pytest.mark.parametrize("options", [{"method": "logrank"}, {"strata": "x0"}, {"scale": "x1"}])
def test_other_fits_spread_the_times_by_their_seed(options):
    first, again, other = (js.aft(ROWS, "x1", **ROUNDED, **options, seed=s) for s in (1, 1, 2))
    assert first.coef.item() == again.coef.item() != other.coef.item()
    assert "spread" in str(first)


def test_what_needs_risk_sets_works_on_spread_times(tmp_path):
    rows = js.datasets.load("channing")
    fit, logrank = (
        js.aft(rows, "sex", **DELAYED, rounded_to=12, method=name) for name in ("gehan", "logrank")
    )
    checks = fit.check().summary()
    assert "not run" not in set(checks["status"])
    assert checks.dropna()["message"].str.contains("spread over its unit").sum() == 4
    assert fit.goodness_of_fit().p_value == checks["p_value"]["goodness of fit"]
    assert fit.independence_test().p_value == checks["p_value"]["independence of entry"]
    assert fit.error_law()["density"].max() > 0
    assert fit.score_test(fit.coef).p_value > 0.99
    ours, theirs = (one.residuals() for one in (fit, logrank))
    assert list(ours) == ["fitted", "residual", "event", "entry"]
    assert_allclose(ours["fitted"] + ours["residual"], theirs["fitted"] + theirs["residual"])
    assert_allclose(ours["fitted"], fit.coef.item() * (rows["sex"] == "Male"))
    p, other = (
        js.compare(pair).tests["p_value"].item() for pair in ([fit, logrank], [logrank, fit])
    )
    assert 0.05 < p == pytest.approx(other)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "rounded_to=12" in page
    assert "risk sets, which" not in page


def test_counted_rows_compare_with_a_fit_of_their_spread_copies():
    rows = js.datasets.load("channing")[:150].assign(n=lambda frame: 1 + frame.index % 3)
    counts = {"weights": "n", "weight_type": "frequency"}

    def tested(rows, **options):
        fits = [js.aft(rows, "sex", **ROUNDED, **options, method=m) for m in ("gehan", "logrank")]
        return js.compare(fits).slopes

    assert_allclose(tested(rows, **counts), tested(rows.loc[rows.index.repeat(rows["n"])]), 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_that_moves_a_slope_is_named_though_few_events_tie(seed):
    rows = rare_events(np.random.default_rng(seed))
    with pytest.warns(js.DataWarning, match="rounded_to"):
        plain = js.aft(rows, "x0", **CENSORED)
    cured = js.aft(rows, "x0", **CENSORED, rounded_to=1)
    assert cured.coef.item() - plain.coef.item() > plain.se.item() / 3
    assert abs(cured.coef.item() - 1) < 3 * cured.se.item()


def test_the_warning_names_the_unit_in_any_order_and_with_no_errors():
    rows = rare_events(np.random.default_rng(0)).eval("exit = exit / 4")
    found = []
    for frame, variance in (rows, "auto"), (rows[::-1], "auto"), (rows, None):
        with pytest.warns(js.DataWarning, match=r"grid of 0.25.*'x0'.*rounded_to=0.25"):
            found += js.aft(frame, "x0", **CENSORED, variance=variance).warnings
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("times", "unit"),
    [
        ([4, 10, 25, 25, 46], 3),
        (np.array([3, 8, 200, 1461]) / 365.25, 1 / 365.25),
        ([0.1 + 0.2, 0.5, 1.2], 0.1),
        (np.sqrt([2, 3, 5, 7, 11]), None),
        ([2, 2], None),
    ],
)
def test_the_grids_unit(times, unit):
    assert grid_unit(np.array(times, float)) == (unit and pytest.approx(unit))


def test_few_ends_and_few_covariate_values_are_a_doubt():
    rows = rounded(np.random.default_rng(0), 250, coins=True)
    with pytest.warns(js.DataWarning, match="only a few intervals"):
        js.aft(rows, "x0 + x1", **CENSORED, rounded_to=1)


def test_an_end_of_study_on_the_grid_is_named_and_the_remedy_works():
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    life = 6 * np.exp(0.5 * x + 0.7 * rng.normal(size=3000))
    rows = pd.DataFrame({"x": x, "exit": np.ceil(np.minimum(life, 5)), "died": life <= 5})
    with pytest.warns(js.DataWarning, match=r"censored at 5.*set their time to 5\.5"):
        js.aft(rows, "x", **CENSORED, rounded_to=1)
    mended = rows.assign(exit=rows["exit"].where(rows["died"], 5.5))
    fit = js.aft(mended, "x", **CENSORED, rounded_to=1)
    assert abs(fit.coef["x"] - 0.5) < 3 * fit.se["x"]


@pytest.mark.filterwarnings("ignore::jaxsurv.DataWarning")
def test_events_in_the_last_unit_do_not_take_a_prediction_to_zero():
    """They end after the middle of that unit, which is as far as any row is known to live."""
    rows = rounded(np.random.default_rng(0), 250, unit=0.25, coins=True)
    rows = rows.assign(died=rows["died"] & (rows["exit"] <= 4), exit=rows["exit"].clip(upper=4))
    fit = js.aft(rows, "x0", **CENSORED, rounded_to=1)
    levels = fit.predict_survival(pd.DataFrame({"x0": [0]}), [3, 4, 9]).to_numpy()[0]
    assert levels[0] > 0.4
    assert np.isnan(levels[1:]).all()


def test_an_event_at_a_closed_entry_is_exact():
    rows = pd.concat([ROWS, ROWS[:1].assign(entry=2.0, exit=2.0, died=True)], ignore_index=True)
    fit = js.aft(rows, "x0 + x1", **ROUNDED, closed_entry=True)
    assert fit.events == rows["died"].sum()
    assert (abs(fit.coef - SLOPES[:2]) < 3 * fit.se).all()
