"""The core under jit, vmap and export, in JAX's default 32 bits."""

import math
import subprocess
import sys
from functools import partial

import chex
import jax
import numpy as np
import pytest

from jaxsurv import core
from tests import designs, stepwise
from tests.rows import as_sample, awkward


@pytest.mark.usefixtures("side_by_side")
def test_a_32_bit_batch_of_fits_matches_single_64_bit_fits():
    cohorts = [designs.base(np.random.default_rng(seed)) for seed in range(4)]
    cohorts[3].event[:] = False
    samples = [cohort.sample(cluster=np.arange(400) // 2) for cohort in cohorts]
    fit_all = jax.jit(jax.vmap(lambda sample: core.fit(core.Peto(), sample)))
    batch = fit_all(designs.stacked(samples))
    chex.assert_type([batch.coef, batch.cov, batch.df], np.float32)
    chex.assert_shape(batch.conf_int(), (4, 3, 2))
    with jax.enable_x64(True):
        singles = designs.stacked([stepwise.fit(core.Peto(), sample) for sample in samples])
    np.testing.assert_array_equal(batch.converged, [True, True, True, False])
    np.testing.assert_array_equal(batch.status, singles.status)
    assert np.abs((np.asarray(batch.coef) - singles.coef) / singles.se)[:3].max() < 0.05
    np.testing.assert_allclose(batch.se[:3], singles.se[:3], rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"cluster": np.arange(48) % 7, "taper": core.Taper()}])
def test_a_32_bit_batch_of_curves_matches_single_64_bit_curves(options):
    def curve(s):
        return core.product_limit(s.y, s.event, entry=s.entry, weights=s.weights, **options)

    samples = [as_sample(awkward(seed)) for seed in range(3)]
    batch = jax.jit(jax.vmap(curve))(designs.stacked(samples))
    chex.assert_type(jax.tree.leaves(batch), np.float32)
    with jax.enable_x64(True):
        singles = designs.stacked([curve(sample) for sample in samples])
    chex.assert_trees_all_close(jax.device_get(batch), singles, rtol=1e-5, atol=1e-6)


def test_32_bit_inputs_stay_32_bit_in_64_bit_mode(x64):
    rows = designs.base(np.random.default_rng(0))
    x, y, entry = (values.astype(np.float32) for values in (rows.x, rows.y, rows.entry))
    sample = core.Sample(x, y, rows.event, entry=entry)
    chex.assert_type(jax.eval_shape(core.fit, core.GRho(0.5), sample).cov, np.float32)


@pytest.mark.slow
def test_a_million_tied_weights_do_not_drift_in_32_bits():
    y = np.repeat(np.float32([1, 2]), [900_000, 100_000])
    curve = core.product_limit(y, y == 1, weights=np.full(10**6, 0.1, np.float32))
    np.testing.assert_allclose([curve.survival[0], curve.at_risk[0]], [0.1, 1e5], rtol=1e-6)


def test_changing_a_setting_compiles_nothing():
    @jax.jit
    @chex.assert_max_traces(n=1)
    def score(method):
        return core.score(method, np.zeros(2), as_sample(awkward(0)))

    other = core.GRho(2.0, taper=core.Taper(upper=9.0))
    assert not np.allclose(score(core.GRho(0.5)), score(other))


def everything(sample):
    others = [core.fit(method, sample).cov for method in (core.Huber(), core.AdaptiveRank())]
    outcome = {"entry": sample.entry, "weights": sample.weights, "cluster": sample.cluster}
    curve = core.product_limit(sample.y, sample.event, **outcome)
    return others, core.fit(core.Peto(), sample).cov, curve.se


def adaptive(knots, sample):
    method = core.AdaptiveM(knots=knots)
    return core.score_interval(method, core.fit(method, sample), sample)


def large_sample(n):
    return designs.base(np.random.default_rng(0), n).sample(
        weights=np.ones(n), cluster=np.arange(n)
    )


@pytest.mark.parametrize(
    ("function", "n", "columns"),
    [
        (everything, 50_000, 6),
        (partial(adaptive, "cv"), 2**18, 4),
        (partial(adaptive, "penalised"), 2**18, 4),
    ],
)
def test_no_array_is_larger_than_a_few_columns(function, n, columns):
    def sizes(jaxpr):
        for equation in jaxpr.eqns:
            yield from (math.prod(variable.aval.shape) for variable in equation.outvars)
            for parameter in jax.tree.leaves(equation.params):
                inner = getattr(parameter, "jaxpr", parameter)
                yield from sizes(inner) if hasattr(inner, "eqns") else ()

    largest = max(sizes(jax.make_jaxpr(function)(large_sample(n)).jaxpr))
    assert 2 * n < largest < (columns + 0.1) * n


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("jaxsurv", "jax pandas numpy"),
        ("jaxsurv.cli", "jax pandas"),
        ("jaxsurv.core", "pandas matplotlib"),
    ],
)
def test_imports_are_lazy(module, absent):
    code = f"import sys, {module}; print(*set({absent.split()}) & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code], text=True).strip()
