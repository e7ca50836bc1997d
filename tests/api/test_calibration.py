"""`calibration`."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxsurv as js
from tests import designs, slow
from tests.frames import CENSORED, DELAYED, as_frame, refused

ROWS, MODELS = designs.scored(np.random.default_rng(0), 1000, np.array([0.5]), -1.0)
FRAME = as_frame(ROWS)
RIGHT = MODELS[0, :, 0]
WINDOW = {"at": np.exp(0.5), "given": np.exp(-1)}


def test_each_group_has_its_own_curve():
    found = js.calibration(FRAME, RIGHT, **WINDOW, **DELAYED, groups=3, alpha=0.01)
    table, inside = found.table, np.flatnonzero((ROWS.y > -1) & (ROWS.entry < 0.5))
    assert np.ptp(table["rows"]) <= 1
    groups = np.split(inside[np.argsort(RIGHT[inside])], np.cumsum(table["rows"]))
    assert not len(groups.pop())
    for group, observed in zip(map(ROWS.take, groups), table["observed"], strict=True):
        rows = group.y, group.event, group.entry, np.ones(len(group.y))
        assert observed == pytest.approx(slow.curve(0.5, *rows, start=-1)[0])
    assert "99% interval" in repr(found)
    points = found.plot(ax=Figure().add_subplot()).lines[-1].get_xydata()
    assert_allclose(points, table[["predicted", "observed"]])


def test_the_intervals_hold_a_true_models_predictions_and_not_a_wrong_ones():
    rng, held = np.random.default_rng(2), []
    for _ in range(20):
        rows, models = designs.scored(rng, 1000, np.array([0.5]), -1.0)
        frame = as_frame(rows)
        tables = (js.calibration(frame, own, **WINDOW, **DELAYED, groups=3).table for own in models)
        held.append([one["predicted"].between(one["lower"], one["upper"]) for one in tables])
    right, wrong = np.mean(held, axis=(0, 2))
    assert wrong < 0.5
    assert right > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60)


def test_a_groups_mean_prediction_is_the_populations():
    """The rows that enter late have the better predictions, and would raise a plain mean."""
    everyone = designs.scored(np.random.default_rng(1), 10**5, np.array([0.5]), -1.0, seen=False)[1]
    found = js.calibration(FRAME, RIGHT, **WINDOW, **DELAYED, groups=1).table["predicted"].item()
    plain = RIGHT[(ROWS.y > -1) & (ROWS.entry < 0.5)].mean()
    assert abs(found - everyone[0].mean()) < abs(plain - everyone[0].mean()) / 2


def test_predictions_stay_with_their_rows_and_ties_stay_together():
    polars = pytest.importorskip("polars")
    rounded, gappy = RIGHT.round(), FRAME.assign(exit=FRAME["exit"].mask(FRAME.index < 5))
    wanted = js.calibration(FRAME[5:], rounded[5:], at=1, **CENSORED).table
    assert wanted["predicted"].tolist() == [0, 1]
    for frame in (gappy.set_axis([0] * 1000), polars.DataFrame(gappy.to_dict("list"))):
        found = js.calibration(frame, rounded, at=1, **CENSORED, missing="drop")
        pd.testing.assert_frame_equal(found.table, wanted)


def test_a_group_that_is_not_followed_all_the_way_says_so():
    frame = pd.DataFrame(
        {"entry": [0, 3, 3, 0, 0], "exit": [2, 4, 9, 4, 9], "died": [0, 1, 0, 1, 0]}
    )
    with pytest.warns(js.DataWarning, match="In group 1, no row is at risk"):
        found = js.calibration(frame, [0.1] * 3 + [0.9] * 2, at=5, given=0, **DELAYED)
    assert_allclose(found.table["observed"], [np.nan, 0.5])
    frame = pd.DataFrame(
        {"entry": [0] * 2 + [2] * 30, "exit": [1] + [9] * 31, "died": [1] + [0] * 31}
    )
    with pytest.warns(js.DataWarning, match="very few rows at risk"):
        js.calibration(frame, [0.5] * 32, at=5, given=0, **DELAYED)


def test_mistakes_are_named():
    with refused("needs given"):
        js.calibration(FRAME, RIGHT, at=1, **DELAYED)
    with refused("must come after"):
        js.calibration(FRAME, RIGHT, at=1, given=2, **DELAYED)
    with refused("(999,)", "1,000 rows"):
        js.calibration(FRAME, RIGHT[1:], at=1, **CENSORED)
    with refused("label their rows differently"):
        js.calibration(FRAME, pd.Series(RIGHT)[::-1], at=1, **CENSORED)
    with refused("row 3.", 'tail="flat"'):
        js.calibration(FRAME, np.where(FRAME.index == 3, np.nan, RIGHT), at=1, **CENSORED)
