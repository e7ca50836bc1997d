"""`variance="bootstrap"`."""

import json
import os
import signal
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv import core
from tests import designs
from tests.frames import DELAYED, as_frame, refused, shell

ROWS = designs.base(np.random.default_rng(1), 250, p=2)
COHORT = as_frame(ROWS)
BOOTSTRAP = {**DELAYED, "variance": "bootstrap"}
CHANNING = "fit channing --formula sex --time exit --event died --entry entry --variance bootstrap"


@pytest.mark.parametrize("method", ["gehan", "adaptive", "min-distance"])
def test_its_errors_are_near_the_sandwichs(method):
    fit = js.aft(COHORT, "x0 + x1", **BOOTSTRAP, method=method, replicates=200)
    plain = js.aft(COHORT, "x0 + x1", **DELAYED, method=method)
    assert_allclose(fit.coef, plain.coef)
    assert_allclose(fit.se, plain.se, rtol=0.25)
    assert_allclose(fit.se, fit.replicates.std())
    assert_allclose(fit.conf_int()["upper"], fit.coef + 1.959964 * fit.se, rtol=1e-6)
    assert_allclose(
        fit.conf_int(kind="percentile").T,
        np.quantile(fit.replicates.dropna(), [0.025, 0.975], axis=0),
    )
    assert plain.replicates is None


def test_blocks_and_threads_give_the_cores_own_replicates(x64):
    fit = js.aft(COHORT, "x0 + x1", **BOOTSTRAP, replicates=123, seed=7)
    direct = core.bootstrap(jax.random.key(7), core.Gehan(), ROWS.sample(), replicates=123)
    assert_allclose(fit.replicates, direct.coef, atol=1e-9)
    assert_allclose(fit.conf_int(kind="bca"), direct.conf_int(kind="bca"), atol=1e-6)


def test_failed_replicates_are_counted_and_reported():
    rare = COHORT.assign(x0=COHORT.index.isin(COHORT.index[COHORT.died][:3]))
    with pytest.warns(js.DataWarning) as caught:
        fit = js.aft(rare, "x0 + x1", **BOOTSTRAP, replicates=200, resampling="multinomial")
    failed = fit.replicates["x1"].isna().sum()
    assert any(f"{failed} of the 200 bootstrap" in str(warning.message) for warning in caught)
    assert f"of which {failed} failed" in " ".join(repr(fit).split())


def test_settings_that_would_do_nothing_are_refused():
    with refused("replicates", '"bootstrap"'):
        js.aft(COHORT, "x0", **DELAYED, replicates=100)
    with refused("replicates", "whole number"):
        js.aft(COHORT, "x0", **BOOTSTRAP, replicates=1)
    with refused("Percentile", '"bootstrap"'):
        js.aft(COHORT, "x0 + x1", **DELAYED).conf_int(kind="percentile")


def test_from_the_shell():
    result = shell(*CHANNING.split(), "--replicates", 100, "--json")
    found = json.loads(result.stdout)
    assert found["failed_replicates"] == 0
    assert found["percentile_lower"]["sex[T.Male]"] < found["coef"]["sex[T.Male]"]
    assert not result.stderr  # no progress bar off a terminal


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_stops_cleanly():
    screen, terminal = os.openpty()
    # A background job inherits an order to ignore Ctrl-C.
    code = "import signal as s, jaxsurv.cli as c; s.signal(2, s.default_int_handler); c.main()"
    command = [sys.executable, "-c", code, *CHANNING.split(), "--replicates", "1000000"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env={**os.environ, "TERM": "xterm"},
    ) as process:
        os.close(terminal)
        shown = b""
        while b" 1%" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        while b"Stopped." not in shown:
            shown += os.read(screen, 4096)
        assert (process.wait(60), process.stdout.read()) == (130, b"")
    os.close(screen)
    assert b"Bootstrap" in shown
    assert b"Traceback" not in shown
