"""Saved fits. Those in `data/saved` were written by releases, and must never be rewritten."""

import json
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxsurv as js
from jaxsurv import core
from jaxsurv.core.estimators.registry import BY_NAME
from jaxsurv.io.saved.file import checksum
from tests import designs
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


@pytest.mark.parametrize("name", BY_NAME)
def test_a_fit_saved_in_format_1_opens_whole(name):
    fit = js.load_fit(KEPT / "1" / f"{name}.json")
    wanted = json.loads((KEPT / "1" / "answers.json").read_text())
    assert type(fit.method) is BY_NAME[name]
    assert_allclose(answers(fit), np.array(wanted[name], float), rtol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"method": core.GRho(0.5, taper=core.PaperTaper(c=0.0, lam=0.9))},
        {"variance": "bootstrap", "replicates": 50},
    ],
)
def test_a_loaded_fit_is_the_same_fit(tmp_path, options):
    fit = js.aft(COHORT, "x0 + scale(x1)", **DELAYED, **options)
    fit.save(tmp_path / "fit.json")
    loaded = js.load_fit(tmp_path / "fit.json")
    np.testing.assert_array_equal(answers(loaded), answers(fit))
    assert (repr(loaded), loaded.method, loaded.n) == (repr(fit), fit.method, fit.n)
    if fit.replicates is not None:
        assert_frame_equal(loaded.conf_int(kind="percentile"), fit.conf_int(kind="percentile"))
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "fit.json").read_text()
    for needs_rows in (loaded.influence, loaded.goodness_of_fit, loaded.score_interval):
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
    fit, lines = js.aft(two_arms(), "arm", **DELAYED), []
    fit.save(path := tmp_path / "fit.json")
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
        (lambda text: text.replace('"version": 1', '"version": 2'), ["newer", "Upgrade"]),
        (lambda text: text.replace('"intercept": null', '"intercept": NaN'), ["NaN"]),
        (lambda text: "[1, 2]", ["not a saved fit"]),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, damage, words):
    (tmp_path / "fit.json").write_text(damage((KEPT / "1" / "gehan.json").read_text()))
    with refused("fit.json", *words):
        js.load_fit(tmp_path / "fit.json")


def test_wrong_content_is_refused_whatever_its_checksum(tmp_path):
    saved = json.loads((KEPT / "1" / "gehan.json").read_text())
    del saved["checksum"]
    code = {**saved["formula"], "formula": "I(__import__('os').getcwd())"}
    changes = [(part, junk) for part in list(saved)[3:] for junk in ([[7]], {"name": 7})]
    for part, value in [*changes, ("formula", code), ("coef", [1.0])]:
        content = {**saved, part: value}
        (tmp_path / "fit.json").write_text(json.dumps({**content, "checksum": checksum(content)}))
        with refused("damaged"):
            js.load_fit(tmp_path / "fit.json")
