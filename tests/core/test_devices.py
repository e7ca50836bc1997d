"""Several devices, several hosts, CUDA and 32 bits."""

import inspect
import json
import socket
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import chex
import jax
import numpy as np
import pytest

from jaxsurv import core, losses
from tests import designs
from tests.core import on_devices

ROWS = designs.base(np.random.default_rng(0), 300, p=1)
KEY = jax.random.key(0)


def started(*arguments):
    command = [sys.executable, "-m", "tests.core.on_devices", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[2])


@cache
def on_one_device():
    with jax.enable_x64(True):
        return jax.device_get(on_devices.results(on_devices.ROWS.sample(), None))


def checked(process, devices):
    output, _ = process.communicate(timeout=300)
    assert process.returncode == 0
    found = json.loads(next(line for line in output.splitlines() if line.startswith(b"{")))
    assert found["devices"] == devices
    for name, values in on_one_device().items():
        np.testing.assert_allclose(found[name], values, rtol=1e-8)
    return found


@pytest.mark.slow
def test_three_devices_give_one_devices_results_and_exchange_no_rows():
    assert checked(started(), 3)["exchanged"] < 100


@pytest.mark.slow
def test_so_do_two_processes():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    processes = [started(address, number) for number in "01"]
    try:
        for process in processes:
            checked(process, 4)
    finally:
        for process in processes:
            process.kill()


def every_function(x, y, entry, weights):
    """For each public function, a call that covers its branches."""
    rows = {"entry": entry, "weights": weights}
    sample = core.Sample(x, y, ROWS.event, cluster=np.arange(300) // 2, **rows)
    left = ~ROWS.event & (y < 0)
    doubly = core.Sample(x, y, ROWS.event, weights=weights, left_censored=left)
    coef, outcome, peto = np.array([0.5]), (y, ROWS.event), core.Peto()
    methods = [peto, core.Huber(), core.AdaptiveM(knots="cv"), core.AdaptiveRank()]
    yang = core.MinDistance()
    methods += [yang, core.WeightedLeastSquares()]
    chances, window = jax.nn.sigmoid(x - np.arange(2)), {"times": np.arange(2.0), "given": -1.0}

    def masses():
        return core.dabrowska_masses(core.Sample(x, *outcome, weights=weights), ~left)

    def first_slope(coef, sample):
        return coef[0]

    def smooth_slope(weights):
        return core.fit(peto, core.Sample(x, *outcome, weights=weights), smooth=True).coef[0]

    return {
        "fit": lambda: (
            [core.fit(method, sample) for method in methods],
            [core.fit(method, doubly) for method in (core.BuckleyJames(), core.RenGu())],
            core.fit(core.Gehan(), replace(sample, upper=y + ROWS.event)),
            jax.grad(smooth_slope)(weights),
        ),
        "bootstrap": lambda: core.bootstrap(
            KEY, peto, sample, statistic=first_slope, replicates=100, scheme="multinomial"
        ).statistic_interval(kind="bca"),
        "conditional_tau": lambda: core.conditional_tau(sample),
        "distance": lambda: core.distance(core.MinDistance(), coef, sample),
        "distance_interval": lambda: core.distance_interval(KEY, yang, coef, sample, replicates=19),
        "distance_test": lambda: core.distance_test(KEY, yang, coef, sample, replicates=19),
        "dabrowska_masses": lambda: masses().mass,
        "m_functional": lambda: core.m_functional(core.Huber(), masses()),
        "doubly_censored_curve": lambda: core.doubly_censored_curve(*outcome, left),
        "generalised_product_limit": lambda: core.generalised_product_limit(*outcome, 1 + x),
        "goodness_of_fit": lambda: core.goodness_of_fit(KEY, coef, sample, replicates=19),
        "kernel_score": lambda: core.kernel_score(coef, sample).density(0.0),
        "pad": lambda: core.pad(sample),
        "penalised_path": lambda: core.penalised_path(sample, l1_ratio=0.5),
        "product_limit": lambda: core.product_limit(*outcome, cluster=sample.cluster, **rows),
        "residual_curve": lambda: core.residual_curve(x, *outcome, **rows).quantile(x, 0.5),
        "score": lambda: core.score(peto, coef, sample),
        "score_interval": lambda: core.score_interval(peto, core.fit(peto, sample), sample),
        "score_statistic": lambda: core.score_statistic(peto, coef, sample),
        "score_variance": lambda: core.score_variance(peto, coef, sample),
        "signed_masses": lambda: core.signed_masses(doubly).mass,
        "smooth_survival": lambda: core.smooth_survival(0.0, *outcome, **rows),
        "spline_score": lambda: core.spline_score(coef, sample)(0.0),
        "brier": lambda: losses.brier(chances, *outcome, **window, **rows),
        "integrated_brier": lambda: losses.integrated_brier(chances, *outcome, **window, **rows),
        "concordance": lambda: losses.concordance(x, *outcome, **rows),
        "gehan": lambda: jax.value_and_grad(losses.gehan)(x, *outcome, **rows),
        "stand_in": lambda: jax.grad(losses.stand_in, 1)(peto, x, *outcome, **rows),
    }


FUNCTIONS = [
    name
    for module in (core, losses)
    for name in module.__all__
    if not inspect.isclass(getattr(module, name)) and name != "shard_rows"  # it runs on the host
]
INPUTS = ROWS.x, ROWS.y, ROWS.entry, np.ones(300)


def compiled(name):
    return jax.jit(lambda *inputs: jax.tree.leaves(every_function(*inputs)[name]()))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_lowers_for_cuda_with_no_host_callback(name):
    exported = jax.export.export(compiled(name), platforms=["cuda"])(*INPUTS)
    assert exported.platforms == ("cuda",)


def test_exporting_does_refuse_a_callback():
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        jax.export.export(jax.jit(lambda: jax.debug.print("")), platforms=["cuda"])()


@pytest.mark.skipif(jax.default_backend() != "gpu", reason="needs a GPU")
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_gpu_gives_the_cpus_results(x64, name):
    gpu, cpu = (
        jax.device_get(compiled(name)(*jax.device_put(INPUTS, jax.devices(kind)[0])))
        for kind in ("gpu", "cpu")
    )
    floats = [[leaf for leaf in leaves if leaf.dtype.kind in "fb"] for leaves in (gpu, cpu)]
    chex.assert_trees_all_close(*floats, rtol=1e-4, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", [core.Gehan(), core.BuckleyJames()], ids=repr)
def test_32_bits_agree_with_64_at_a_million_rows(method):
    sample = designs.base(np.random.default_rng(0), 10**6, p=2).sample()
    narrow = jax.device_get(core.fit(method, sample))
    with jax.enable_x64(True):
        wide = jax.device_get(core.fit(method, sample))
    assert (narrow.coef.dtype, wide.coef.dtype) == (np.float32, np.float64)
    assert np.abs((narrow.coef - wide.coef) / wide.se).max() < 0.05
    np.testing.assert_allclose(narrow.se, wide.se, rtol=0.01)
