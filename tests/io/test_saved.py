"""Saved fits. Those in `data/saved` were written by releases, and must never be rewritten."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxsurv as js
from jaxsurv import core
from jaxsurv.analysis.prediction.baseline import Baseline
from jaxsurv.core.estimators.registry import BY_NAME
from jaxsurv.io.saved.file import VERSION, checksum
from tests import designs, predicting
from tests.frames import DELAYED, as_frame, refused, two_arms

pytestmark = pytest.mark.filterwarnings("ignore:The data barely identify")

KEPT = Path(__file__).parents[1] / "data" / "saved"
COHORT = as_frame(designs.base(np.random.default_rng(1), 250, p=2))
NEW = pd.DataFrame({"x0": [0.0, 1.0], "x1": [0.3, -0.2], "arm": ["b", "a"]})


def answers(fit):
    options = {"given": 1.5, "intervals": True}
    parts = (
        fit.summary(),
        fit.predict_survival(NEW, [2, 4], **options),
        fit.predict_quantile(NEW, 0.4, **options),
        fit.predict_restricted_mean(NEW, 4, **options),
    )
    return [np.nan if fit.intercept is None else fit.intercept, *np.concatenate(parts, axis=None)]


def errors_apart(first, second, new, times, given=None):
    """How far two fits' predictions and their limits differ, in the first's standard errors."""
    options, apart = {"given": given, "intervals": True}, []
    for ask in (
        lambda fit: fit.predict_survival(new, times, **options),
        lambda fit: fit.predict_quantile(new, 0.4, **options),
        lambda fit: fit.predict_restricted_mean(new, max(times), **options),
    ):
        one, other = ask(first), ask(second)
        assert one["estimate"].isna().equals(other["estimate"].isna())
        se = (one["upper"] - one["lower"]) / 3.92
        apart.append([np.ravel((one[k] - other[k]) / se) for k in ("estimate", "lower", "upper")])
    return np.nan_to_num(np.abs(np.concatenate(apart, axis=1)))


def reopened(fit, folder):
    fit.save(folder / "fit.json")
    return js.load_fit(folder / "fit.json")


@pytest.mark.parametrize("name", json.loads((KEPT / "1" / "answers.json").read_text()))
@pytest.mark.parametrize("version", [1, 2])
def test_a_fit_saved_in_any_format_opens_whole(version, name):
    fit = js.load_fit(KEPT / str(version) / f"{name}.json")
    wanted = json.loads((KEPT / str(version) / "answers.json").read_text())
    assert type(fit.method) is BY_NAME[name]
    if (version, name) == (1, "adaptive"):
        assert fit.method.degree == 1
    assert_allclose(answers(fit), np.array(wanted[name], float), rtol=1e-9)
    np.testing.assert_array_equal(answers(pickle.loads(pickle.dumps(fit))), answers(fit))


@pytest.mark.parametrize("name", predicting.FITS)
def test_a_model_saved_in_format_3_opens_whole(name):
    wanted = json.loads((KEPT / "3" / "answers.json").read_text())[name]
    found = predicting.answers(js.load_fit(KEPT / "3" / f"{name}.json"))
    assert_allclose(found, np.array(wanted, float), rtol=1e-9)


@pytest.mark.parametrize("name", ["gehan", "huber", "ren-gu"])
def test_saving_format_1_again_writes_format_2(tmp_path, name):
    old = js.load_fit(KEPT / "1" / f"{name}.json")
    new = reopened(old, tmp_path)
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 2
    assert repr(new) == repr(old)
    rows = NEW.sample(50, replace=True, random_state=0).assign(x1=np.linspace(-0.3, 0.3, 50))
    assert np.quantile(errors_apart(old, new, rows, [2, 4], given=1.5), 0.95) < 0.1


def test_a_format_1_file_with_a_step_among_its_padding_opens(tmp_path):
    old = js.load_fit(KEPT / "padded-step.json")
    medians = old.predict_quantile(pd.DataFrame({"x": [0, 1]}))
    assert_allclose([*old.coef, *medians], [0.540548, 0.998960, 1.715161], atol=1e-6)
    assert reopened(old, tmp_path).coef.equals(old.coef)

    saved = json.loads((KEPT / "1" / "gehan.json").read_text())
    del saved["checksum"]
    curve, drawn = saved["curve"], saved["perturbations"]
    for ends in curve["residuals"], drawn["grid"]:
        ends.append(None)
    for values in curve["levels"], *drawn["changes"]:
        values.append(values[-1] * (1 - 2e-16))
    (tmp_path / "fit.json").write_text(json.dumps({**saved, "checksum": checksum(saved)}))
    fits = js.load_fit(tmp_path / "fit.json"), js.load_fit(KEPT / "1" / "gehan.json")
    np.testing.assert_array_equal(*map(answers, fits))


@pytest.mark.filterwarnings("ignore::jaxsurv.DataWarning", "ignore::jaxsurv.ConvergenceWarning")
def test_the_fit_of_any_cohort_opens_again(tmp_path):
    rng, opened = np.random.default_rng(0), 0
    for number in range(60):
        rows = designs.frame(rng, rng.integers(8, 250)).assign(w=1.0)
        if number % 3 == 0:
            rows["exit"] = np.ceil(rows["exit"] * 4) / 4
        if number % 2 == 0:
            rows["w"] = rng.lognormal(size=len(rows))
        fit = js.aft(rows, "x1", **DELAYED, weights="w", variance=None if number % 10 else "auto")
        if fit.converged:
            loaded, new = reopened(fit, tmp_path), rows[:1]
            assert loaded.summary().equals(fit.summary())
            assert_allclose(*(f.predict_quantile(new, 0.3) for f in (loaded, fit)), rtol=0.005)
            opened += 1
    assert opened > 45


@pytest.mark.parametrize(
    "method",
    [
        core.NormalScores(taper=core.Taper(lower=2, upper=5)),
        core.AdaptiveM(knots="other-half", split=True, degree=3, most_knots=2, window=(None, 2)),
        core.AdaptiveKernelM(bandwidth=0.5, split=True, window=(-1.0, 1.0)),
        core.MinDistance(measure=[(0, 0), (2, 1)], end=1.5, curve_formula="arm + x1"),
    ],
    ids=lambda method: method.name,
)
def test_the_settings_of_a_method_are_saved(tmp_path, method):
    fit = replace(js.load_fit(KEPT / "2" / "gehan.json"), method=method)
    assert reopened(fit, tmp_path).method == method


def test_a_measure_that_is_a_function_is_not_saved(tmp_path):
    fit = replace(js.load_fit(KEPT / "2" / "gehan.json"), method=core.MinDistance(measure=jnp.tanh))
    with refused("this measure", "your own function", "list of points"):
        fit.save(tmp_path / "fit.json")


def test_a_fit_that_would_not_open_is_not_saved(tmp_path):
    fit = js.load_fit(KEPT / "1" / "gehan.json")
    with refused("would not open", "variance is negative"):
        replace(fit, cov=-fit.cov).save(tmp_path / "fit.json")
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def stanford():
    rows = js.datasets.load("stanford2").dropna()
    return rows, js.aft(rows, "age + t5", time="time", event="status")


def test_a_saved_fit_gives_back_no_patient(tmp_path, stanford):
    rows, fit = stanford
    fit.save(tmp_path / "fit.json")
    saved = json.loads((tmp_path / "fit.json").read_text())
    deaths = set(rows.loc[rows["status"] == 1, ["age", "t5", "time"]].itertuples(False, None))
    guesses = np.array([(age, t5 / 100) for age in range(12, 65) for t5 in range(306)])
    fitted = (guesses - saved["centre"]) @ saved["coef"]

    def rebuilt(residuals):
        """The deaths whose age and score make a residual's time the nearest to a whole day."""
        times = np.exp(np.add.outer(residuals, fitted))
        best = np.abs(times - times.round()).argmin(axis=1)
        return deaths & {(*guesses[k], row[k].round()) for row, k in zip(times, best, strict=True)}

    curve, drawn = saved["curve"], saved["perturbations"]
    stored = {*curve["residuals"], curve["end"], *drawn["grid"], *drawn["smooth_residuals"]}
    assert len(rebuilt([*stored])) <= 1
    assert len(rebuilt(fit._record.predictor.source.baseline.curves[0].residuals)) >= 95


