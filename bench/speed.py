"""A compiled Gehan fit with standard errors beside R's `coxph`, on the same rows.

The Cox model is a different model, and the usual fast way to analyse such a cohort. Each size runs
in a process of its own, so that its peak memory is its own.
"""

import argparse
import multiprocessing
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

from bench import designs
from bench.replicates import print_header, print_row
from jaxsurv import core


def time_fit(path, repeats):
    """The first call's seconds, the median of the next ones', and the peak bytes of the process."""
    rows = np.fromfile(path).reshape(-1, 8)
    with jax.enable_x64(True):
        sample = jax.device_put(
            core.Sample(rows[:, 3:], rows[:, 1], rows[:, 2] == 1, entry=rows[:, 0])
        )
        seconds = []
        for _ in range(repeats + 1):
            began = time.perf_counter()
            fit = jax.block_until_ready(core.fit(core.Gehan(), sample))
            seconds.append(time.perf_counter() - began)
        if not fit.converged or np.any(np.abs(fit.coef - designs.SLOPES) > 5 * fit.se):
            raise RuntimeError(f"The timed fit is wrong: {fit.coef}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds[0], np.median(seconds[1:]), peak * (1 if sys.platform == "darwin" else 1024)


def write_cohort(path, n):
    cohort = designs.base(np.random.default_rng(n), n, p=5)
    np.column_stack([cohort.entry, cohort.y, cohort.event, cohort.x]).tofile(path)


def time_coxph(path, repeats):
    script = Path(__file__).with_name("coxph.R")
    return float(subprocess.check_output(["Rscript", script, path, str(repeats)]))


def in_new_process(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10**4, 10**5, 10**6])
    args = parser.parse_args()

    device = in_new_process(device_name)
    print(f"JAX {jax.__version__} on {device}, 64 bits, 5 covariates, with entries.\n")
    print_header("n", "First call, s", "Compiled, s", "`coxph`, s", "Times faster", "Peak, MB")
    for n in args.rows:
        repeats = int(np.clip(10**6 // n, 3, 21))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "cohort.bin"
            in_new_process(write_cohort, path, n)
            first, ours, peak = in_new_process(time_fit, path, repeats)
            peer = time_coxph(path, repeats) if shutil.which("Rscript") else None
        against = (f"{peer:.3g}", f"{peer / ours:.1f}") if peer else ("no Rscript", "")
        print_row(f"{n:,}", f"{first:.1f}", f"{ours:.3g}", *against, f"{peak / 1e6:,.0f}")


def device_name():
    return jax.devices()[0].device_kind


if __name__ == "__main__":
    main()
