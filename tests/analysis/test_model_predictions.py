"""Predictions with strata, an offset, paths and a changing scale, against curves made by hand."""

import csv
import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxsurv as js
from tests import predicting
from tests.frames import DELAYED, refused, shell
from tests.predicting import NEW, PATHS

pytestmark = pytest.mark.filterwarnings("ignore:The data barely identify")

GIVEN, TIMES, HORIZON, SHARES = 0.9, np.array([0.5, 1.2, 2.0]), 2.0, (0.2, 0.4)


def slow_steps(entry, exit, died, weights):
    """The product-limit curve of times that are all on one row's own clock, from `GIVEN` on."""
    entry, exit, died, weights = map(np.asarray, (entry, exit, died, weights))
    times = np.unique(exit[died & (exit > GIVEN)])
    hazards = [
        weights[died & (exit == t)].sum() / weights[(entry < t) & (t <= exit)].sum() for t in times
    ]
    return times, np.cumprod(1 - np.array(hazards))


def assert_follows(fit, new, label, times, levels):
    found = fit.predict_survival(new, TIMES, given=GIVEN).loc[label]
    assert_allclose(found, np.append(1, levels)[np.searchsorted(times, TIMES, "right")])
    for q in SHARES:
        assert_allclose(fit.predict_quantile(new, q, given=GIVEN)[label], times[levels < 1 - q][0])
    area = np.diff([0, *times[times < HORIZON], HORIZON]) @ [1, *levels[times < HORIZON]]
    assert_allclose(fit.predict_restricted_mean(new, HORIZON, given=GIVEN)[label], area)


def test_each_row_follows_its_own_stratum_and_offset():
    rows, fit = predicting.stratified()
    for label, row in NEW.iterrows():
        own = rows[rows["centre"] == row["centre"]]
        fitted = (row[["x", "arm"]].astype(float) - own[["x", "arm"]]) @ fit.coef
        stretch = np.exp(fitted + row["dose"] - own["dose"])
        steps = slow_steps(own["entry"] * stretch, own["exit"] * stretch, own["died"], own["w"])
        assert_follows(fit, NEW, label, *steps)
    with refused("'dose'"):
        fit.predict_quantile(NEW.drop(columns="dose"))
    with refused("'centre'", "row 'q'", "missing"):
        fit.predict_quantile(NEW.assign(centre=["north", None, "north"]))


@pytest.mark.parametrize("centre", ["tiny", "elsewhere"])
def test_a_small_or_unknown_stratum_has_no_curve(centre):
    with refused(f"'{centre}'", "row 'r'", "under 10 events", "'north' and 'south'"):
        predicting.stratified()[1].predict_survival(
            NEW.assign(centre=["north", "south", centre]), 1
        )


def test_a_stratums_curve_starts_and_varies_as_if_it_stood_alone():
    rows, fit = predicting.stratified()
    source = fit._record.predictor.source
    fitted = (rows[["x", "arm"]] - source.baseline.centre) @ fit.coef + rows["dose"]
    for (label,), curve in zip(source.baseline.strata, source.baseline.curves, strict=True):
        own = rows.assign(fitted=fitted)[rows["centre"] == label]
        entry, exit = (np.log(own[end].to_numpy()) - own["fitted"] for end in ("entry", "exit"))
        start = predicting.slow_start(entry.to_numpy(), exit.to_numpy(), own["died"].to_numpy())
        assert_allclose([curve.start, curve.end], [start, exit.max()])
    # At a stratum's own mean, nearly all of the error is that of its product-limit curve.
    for label, own in rows[rows["centre"] != "tiny"].groupby("centre"):
        typical = pd.DataFrame([own[["x", "arm", "dose"]].mean()]).assign(centre=label)
        stretch = np.exp(fitted[own.index].mean() - fitted[own.index])
        moved = own.assign(entry=own["entry"] * stretch, exit=own["exit"] * stretch)
        se = js.survival_curve(moved, **DELAYED, weights="w", start=GIVEN).at(1.6)["se"].item()
        found = fit.predict_survival(typical, 1.6, given=GIVEN, intervals=True)
        assert (found["upper"] - found["lower"]).iloc[0, 0] / 3.92 == pytest.approx(se, rel=0.3)