def test_a_loaded_fit_predicts_within_a_tenth_of_a_standard_error(tmp_path, stanford):
    rows, fit = stanford
    apart = errors_apart(fit, reopened(fit, tmp_path), rows[::4], np.geomspace(20, 1000, 10))
    assert np.quantile(apart, 0.99) < 0.1


def test_a_loaded_fit_has_score_intervals_at_any_usual_level(tmp_path, stanford):
    fit, loaded = stanford[1], reopened(stanford[1], tmp_path)
    for alpha in (0.1, 0.05, 0.01, 0.001):
        assert loaded.summary(alpha=alpha).equals(fit.summary(alpha=alpha))
    for alpha in (0.32, 0.025, 0.005):
        apart = (loaded.conf_int(alpha=alpha) - fit.conf_int(alpha=alpha)).div(fit.se, axis=0)
        assert apart.abs().max(axis=None) < 0.1
    with refused("0.0001 or more"):
        loaded.conf_int(alpha=1e-6)


def test_the_grid_follows_a_large_curve_and_keeps_ties_at_their_times():
    rng, n = np.random.default_rng(0), 200_000
    residuals = np.sort(rng.normal(size=n))
    levels = 1 - np.arange(1, n + 1) / n * 0.9
    levels[n // 2 :] -= 0.1
    curve = core.ResidualCurve(residuals, levels.clip(0), np.array(-np.inf), residuals[-1])
    moved = Baseline(np.zeros(1), (curve,), (n,)).gridded().curves[0]
    times = np.append(rng.normal(size=1000), residuals[n // 2])
    exact, found = (one.survival(np.zeros(1), times)[0] for one in (curve, moved))
    assert np.quantile(np.abs(found - exact) / np.sqrt(exact * (1 - exact) / n), 0.999) < 0.11
    assert found[-1] == pytest.approx(exact[-1], abs=1e-4)
    assert not np.isin(moved.residuals, residuals).any()


@pytest.mark.parametrize(
    "options",
    [
        {"method": core.GRho(0.5, taper=core.PaperTaper(c=0.0, lam=0.9))},
        {"variance": "bootstrap", "replicates": 50},
    ],
)
def test_a_loaded_fit_is_the_same_fit(tmp_path, options):
    fit = js.aft(COHORT, "x0 + scale(x1)", **DELAYED, **options)
    loaded = reopened(fit, tmp_path)
    assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    assert errors_apart(fit, loaded, NEW, [2, 4], given=1.5).max() < 0.1
    assert (repr(loaded), loaded.method, loaded.n) == (repr(fit), fit.method, fit.n)
    if fit.replicates is not None:
        assert_frame_equal(loaded.conf_int(kind="percentile"), fit.conf_int(kind="percentile"))
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "fit.json").read_text()
    for needs_rows in (loaded.influence, loaded.goodness_of_fit, loaded.term_tests):
        with refused("needs the rows"):
            needs_rows()


@pytest.mark.slow
def test_a_saved_fit_in_a_new_process(tmp_path):
    code = """
print(fit.summary().to_csv(), fit.predict_survival(pd.DataFrame({"arm": ["b"]}), [8, 20]).to_csv())
print(fit.predict_quantile(pd.DataFrame({"arm": ["a", "b"]}), 0.25).to_csv())
try:
    fit.predict_quantile(pd.DataFrame({"arm": ["c"]}))
except js.DataError as error:
    print(error)
"""
    live, lines, path = js.aft(two_arms(), "arm", **DELAYED), [], tmp_path / "fit.json"
    fit, both = reopened(live, tmp_path), pd.DataFrame({"arm": ["a", "b"]})
    assert fit.summary().equals(live.summary())
    assert_allclose(fit.predict_survival(both[1:], [8, 20, 40]), [[0.8, 0.64, 0.365714]], atol=1e-6)
    assert_allclose(*(one.predict_quantile(both, 0.25) for one in (fit, live)), rtol=0.002)
    exec(
        code,
        {"fit": fit, "pd": pd, "js": js, "print": lambda *a: lines.append(" ".join(map(str, a)))},
    )
    opening = f"import pandas as pd, jaxsurv as js; fit = js.load_fit({str(path)!r})"
    printed = subprocess.check_output([sys.executable, "-c", opening + code], text=True)
    assert printed.split() == " ".join(lines).split()
    assert "'c'" in printed
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["curve"]["start"] is None


def test_no_row_is_saved_even_in_a_warning(tmp_path):
    rows = COHORT.rename(index={0: "Ada Lovelace"})
    rows.loc["Ada Lovelace", "x1"] = 31.4159
    with pytest.warns(js.DataWarning, match="Ada Lovelace"):
        js.aft(rows, "x0 + x1", **DELAYED).save(tmp_path / "fit.json")
    text = (tmp_path / "fit.json").read_text()
    assert not any(word in text for word in ("Lovelace", "31.4159", repr(rows["exit"].iloc[1])))
    assert "dominates 'x1'" in js.load_fit(tmp_path / "fit.json").warnings[0]


def test_saving_refuses_code_and_other_files_and_leaves_no_part(tmp_path, monkeypatch):
    with refused("CustomRank", "your own function"):
        js.aft(COHORT, "x0 + x1", **DELAYED, method=core.CustomRank(jnp.exp)).save(tmp_path / "a")
    fit, path = js.load_fit(KEPT / "1" / "gehan.json"), tmp_path / "fit.json"
    path.write_text("id,age\n")
    with refused("exists"):
        fit.save(path)
    with refused("Cannot write"):
        fit.save(tmp_path / "no folder" / "fit.json")
    path.write_bytes(before := (KEPT / "1" / "huber.json").read_bytes())

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with refused("No space"):
        fit.save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:500], ["damaged"]),
        (lambda text: text.replace('"n": ', '"n": 1'), ["changed since"]),
        (
            lambda text: text.replace('"version": 1', f'"version": {VERSION + 1}'),
            ["newer", "Upgrade"],
        ),
        (lambda text: text.replace('"intercept": null', '"intercept": NaN'), ["NaN"]),
        (lambda text: "[1, 2]", ["not a saved fit"]),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, damage, words):
    (tmp_path / "fit.json").write_text(damage((KEPT / "1" / "gehan.json").read_text()))
    with refused("fit.json", *words):
        js.load_fit(tmp_path / "fit.json")


