"""The tests that need a GPU, then its timings beside the same machine's CPU.

Each piece of work has a process on each device. They all compile at once, and then take turns.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import jax
import numpy as np
import pandas as pd

import jaxsurv as js
from bench.machine import timed
from bench.recording import recording
from bench.replicates import print_header, print_row
from jaxsurv import core, losses
from tests import designs

PLATFORMS = "cuda", "cpu"


def cohort(n, seed=0):
    return designs.base(np.random.default_rng([n, seed]), n, p=5)


# Each of these gives a call, which returns numbers and the unit in which to compare them.


def one_fit(method, n):
    sample = jax.device_put(cohort(n).sample())
    return lambda: ((fit := core.fit(method, sample)).coef, fit.se)


def many_fits(count, n):
    samples = [cohort(n, seed).sample() for seed in range(count)]
    batch = jax.device_put(designs.stacked(samples))

    @jax.jit
    def fit_all(samples):
        fits = jax.vmap(partial(core.fit, core.Gehan()))(samples)
        return fits.coef, jax.vmap(lambda fit: fit.se)(fits)

    return partial(fit_all, batch)


def replicates(n):
    sample, key = jax.device_put(cohort(n).sample()), jax.random.key(0)
    return lambda: (core.bootstrap(key, core.Gehan(), sample).se,) * 2


def loss_gradient(n):
    rows = cohort(n)
    prediction, y, entry = (np.float32(one) for one in (rows.x @ rows.slopes, rows.y, rows.entry))
    arrays = jax.device_put((prediction, y, rows.event, entry))

    @jax.jit
    def gradient(prediction, y, event, entry):
        found = jax.grad(losses.gehan)(prediction, y, event, entry=entry)
        return found, found.std()

    return partial(gradient, *arrays)


def from_frame(n):
    rows = cohort(n)
    frame = pd.DataFrame(rows.x, columns=[*"abcde"])
    frame = frame.assign(entry=np.exp(rows.entry), exit=np.exp(rows.y), died=rows.event)
    fit = partial(js.aft, frame, "a + b + c + d + e", time="exit", event="died", entry="entry")
    return lambda: tuple(fit().summary()[["coef", "se"]].to_numpy().T)


WORK = {
    **{f"Gehan, n = {10**k:,}": partial(one_fit, core.Gehan(), 10**k) for k in (3, 5, 6, 7)},
    "Log-rank, n = 1,000,000": partial(one_fit, core.LogRank(), 10**6),
    "Huber, n = 1,000,000": partial(one_fit, core.Huber(), 10**6),
    "1,024 Gehan fits, n = 1,000": partial(many_fits, 1024, 1000),
    **{f"1,000 replicates, n = {n:,}": partial(replicates, n) for n in (1000, 30_000)},
    "Gehan loss's gradient, 32 bits, n = 1,000,000": partial(loss_gradient, 10**6),
    **{f"`js.aft`, n = {n:,}": partial(from_frame, n) for n in (1000, 10**6)},
}


def measure(name, platform, compiled, turn):
    jax.config.update("jax_platforms", platform)
    jax.config.update("jax_enable_x64", True)
    try:
        call, began = WORK[name](), time.perf_counter()
        jax.block_until_ready(call())
        first = time.perf_counter() - began
    finally:
        compiled.wait()
    with turn:
        _, again, result = timed(call, seconds=0.5)
    return first, again, jax.device_get(result)


def print_timings(names):
    print_header(
        "Work", "GPU, ms", "CPU, ms", "CPU / GPU", "GPU's first call, s", "CPU's", "Apart, s.e."
    )
    count, context = len(names) * len(PLATFORMS), multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(count, context) as pool:
        start = partial(pool.submit, measure, compiled=manager.Barrier(count), turn=manager.Lock())
        jobs = {name: [start(name, platform) for platform in PLATFORMS] for name in names}
        for name, pair in jobs.items():
            first, (gpu, cpu), results = zip(*(job.result() for job in pair), strict=True)
            (found, _), (wanted, unit) = results
            print_row(
                name,
                *(f"{1000 * seconds:,.1f}" for seconds in (gpu, cpu)),
                f"{cpu / gpu:.2g}",
                *(f"{seconds:.0f}" for seconds in first),
                f"{np.max(np.abs(found - wanted) / unit):.1g}",
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=["tests", "timings"])
    parser.add_argument("--work", nargs="+", choices=WORK, default=list(WORK), metavar="NAME")
    args = parser.parse_args()
    parts, failed = args.parts or ["tests", "timings"], 0
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the processes share one GPU
    if "tests" in parts:
        tests = ["-q", "-n", "auto", "--tb=short", "-k", "a_gpu", "tests/core/test_devices.py"]
        failed = subprocess.run([sys.executable, "-m", "pytest", *tests]).returncode
    if "timings" in parts:
        print_timings(args.work)
    if failed:
        sys.exit(failed)


if __name__ == "__main__":
    with recording():
        main()