def test_pairs_give_ratios_but_no_curves(tmp_path):
    rows = predicting.stratified()[0].assign(pair=lambda rows: np.arange(len(rows)) // 2 + 7000)
    with predicting.any_warnings():
        fit = js.aft(rows, "x + arm", **DELAYED, weights="w", strata="pair")
    fit.save(tmp_path / "fit.json")
    assert '"curves": []' in (tmp_path / "fit.json").read_text()
    for one in (fit, js.load_fit(tmp_path / "fit.json")):
        with refused("No stratum of 'pair'", "10 events"):
            one.predict_quantile(rows[:2])
        ratio = one.time_ratios(rows[:1].assign(x=0, arm=1), pd.DataFrame({"x": [0], "arm": 0}))
        assert_allclose(ratio["estimate"], np.exp(fit.coef["arm"]))


def slow_clock(path, coef, times):
    """The integral of the rate, where the first row reaches back to 0 and the last never ends."""
    path = path.sort_values("entry")
    begins = np.append(0, path["entry"][1:])
    spent = np.clip(np.asarray(times)[:, None] - begins, 0, np.diff(begins, append=np.inf))
    return spent @ np.exp(-path[coef.index] @ coef)


def test_a_path_follows_its_accumulated_clock():
    rows, fit = predicting.varying()
    ends = ["entry", "exit"]
    for _, own in (rows := rows.copy()).groupby("id"):
        rows.loc[own.index, ends] = np.column_stack(
            [slow_clock(own, fit.coef, own[e]) for e in ends]
        )
    for label, path in PATHS.groupby("id"):
        own, knots = (
            rows[rows["centre"] == path["centre"].iloc[0]],
            [0, *sorted(path["entry"]), 1e6],
        )
        entry, exit = (np.interp(own[e], slow_clock(path, fit.coef, knots), knots) for e in ends)
        assert_follows(fit, PATHS, label, *slow_steps(entry, exit, own["died"], own["w"]))
    found = fit.predict_quantile(pl.from_dict(PATHS.to_dict("list")), given=GIVEN)
    assert (found.index.name, list(found.index)) == ("id", ["late", "never", "twice"])


def test_a_path_that_never_changes_is_a_plain_row():
    fit, options = predicting.varying()[1], {"given": GIVEN, "intervals": True}
    split = pd.concat([NEW.assign(id=NEW.index, entry=entry) for entry in (1.1, 0.4, 1.7)])
    for ask in (
        lambda new: fit.predict_survival(new, TIMES, **options),
        lambda new: fit.predict_quantile(new, 0.4, **options),
        lambda new: fit.predict_restricted_mean(new, HORIZON, **options),
        lambda new: fit.time_ratios(new, NEW[:1]),
    ):
        assert_frame_equal(ask(split).rename_axis(None), ask(NEW), rtol=1e-9)


def test_rows_split_with_constant_covariates_predict_as_the_whole_rows_do():
    rows, options = (
        predicting.stratified()[0][:125],
        {**DELAYED, "weights": "w", "strata": "centre"},
    )
    rows = rows.assign(id=rows.index, middle=(rows["entry"] + rows["exit"]) / 2)
    parts = [rows.assign(exit=rows["middle"], died=False), rows.assign(entry=rows["middle"])]
    with predicting.any_warnings():
        whole = js.aft(rows, "x + arm", **options)
        split = js.aft(pd.concat(parts), "x + arm", **options, subject="id")
    found = [
        fit.predict_survival(NEW, TIMES, given=GIVEN, intervals=True) for fit in (whole, split)
    ]
    assert_frame_equal(*found, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda p: p.drop(columns="entry"), ["'id'", "need 'entry'", "remove 'id'"]),
        (lambda p: p.assign(entry=p["entry"].replace(1.3, 0)), ["same 'entry'", "rows 0 and 2"]),
        (lambda p: p.assign(entry=p["entry"] - 0.1), ["negative", "rows 1 and 2"]),
        (lambda p: p.assign(entry=p["entry"].replace(1.3, np.nan)), ["'entry' in row 0"]),
        (lambda p: p.assign(id=p["id"].replace("never", "")), ["'id' in row 1"]),
        (
            lambda p: p.assign(centre=["north"] * 5 + ["south"]),
            ["stratum", "'twice'", "3, 4 and 5"],
        ),
        (lambda p: p.assign(age=p["entry"]), ["'age' changes", "id = 'late'", "rows 0 and 2"]),
    ],
)
def test_a_bad_path_is_refused(change, words):
    with refused(*words):
        predicting.varying()[1].predict_quantile(change(PATHS.assign(age=GIVEN)), given="age")


def slow_scaled_steps(row):
    rows, fit = predicting.scaled()
    pivot, gamma = fit._record.context.fit.pivot, fit.scale["coef"]
    centres = [
        pivot.centre + (one[["x", "arm"]].astype(float) - pivot.mean[:2]) @ fit.coef
        for one in (rows, row)
    ]
    stretch = np.exp((row[gamma.index].astype(float) - rows[gamma.index]) @ gamma)
    entry, exit = (
        np.exp(centres[1] + (np.log(rows[end]) - centres[0]) * stretch) for end in ("entry", "exit")
    )
    return slow_steps(entry, exit, rows["died"], rows["w"])