def assert_damaged(content, path):
    path.write_text(json.dumps({**content, "checksum": checksum(content)}))
    with refused("damaged"):
        js.load_fit(path)


def test_wrong_content_is_refused_whatever_its_checksum(tmp_path):
    saved = json.loads((KEPT / "1" / "gehan.json").read_text())
    del saved["checksum"]
    code = {**saved["formula"], "formula": "I(__import__('os').getcwd())"}
    changes = [(part, junk) for part in list(saved)[3:] for junk in ([[7]], {"name": 7})]
    for part, value in [*changes, ("formula", code), ("coef", [1.0])]:
        assert_damaged({**saved, part: value}, tmp_path / "fit.json")


@pytest.mark.parametrize("name", predicting.FITS)
def test_a_model_that_is_wrong_or_lost_is_refused_whatever_its_checksum(tmp_path, name):
    saved = json.loads((KEPT / "3" / f"{name}.json").read_text())
    del saved["checksum"]
    junk = [{**saved["model"], part: [[7]]} for part in saved["model"]]
    changes = [("version", 2), ("centre", [0.0]), ("model", dict.fromkeys(saved["model"]))]
    for part, value in [*changes, *(("model", one) for one in junk)]:
        assert_damaged({**saved, part: value}, tmp_path / "fit.json")
