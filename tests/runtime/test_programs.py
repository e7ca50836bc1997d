"""What the front end compiles, and what it does not."""

import pickle
from contextlib import contextmanager

import jax
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv import core
from jaxsurv.analysis.checks import goodness, independence, run
from jaxsurv.runtime import programs
from tests import designs
from tests.frames import DELAYED, as_frame

ROWS = as_frame(designs.base(np.random.default_rng(0), 4000, p=8))
SMALL = as_frame(designs.base(np.random.default_rng(1), 250, p=2))


@contextmanager
def compilations():
    names = []

    def listen(event, seconds, fun_name="", **_):
        names.extend([fun_name] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_another_formula_rank_method_or_number_of_rows_compiles_nothing():
    js.aft(ROWS, "x1", **DELAYED)
    with compilations() as names:
        for slopes, method in [(8, "gehan"), (2, "logrank"), (5, "peto"), (3, core.GRho(2))]:
            formula = " + ".join(ROWS.columns[:slopes])
            assert js.aft(ROWS[slopes:], formula, **DELAYED, method=method).converged
        assert names == []
        jax.jit(lambda: 1)()
    assert len(names) == 1


@pytest.mark.filterwarnings("ignore::jaxsurv.DataWarning")
def test_no_array_of_jaxs_is_made_outside_a_program(monkeypatch, tmp_path):
    """An eager operation on NumPy's arrays would have to move them to the device."""
    program = programs._program

    def allowed(*arguments):
        return jax.transfer_guard("allow")(program(*arguments))

    monkeypatch.setattr(programs, "_program", allowed)
    with jax.transfer_guard("disallow"):
        js.survival_curve(SMALL, **DELAYED, by="x0").table()
        js.logrank_test(SMALL, **DELAYED, by="x0")
        js.survival_curve(SMALL.assign(limit=1e3), time="exit", right_truncation="limit")
        for method in ("peto", "buckley-james", "huber", "adaptive", "adaptive-rank"):
            js.aft(SMALL, "x0 + x1", **DELAYED, method=method)
        fit = js.aft(SMALL, "x0 + x1", **DELAYED, variance="bootstrap", replicates=50)
        fit.predict_quantile(SMALL[:1], intervals=True, given=1)
        fit.report(tmp_path / "report.html")
        with pytest.raises(jax.errors.JaxRuntimeError, match="Disallowed"):
            jax.numpy.sqrt(np.ones(2))


def test_checks_run_once_and_a_fit_still_pickles(monkeypatch):
    fit = js.aft(SMALL, "x0 + x1", **DELAYED)
    first = fit.check().summary()
    assert pickle.loads(pickle.dumps(fit)).check().summary().equals(first)
    for module, name in [(run, "fit_rows"), (goodness, "_test_of_fit"), (independence, "_tau")]:
        monkeypatch.setattr(module, name, lambda *_: pytest.fail("It ran again."))
    assert fit.check().summary().equals(first)
    assert fit.goodness_of_fit().p_value == first["p_value"]["goodness of fit"]


def test_an_unknown_compiler_option_costs_no_other(monkeypatch):
    assert not programs._is_known("xla_no_such_option", True)
    known = programs._is_known
    monkeypatch.setattr(programs, "_is_known", lambda n, v: "emitters" not in n and known(n, v))
    on_cpu = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
    wanted = on_cpu if jax.default_backend() == "cpu" else {}
    assert programs.compiler_options(programs.Effort.QUICK) == wanted


@pytest.mark.parametrize("seed", [0, 7, 2**32 + 5, 2**63 - 1])
def test_a_seed_gives_jaxs_own_key(x64, seed):
    np.testing.assert_array_equal(
        programs.seeded_key(seed), jax.random.key_data(jax.random.key(seed))
    )