def test_a_changing_scale_stretches_each_rows_curve_and_so_its_ratios():
    fit, quantiles = predicting.scaled()[1], []
    for label, row in NEW.iterrows():
        times, levels = slow_scaled_steps(row)
        assert_follows(fit, NEW, label, times, levels)
        quantiles.append([times[levels < 1 - q][0] for q in SHARES])
    ratios = fit.time_ratios(NEW, NEW[:1], SHARES, given=GIVEN)
    assert_allclose(ratios["estimate"], np.array(quantiles) / quantiles[0])
    assert_allclose(ratios.loc["p"], 1)
    others = ratios[1:]
    assert ((others["lower"] < others["estimate"]) & (others["estimate"] < others["upper"])).all(
        axis=None
    )
    assert (
        fit.time_ratios(NEW, NEW[:1], 0.4, given=GIVEN, alpha=0.5)["upper"][1:]
        .lt(others["upper"][[0.4]])
        .all(axis=None)
    )
    with pytest.warns(js.DataWarning, match="not the time given"):
        fit.time_ratios(NEW, NEW[:1], given=1e-4)


def test_a_constant_ratio_is_the_usual_one():
    fit, reference = predicting.stratified()[1], NEW[:1].drop(columns="centre")
    found = fit.time_ratios(NEW[:1].assign(arm=1), reference, alpha=0.1)
    usual = fit.summary(alpha=0.1, kind="normal").loc["arm", "time_ratio":]
    assert_allclose(found.iloc[0].unstack().T, [usual] * 3)
    assert_allclose(fit.time_ratios(NEW[:1].assign(dose=1), reference), np.e)
    medians = fit.predict_quantile(NEW, given=GIVEN)
    across = fit.time_ratios(NEW, NEW[:1], 0.5, given=GIVEN)["estimate", 0.5]
    assert_allclose(across, medians / medians["p"])
    within = fit.time_ratios(NEW, reference, 0.5, given=GIVEN)["estimate", 0.5]
    moved = NEW[["centre"]].assign(**reference.iloc[0])
    assert_allclose(within, medians / fit.predict_quantile(moved, given=GIVEN))
    with refused("one row, not 3"):
        fit.time_ratios(NEW, NEW)
    with refused("reference", "'x'"):
        fit.time_ratios(NEW, reference.drop(columns="x"))
    with refused("q", "50"):
        fit.time_ratios(NEW, reference, [0.5, 50])


@pytest.mark.parametrize("name", predicting.FITS)
def test_a_loaded_or_pickled_fit_is_the_same_fit(tmp_path, name):
    fit = predicting.FITS[name]()[1]
    fit.save(tmp_path / "fit.json")
    loaded, text = js.load_fit(tmp_path / "fit.json"), (tmp_path / "fit.json").read_text()
    assert (repr(loaded), "tiny" in text, '"version": 3' in text) == (repr(fit), False, True)
    assert loaded.scale is None if fit.scale is None else loaded.scale.equals(fit.scale)
    assert_allclose(predicting.answers(loaded), predicting.answers(fit), rtol=0.005)
    np.testing.assert_array_equal(
        predicting.answers(pickle.loads(pickle.dumps(fit))), predicting.answers(fit)
    )
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == text
    for curve, stored in zip(
        *(one._record.predictor.source.baseline.curves for one in (fit, loaded)), strict=True
    ):
        assert not np.isin(stored.residuals, curve.residuals).any()


def test_paths_are_drawn_and_printed_by_subject(tmp_path):
    fit, paths = (
        predicting.varying()[1],
        PATHS.replace({"late": "007", "never": "010", "twice": "020"}),
    )
    ax = fit.plot_survival(paths, given=GIVEN)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["007", "010", "020"]
    times, drawn = ax.lines[0].get_data()
    assert_allclose(drawn, fit.predict_survival(paths, times, given=GIVEN).iloc[0])

    fit.save(tmp_path / "fit.json")
    paths.to_csv(tmp_path / "new.csv", index=False)
    NEW[:1].to_csv(tmp_path / "reference.csv", index=False)
    files = tmp_path / "fit.json", tmp_path / "new.csv", "--ratio-to", tmp_path / "reference.csv"
    result = shell("predict", *files, "--given", GIVEN, "--quantile", 0.4, "--intervals")
    printed = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [row["id"] for row in printed] == ["007", "010", "020"]
    ratios = fit.time_ratios(paths, NEW[:1], 0.4, given=GIVEN)
    columns = [f"time_ratio_0.4{end}" for end in ("", "_lower", "_upper")]
    assert_allclose([[float(row[name]) for name in columns] for row in printed], ratios, rtol=0.005)
